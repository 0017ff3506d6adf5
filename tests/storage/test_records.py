"""What a result records of itself, and that a file gives all of it back."""

import dataclasses
import inspect
import keyword
import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ulamlab as ul
from ulamlab import explorers, views
from ulamlab.storage import datasets, migrations, netcdf
from ulamlab.storage.files import FORMAT_VERSION, Result
from ulamlab.storage.provenance import arguments_in, parameters_in

from .. import plain
from ..exploring import SMALL, picture, short_counts, status  # noqa: F401
from ..samples import STORED, assert_same, samples

LOW, HIGH = ul.Box(y=(0, 0.2)), ul.Box(y=(0.7, 0.9))


def drawn(result):
    """Every view that takes this kind of result."""
    match result:
        case xr.DataArray(name="profile"):
            return [views.profile(result, result)]
        case xr.DataArray():
            special = [views.basins(result)] if result.name == "exit" else []
            return [*special, *(draw(result) for draw in (views.field, views.density, views.mode, views.times))]
        case xr.Dataset() if "1/3" in result:  # a user's own table
            return []
        case xr.Dataset():
            return [views.traps(result) if "share" in result else views.sweep(result)]
        case ul.UlamMatrix():
            return [views.field(result.field(result.visits))]
        case ul.Decay():
            return [views.decay(result), views.local_slope(result)]
        case ul.Spectrum():
            return [views.eigenvalues(result), views.mode(result.right(0))]
        case list() | Result(kind="periodic orbit" | "resonance"):
            return [views.skeleton(result)]
        case Result(kind="expansion"):
            return [views.projections(result)]
        case Result(kind="orbit"):
            return [views.portrait(result.map, [result])]
    assert result.kind == "fit"  # which is drawn on its decay
    return []


def results_of(map):
    closed = ul.classical_ulam_matrix(map, 20, 40)
    S = closed.absorb(0.25)
    modes, run = ul.spectrum(S, 4), ul.survival_mc(map, y_cut=0.25, N_i=1e3, N_f=20, t_max=20, realizations=2)
    return {
        "closed": closed,
        "holed": closed.absorb(hole=LOW),
        "density": ul.evolve(S, 3, start=(0.3, 0.4)),
        "spectrum": modes,
        "mode": modes.left(1),
        "profile": ul.band_profile(modes.right(0), 0.25),
        "expansion": modes.expand((0.3, 0.4)),
        "decay": ul.ulam_survival(S, 20, start=(0.3, 0.4)),
        "exit time": ul.mean_exit_time(S),
        "committor": ul.committor(closed, LOW, HIGH),
        "survival": run,
        "escape times": ul.escape_times(map, y_cut=0.25, t_max=9, shape=(6, 6)),
        "basins": ul.exit_basins(map, [LOW, HIGH], t_max=9, shape=(6, 6)),
        "orbit": ul.orbit(map, (0.1, 0.2), 20),
    }


@pytest.fixture(scope="module")
def cat_results():
    return results_of(ul.CustomMap(plain.cat, orbit_start=(0.1, 0.2), name="cat"))


def keys_of(group):
    inner = (key for one in group.groups.values() for key in keys_of(one))
    return {*group.attrs, *(key.removesuffix("_json") for key in group.attrs), *group.variables, *inner}


@pytest.fixture(scope="module")
def crowded(cat_results, tmp_path_factory):
    """The cat map, with an idle parameter for each name that an argument, a record or a file has."""
    public = [getattr(module, name) for module in (ul, views, explorers) for name in module.__all__]
    classes = [*Result.kinds.values(), *filter(inspect.isclass, public)]
    public += [method for kind in classes for _, method in inspect.getmembers(kind, inspect.isfunction)]
    names = {name for one in filter(inspect.isfunction, public) for name in inspect.signature(one).parameters}
    names |= {key for result in cat_results.values() for key in getattr(result, "attrs", ())}
    for path in STORED.glob("format-[45]/*.nc"):
        with path.open("rb") as stream:
            names |= keys_of(netcdf.read(stream, FORMAT_VERSION))
    names |= {"parameters", "map_M", "shared_names", "series_names", "renamed", "realization", "x_label", "y_label"}
    names = sorted(name for name in names if name.isidentifier() and not keyword.iskeyword(name))
    source = tmp_path_factory.mktemp("rule") / "crowded.py"
    source.write_text(f"def rule(q0, q1, {', '.join(names)}):\n    return (2 * q0 + q1) % 1, (q0 + q1) % 1\n")
    values = {name: n + 0.5 for n, name in enumerate(names)} | {"y_cut": 0.25}  # as the argument is
    return ul.CustomMap(runpy.run_path(str(source))["rule"], values, orbit_start=(0.1, 0.2), name="cat")


