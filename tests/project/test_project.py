"""The layout, the packaging and the docs."""

import ast
import graphlib
import re
import runpy
import tomllib
from importlib import metadata

from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import ulamlab as ul

from .. import plain
from ..conftest import ROOT

LAYERS = [
    "version errors bundled checks",
    "_kernels",
    "runtime",
    "systems",
    "storage gallery",
    "methods",
    "statistics",
    "views",
    "explorers",
    "paper __init__",
    "cli",
    "__main__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}


def test_imports_point_down_and_never_round_and_numba_stays_in_its_folder():
    package, needs = ROOT / "ulamlab", {}
    for path in package.rglob("*.py"):
        own, needs[path] = path.relative_to(package).with_suffix("").parts, set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    target = path.parents[node.level - 1].joinpath(*name.split("."))
                    needs[path].add(target / "__init__.py" if target.is_dir() else target.with_suffix(".py"))
                    assert HEIGHT[target.relative_to(package).parts[0]] <= HEIGHT[own[0]], f"{path} imports {name}"
        assert own[0] == "_kernels" or not re.search(
            r"^\s*(import|from) (numba|llvmlite)", path.read_text(encoding="utf-8"), re.M
        )
        assert path.name == "numba_internals.py" or "numba.core" not in path.read_text(encoding="utf-8")
        assert not re.search(r"^\s*(import|from) (pickle|pynamicalsys)", path.read_text(encoding="utf-8"), re.M)
    graphlib.TopologicalSorter(needs).prepare()  # raises an error that names any circle


def test_importing_the_package_loads_no_plots_widgets_or_dask():
    loaded = plain.python("import sys, ulamlab; print(*sys.modules)").split()
    assert not {"matplotlib", "bokeh", "holoviews", "datashader", "ipywidgets", "dask", "distributed"} & set(loaded)


def test_views_and_explorers_load_on_first_use_and_statistics_is_a_module():
    code = """import ulamlab as ul
from ulamlab.statistics import weyl_count
print("views" in dir(ul), hasattr(ul, "view"), weyl_count is ul.statistics.weyl_count)
print(ul.views.View.__name__, ul.explorers.explore.__name__)"""
    assert plain.python(code).split() == ["True", "False", "True", "View", "explore"]


def test_conda_users_get_the_same_packages():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = {*project["dependencies"], *extras["cluster"], "python" + project["requires-python"]}
    listed = re.findall(
        r"^ +- ([a-z]\S+)", (ROOT / "environment.yml").read_text(encoding="utf-8").partition("dependencies:")[2], re.M
    )
    assert set(listed) - {"pip", "pip:"} == wanted
    pinned = {
        line.partition("==")[0].lower().replace("_", "-")
        for line in (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    }
    assert {re.split("[<>]", name)[0].replace("_", "-") for name in wanted} - {"python"} <= pinned


def test_the_docs_name_every_public_name_and_link_to_files_that_exist():
    assert not [name for name in ul.__all__ if f"`{name}" not in (ROOT / "docs/api.md").read_text(encoding="utf-8")]
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        assert not [
            link
            for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
            if not (page.parent / link).exists()
        ]


def test_the_pins_accept_every_python_that_the_script_does():
    objection = runpy.run_path(str(ROOT / "manage.py"))["objection"]
    versions = [(3, minor, patch) for minor in range(9, 17) for patch in (0, 1, 4, 9)]
    accepted = [".".join(map(str, version)) for version in versions if not objection(version, "Linux", "x86_64")]
    assert (accepted[0], accepted[-1]) == ("3.11.0", "3.14.9")
    pins = dict(re.findall(r"^(\S+)==(\S+)$", (ROOT / "constraints.txt").read_text(encoding="utf-8"), re.M))
    pinned = [one for one in metadata.distributions() if pins.get(canonicalize_name(one.name)) == one.version]
    assert len(pinned) > 50
    for one in pinned:
        assert list(SpecifierSet(one.metadata.get("Requires-Python", "")).filter(accepted)) == accepted, one.name
    assert "no wheel" in objection((3, 15, 0), "Linux", "x86_64")
    assert re.search("no wheel for Intel Macs.*conda", objection((3, 12, 0), "Darwin", "x86_64"))
