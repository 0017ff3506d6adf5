"""The layout, the packaging, the notebooks and the docs."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib

import nbformat
import pytest
from nbclient import NotebookClient

import ulamlab as ul

from . import plain
from .conftest import ROOT

LAYERS = [
    "version errors bundled", "checks", "_kernels", "maps grid", "runtime",
    "matrix tally ulam classical evolution spectrum survival recurrences decay orbit",
    "views", "explorers", "paper __init__", "cli __main__",
]  # fmt: skip
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def test_imports_point_down_and_numba_stays_in_its_folder():
    for path in (ROOT / "ulamlab").rglob("*.py"):
        own = path.relative_to(ROOT / "ulamlab").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(own):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert HEIGHT[name.partition(".")[0]] <= HEIGHT[own[0]], f"{path} imports {name}"
        assert own[0] == "_kernels" or not re.search(r"^\s*(import|from) (numba|llvmlite)", path.read_text(), re.M)
        assert not re.search(r"^\s*(import|from) (pickle|pynamicalsys)", path.read_text(), re.M)


def test_importing_the_package_loads_no_plots_widgets_or_dask():
    loaded = plain.python("import sys, ulamlab; print(*sys.modules)").split()
    assert not {"matplotlib", "bokeh", "datashader", "ipywidgets", "dask", "distributed"} & set(loaded)


def test_conda_users_get_the_same_packages():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = {*project["dependencies"], *extras["cluster"], "python" + project["requires-python"]}
    listed = re.findall(r"^  - (\S+)$", (ROOT / "environment.yml").read_text().partition("dependencies:")[2], re.M)
    assert set(listed) - {"pip", "pip:"} == wanted
    pinned = {
        line.partition("==")[0].lower().replace("_", "-")
        for line in (ROOT / "constraints.txt").read_text().splitlines()
    }
    assert {re.split("[<>]", name)[0].replace("_", "-") for name in wanted} - {"python"} <= pinned


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stripped_and_runs_without_a_warning(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(
        notebook, timeout=900, store_widget_state=False, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]


PAGES = [
    page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))) if "```python\n" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_in_the_docs_run(page, tmp_path):
    """A block that cannot run here, such as one for SLURM, is marked `py` and not `python`."""
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.S))
    strict = "import warnings, ulamlab; warnings.simplefilter('error', ulamlab.UlamLabWarning)\n"
    assert plain.python(f"{strict}{code}\nprint('the end')", cwd=tmp_path).endswith("the end")


def test_the_docs_name_every_public_name_and_link_to_files_that_exist():
    assert not [name for name in ul.__all__ if f"`{name}" not in (ROOT / "docs/api.md").read_text()]
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        assert not [
            link for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()) if not (page.parent / link).exists()
        ]


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_first_notebook_runs_from_an_install_that_has_no_checkout(source, tmp_path):
    def run(*command):
        subprocess.run(list(map(str, command)), cwd=tmp_path, check=True)

    run(sys.executable, "-m", "venv", "env")
    scripts, package = tmp_path / "env/bin", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(scripts / "pip", "wheel", "--quiet", "--no-deps", ROOT)
        (package,) = tmp_path.glob("ulamlab-*.whl")
    run(scripts / "pip", "install", "--quiet", "--no-compile", "-c", ROOT / "constraints.txt", package)
    run(scripts / "ulamlab", "notebooks", "mine")
    run(scripts / "jupyter-execute", "--inplace", "mine/01_evolution.ipynb")
    assert '"image/png"' in (tmp_path / "mine/01_evolution.ipynb").read_text()
    run(
        scripts / "python",
        "-c",
        "from ulamlab import paper; assert 'site-packages' in str(paper.Data().folder); paper.scorecard()",
    )
    shutil.rmtree(tmp_path / "env")