def look(view):
    """All that a view says in words or hatches, but for the map in its title."""
    layers = [(type(one), getattr(one, "label", ""), getattr(one, "clim", None)) for one in view.layers]
    return view.xlabel, view.ylabel, view.limits("x"), view.limits("y"), layers


@pytest.mark.slow
def test_parameters_named_as_any_argument_or_key_are_kept_and_change_nothing_else(crowded, cat_results, tmp_path):
    assert {"M", "a", "t", "hole", "map", "result", "checksum", "version"} < crowded.parameters.keys()
    heading = views.portrait(crowded, []).title
    assert heading.count(" = ") == 4
    for name, result in results_of(crowded).items():
        loaded, twin = ul.load(ul.save(result, tmp_path / f"{name}.nc")), cat_results[name]
        assert_same(loaded, result)
        if hasattr(twin, "attrs"):
            assert list(parameters_in(loaded.attrs).items()) == list(crowded.parameters.items())
            assert all(loaded.attrs[f"map_{key}"] == value for key, value in crowded.parameters.items())
            assert twin.attrs.items() <= loaded.attrs.items() and loaded.attrs["K"] == crowded.parameters["K"]
            assert arguments_in(loaded.attrs) == arguments_in(twin.attrs)
        for view, other in zip(drawn(loaded), drawn(twin), strict=True):
            assert look(view) == look(other)
            assert view.title.replace(" of the map", "") == other.title.replace("cat", heading)
        views.export(result, tmp_path / f"{name}.csv")


@pytest.mark.slow
def test_an_explorer_keeps_parameters_apart_from_its_controls(crowded):
    explorer = explorers.EvolutionExplorer(crowded, M=16, t=2)
    before = crowded.parameters
    explorer.set(K=-1, t=3, map_t=-2, map_M=-3)  # the last is a parameter's own name
    assert "t = 3" in status(explorer) + explorer.shown[0].title.replace("$", "")
    assert explorer.settings["map"].parameters == before | {"K": -1, "t": -2, "map_M": -3}
    attrs = picture(explorer, next(iter(explorer.plots))).attrs
    assert (attrs["M"], attrs["t"], attrs["map_M"], attrs["map_t"]) == (16, 3, before["M"], -2)
    explorer.close()


@pytest.mark.slow
def test_the_sweep_explorer_tells_a_parameter_y_cut_from_the_hole(crowded):
    explorer = explorers.SweepExplorer(crowded, quantity="mean exit time", vary="map_y_cut", points=2, M=10)
    status(explorer)
    idle = explorer.shown[0].of_kind(views.Curve)[1].y
    assert idle[0] == idle[1] > 1 and explorer.settings["y_cut"] == 0.1
    explorer.close()


@pytest.fixture(scope="module")
def labelled():
    """The first axis has the second's usual name, and the second a name that is no mathematics."""
    return ul.CustomMap(plain.cat, orbit_start=(0.1, 0.2), wrap="xy", labels=("y", "$p_{$"))


@pytest.mark.slow
def test_views_and_tables_name_the_axes_as_the_map_does(labelled, tmp_path):
    def header(what):
        path = views.export(what, tmp_path / "table.csv", overwrite=True)
        return path.read_text(encoding="utf-8").splitlines()[1].split(",")

    results = results_of(labelled) | {"cycle": ul.periodic_orbit(labelled, (0.21, 0.39), 2)}
    loaded = {name: round_trip(result, tmp_path) for name, result in results.items()}
    loaded["cycle"] = results["cycle"]  # whose manifolds need the rule
    for name in "closed", "density", "mode", "exit time", "committor", "escape times", "basins", "orbit", "cycle":
        for view in drawn(loaded[name]):
            assert (view.xlabel, view.ylabel) == ("y", r"\$p_{\$") and view.is_phase_plane
            assert {"y", "$p_{$"} <= set(header(view)) and "x" not in header(view)
        assert {"y", "$p_{$"} <= set(header(loaded[name])) and "x" not in header(loaded[name])
    assert header(loaded["closed"])[:4] == ["y", "$p_{$", "to_y", "to_$p_{$"]
    assert loaded["density"].dims == ("y", "x") and header(loaded["density"]) == ["$p_{$", "y", "density"]
    profile, density = views.profile(loaded["profile"]), views.density(loaded["density"])
    assert (profile.xlabel, profile.title) == (density.ylabel, "band at y = 0.25")
    views.export([profile, density], tmp_path / "both.png", dpi=30)
    page = views.export(density, tmp_path / "density.html").read_text(encoding="utf-8")
    assert '["y","$x{%.5g}"]' in page  # the readout under the pointer


@pytest.mark.slow
@pytest.mark.parametrize("kind", SMALL)
def test_an_explorer_names_the_axes_as_the_map_does(labelled, kind):
    explorer = SMALL[kind](labelled)
    if kind == "recurrences":
        explorer.set(t=3)  # later there are no survivors
    status(explorer)
    planes = [view for view in explorer.shown if view.is_phase_plane]
    assert planes and all((view.xlabel, view.ylabel) == ("y", r"\$p_{\$") for view in planes)
    explorer.close()


def test_a_record_suits_xarrays_own_files(tmp_path):
    field = ul.committor(ul.classical_ulam_matrix(ul.gallery.nontwist(a=0.6, b=0.5), 20, 50), LOW, HIGH)
    field.to_netcdf(tmp_path / "field.nc", engine="h5netcdf")
    with xr.open_dataarray(tmp_path / "field.nc", engine="h5netcdf") as opened:
        assert opened.attrs["a"] == repr(LOW) and views.field(opened).title == "$a$ = 0.6, $b$ = 0.5, $M$ = 20"


def test_the_records_of_old_files_give_their_titles():
    for path in STORED.glob("*/density.nc"):
        assert views.density(ul.load(path)).title == "$K$ = 0.971635, $M$ = 16, $t$ = 10"
    attrs = {"map": "mine", "a": 2.0, "map_M": 1.25, "map_parameters": "a, map_M", "M": 16}
    variables = {"f": netcdf.Variable(("y", "x"), np.eye(2), {})}
    variables |= {dim: netcdf.Variable((dim,), np.arange(2), {}) for dim in "yx"}
    stored = netcdf.Group(attrs | {"coordinate_names_json": '["y", "x"]'}, variables, {})
    field = datasets.decode(migrations.upgrade(stored, "field", 4))
    assert views.field(field).title == "$a$ = 2, $M$ of the map = 1.25, $M$ = 16"


def test_a_y_cut_that_a_sweep_holds_fixed_is_not_hatched_on_its_axes():
    view = views.sweep(ul.sweep(lambda a, b, y_cut: a * b, a=[0, 1], b=[0, 1], y_cut=0.5))
    assert not view.of_kind(views.Zone) and view.attrs["y_cut"] == 0.5


@pytest.mark.slow
def test_every_kind_of_result_is_saved_loaded_and_drawn(tmp_path):
    results = samples()
    run = ul.survival_mc(plain.STANDARD, N_i=1e4, N_f=300, t_max=3e5, realizations=2)
    results |= {"traps": run.traps(), "cycle": results["resonance"].elliptic}
    for name, result in results.items():
        loaded = ul.load(ul.save(result, tmp_path / f"{name}.nc"))
        assert_same(loaded, result)
        pictures = drawn(loaded)
        for view, before in zip(pictures, drawn(result), strict=True):
            assert look(view) == look(before) and view.title == before.title
        for view in pictures[:1]:
            assert ul.load(views.export(view, tmp_path / f"{name}-view.nc")).attrs.keys() >= view.attrs.keys()
            assert views.export(view, tmp_path / f"{name}.png", dpi=30).stat().st_size > 500


NAMES = [
    "1/3",
    "/",
    "",
    " ",
    "a b ",
    ".",
    "..",
    "θ",
    "a\0b",
    "a\nb",
    "\ud800",
    "n" * 300,
    "result",
    "checksum",
    "format_version",
    "coordinate_names",
    "layout",
    "renamed",
    "renamed_json",
    "a",
    "a_json",
    "a_json_json",
    "complex",
    "values",
    "1_3_1",
    "CLASS",
    "NAME",
    "DIMENSION_LIST",
    "_FillValue",
    "_Netcdf4Dimid",
    "_NCProperties",
    "$tuple",
    "phony_dim_0",
    "_nc4_non_coord_a",
    3,
    2.5,
    (1, "a"),
    None,
]
VALUES = [
    2**100,
    -(2**63),
    2**63,
    True,
    None,
    "",
    "a\0b",
    "\ud800",
    "[1]",
    1.0,
    -0.0,
    float("inf"),
    float("nan"),
    1j,
    b"\xff",
    [],
    (),
    [1, 2],
    (1, 2),
    [(1, [2.0]), {"a": (True,)}],
    {1: "a", (2, 3): None},
    {"$tuple": [1]},
    {1, 2},
    np.arange(6, dtype="u1").reshape(2, 3),
    np.zeros((0, 2)),
    np.array(["a", "θ"]),
    np.array([1j]),
    LOW | HIGH,
    ul.StandardMap(2),
]


def round_trip(result, folder):
    return ul.load(ul.save(result, folder / "result.nc", overwrite=True))


def test_any_name_comes_back(tmp_path):
    attrs = {name: n for n, name in enumerate(NAMES)} | {name: [name] for name in NAMES[::2]}
    for result in (
        xr.Dataset({name: ("point", [n, 1j], attrs) for n, name in enumerate(NAMES)}, attrs=attrs),
        xr.Dataset({f"v{n}": ((name,), [n, 1j]) for n, name in enumerate(NAMES)}),
        xr.Dataset(coords={name: [1, 2] for name in NAMES if isinstance(name, str)}),
        *(xr.DataArray([1, 2], {"a": [3, 4]}, name=name) for name in (None, "a", "1/3", "complex", 3)),
        xr.Dataset({"a": ("b", [1]), "c": (("a", "b"), [[1], [2]])}),
        xr.DataArray([1, 2], {"a": [3, 4], "b": ("a", [5, 6]), "c": 7}, "a").drop_indexes("a").set_xindex("b"),
        xr.DataArray(1.5),
        xr.Dataset(),
    ):
        loaded = round_trip(result, tmp_path)
        xr.testing.assert_identical(loaded, result)
        assert list(loaded.attrs) == list(result.attrs)


def test_any_plain_value_comes_back_with_its_type(tmp_path):
    values = {f"v{n}": value for n, value in enumerate(VALUES)}
    field = round_trip(xr.DataArray([1], {"x": ("x", [0], values)}, "x", attrs=values), tmp_path)
    decay = round_trip(ul.Decay(np.arange(2), np.ones((1, 2)), parameters=values), tmp_path)
    assert repr(field.attrs) == repr(field["x"].attrs) == repr(decay.parameters) == repr(values)


def test_any_plain_array_comes_back_with_its_type(tmp_path):
    arrays = {
        dtype: np.array([0, 1]).astype(dtype) for dtype in ("?", "u8", "f2", ">f8", "c8", ">c16", "U9", "S3", "O")
    }
    arrays |= {"time": np.array(["2013-01-01", "NaT"], "M8[s]"), "wait": np.array([1, 2], "m8[ms]")}
    arrays |= {"text": np.array(["a\0b", "θ\n"]), "mixed": np.array([2**100, None]), "words": np.array(["a", ""], "O")}
    whole = xr.Dataset({name: ("point", values) for name, values in arrays.items()})
    for result in whole, whole.isel(point=0), whole.isel(point=slice(0)):
        loaded = round_trip(result, tmp_path)
        xr.testing.assert_identical(loaded, result)
        assert dict(loaded.dtypes) == dict(result.dtypes)


def test_any_sweep_comes_back(tmp_path):
    found = ul.sweep(lambda **_: {"1/3": 1, "a_json": 2}, complex=[1, 2**100], a=[1, 2], result="mean", checksum=2**100)
    loaded = round_trip(found, tmp_path)
    xr.testing.assert_identical(loaded, found)
    assert list(loaded.dims) == ["complex", "a"]


@pytest.mark.parametrize(
    "result, name",
    [
        (xr.Dataset(attrs={"folder": [Path("a")]}), "folder"),
        (xr.Dataset({"speed": ("x", [1], {"units": object()})}), "units"),
        (xr.Dataset({"things": ("x", [object()])}), "things"),
        (xr.Dataset({"rows": ("x", np.zeros(1, "f8,f8"))}), "rows"),
        (xr.Dataset(coords={"x": [1], "y": [1]}).stack(cell=("x", "y")), "cell"),
        (ul.Decay(np.arange(2), np.ones((1, 2)), parameters={"f": print}), "parameters"),
        (dataclasses.replace(ul.load(STORED / "format-5/orbit.nc"), y=np.zeros(2)), "'y'"),
        ([1, 2], "list"),
    ],
)
def test_what_a_file_cannot_hold_is_refused_by_name(result, name, tmp_path):
    with pytest.raises(ul.UlamLabError, match=name):
        ul.save(result, tmp_path / "result.nc")
    assert not list(tmp_path.iterdir())


def test_units_are_kept_where_other_programs_look_for_them(tmp_path):
    field = xr.DataArray([1.0, 2.0], {"x": ("x", [0, 1], {"units": "rad"})}, "x", "speed", {"units": "m/s"})
    for result in field, field.to_dataset():
        xr.testing.assert_identical(round_trip(result, tmp_path), result)
        with xr.open_dataset(tmp_path / "result.nc", engine="h5netcdf") as opened:
            assert (opened["speed"].attrs["units"], opened["x"].attrs["units"]) == ("m/s", "rad")


def test_a_list_of_periodic_orbits_comes_back(tmp_path):
    census = ul.periodic_orbits(ul.StandardMap(2), 3)
    mixed = [*ul.periodic_orbits(ul.StandardMap(1), 1), *census, dataclasses.replace(census[0], version="0.1.0")]
    assert len(census) > 2
    for orbits in census, mixed, mixed[:1], []:
        loaded = round_trip(orbits, tmp_path)
        assert_same(loaded, orbits)
        assert repr(loaded) == repr(orbits)
