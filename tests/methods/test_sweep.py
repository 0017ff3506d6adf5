"""Sweeps of numbers, curves and fields, their views, and what is left when one is cut short."""

import _thread
import datetime
import sys
import threading
import warnings

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import ulamlab as ul
from ulamlab import explorers, views
from ulamlab.explorers.page.frames import frame
from ulamlab.runtime.observer import OBSERVER, Cancelled, Observer, warn
from ulamlab.views.backends.raster import rasterize

from ..exploring import picture, short_counts, status  # noqa: F401


def power_law(beta, t_max=1000):
    t = np.array([t for t in (0, 1, 10, 100, 1000) if t <= t_max])
    return ul.Decay(t, np.maximum(t, 1.0) ** -beta, ul.StandardMap(1), {"y_cut": 0.05, "beta": beta})


def pixels(view):
    return rasterize(view.of_kind(views.Image)[0], view.limits("x"), view.limits("y"), 300, 300, view.log).values


def test_decays_become_P_over_t_and_a_shorter_one_ends_in_nan(tmp_path):
    found = ul.sweep(power_law, beta=[1, 2], t_max=[10, 1000])
    assert found["P"].dims == ("beta", "t_max", "t") and found["t"].values.tolist() == [0, 1, 10, 100, 1000]
    np.testing.assert_allclose(found["P"].sel(beta=2), [[1, 1, 0.01, np.nan, np.nan], [1, 1, 0.01, 1e-4, 1e-6]])
    assert found["P"].attrs["y_cut"] == 0.05 and "beta" not in found["P"].attrs
    xr.testing.assert_identical(ul.load(ul.save(found, tmp_path / "a.nc")), found)


def test_fields_and_numbers_share_a_dataset_and_a_refused_point_is_nan():
    def point(K):
        fields = ul.chaos_fields(ul.StandardMap(K), t_max=50, shape=(3, 4))
        return {"lyapunov": fields["lyapunov"], "mean": fields["lyapunov"].mean()}

    found = ul.sweep(point, K=[-1, 1, 2])
    np.testing.assert_array_equal(found["lyapunov"].sel(K=2), point(2)["lyapunov"])
    np.testing.assert_allclose(found["mean"][1:], found["lyapunov"].mean(["x", "y"])[1:])
    assert found["lyapunov"].sel(K=-1).isnull().all() and views.sweep(found.sel(K=2)).is_phase_plane
    with pytest.raises(ul.UlamLabError, match=r"dataset\.sel"):
        views.sweep(found)


def test_booleans_stay_booleans():
    found = ul.sweep(lambda on, a, flag: on and a > 1, on=[False, True], a=[1, 2], flag=True)
    assert found["on"].dtype == found["value"].dtype == bool and found.attrs["flag"] is True
    assert found["value"].sel(on=True).values.tolist() == [False, True]
    assert views.sweep(found).ticks == {"x": {0: "False", 1: "True"}}


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a: [1, [2, 3]], "Return a real number"),
        (lambda a: np.ones(3), "names for its dimensions"),
        (lambda a: xr.DataArray([1, 2], dims="a"), "dimension a"),
        (lambda a: xr.DataArray([1, 2], dims="u") if a == 1 else 1.0, "same kind of thing"),
        (lambda a: xr.DataArray([1, 2, 3], {"u": [0, 0, a]}), "Give each u once"),
        (lambda a: xr.DataArray([1], {"u": ["one" if a == 1 else 2]}), "cannot be sorted together"),
        (lambda a: xr.DataArray(["text"], dims="u"), "a DataArray of <U4"),
        (lambda a: np.timedelta64(a, "ns"), "returned np.timedelta64"),
    ],
)
def test_what_cannot_be_stored_is_refused(function, message):
    with pytest.raises(ul.UlamLabError, match=message):
        ul.sweep(function, a=[1, 2])


def test_a_table_that_would_not_fit_in_memory_is_refused_at_its_first_point():
    with pytest.raises(ul.UlamLabError, match="GB of memory"):
        ul.sweep(lambda a: xr.DataArray(np.zeros(10**6), dims="u"), a=range(10**6))


def test_one_long_message_is_not_copied_for_every_point():
    def point(a):
        if not a:
            raise ul.UlamLabError("x" * 20_000)
        return a

    found = ul.sweep(point, a=range(2000))
    assert found.nbytes < 1e5 and len(found["problem"].item(0)) == 20_000


@pytest.mark.parametrize("ending", [ZeroDivisionError, KeyboardInterrupt])
def test_the_finished_points_outlive_an_exception_and_ctrl_c(ending):
    released = threading.Event()

    def point(a):
        if a == 1 and ending is KeyboardInterrupt:
            _thread.interrupt_main()
            released.wait()
        return 6 / (a - 1)

    with (
        ul.set_options(threads=1),
        pytest.raises(ending, match=r"3 of the sweep's 5 points.*last_value.finished") as caught,
    ):
        ul.sweep(point, a=range(5))
    released.set()
    found = caught.value.finished
    np.testing.assert_array_equal(found["value"], [-6, np.nan, 6, np.nan, 2])
    assert [bool(problem) for problem in found["problem"].values] == [False, True, False, True, False]
    assert ending is KeyboardInterrupt or "point a=1" in caught.value.__notes__[0]


def test_a_use_of_the_global_generator_is_warned_of():
    with pytest.warns(ul.UlamLabWarning, match="default_rng"):
        ul.sweep(lambda a: np.random.random(), a=[1])  # noqa: NPY002


def test_the_global_generator_and_the_warning_filters_are_unchanged_during_and_after_a_sweep():
    def process_state():
        return repr(np.random.get_state()), list(warnings.filters), warnings.showwarning, sys.stdout  # noqa: NPY002

    before = process_state()
    with ul.set_options(threads=2):
        assert ul.sweep(lambda a: process_state() == before, a=range(50))["value"].all()
    assert process_state() == before


def test_masked_values_are_nan_both_ways():
    found = ul.sweep(lambda a: {"given": a, "masked": np.ma.masked_all(3).mean()}, a=np.ma.array([1, 2], mask=[0, 1]))
    np.testing.assert_array_equal([found["a"], found["given"]], [[1, np.nan]] * 2)
    assert found["masked"].isnull().all()


HOURS = np.array([1, 2], "m8[h]").astype("m8[ns]")
DAYS = np.array(["2021-01-01", "2021-01-02"], "M8[ns]")


@pytest.mark.parametrize(
    ("given", "coordinate"),
    [
        (HOURS, HOURS),
        (xr.DataArray(HOURS), HOURS),
        ([datetime.timedelta(hours=1), datetime.timedelta(hours=2)], HOURS),
        (DAYS, DAYS),
        (pd.DatetimeIndex(DAYS), DAYS),
    ],
)
def test_dates_and_durations_reach_the_function_and_the_file_unchanged(given, coordinate, tmp_path):
    seen = []
    with ul.set_options(threads=1):
        found = ul.sweep(lambda a: seen.append(a) or 1, a=given)
    assert not isinstance(seen[1], int)
    np.testing.assert_array_equal(pd.Index(seen), coordinate)
    np.testing.assert_array_equal(ul.load(ul.save(found, tmp_path / "a.nc"))["a"], coordinate)
    assert views.sweep(found).layers


def test_coordinates_that_are_no_index_are_kept_and_vary_only_if_the_points_differ(tmp_path):
    def point(n):
        coords = {"gamma": ("j", [n, 10 * n], {"units": "1/s"}), "label": ("j", ["a", "b"]), "n": 7}
        return xr.DataArray([1.0, 2.0], coords | {"day": ("j", DAYS + n * HOURS[0])}, ("j",), "f")

    found = ul.sweep(point, n=xr.DataArray([2, 3], attrs={"units": "m"}))
    assert found["gamma"].values.tolist() == [[2, 20], [3, 30]] and found["gamma"].attrs == {"units": "1/s"}
    assert found["label"].values.tolist() == ["a", "b"] and found["day"][1, 0] == np.datetime64("2021-01-01T03")
    assert found["n"].values.tolist() == [2, 3] and found["n"].attrs == {"units": "m"} and found["f_n"] == 7
    xr.testing.assert_identical(ul.load(ul.save(found, tmp_path / "a.nc")), found)
    assert len(views.sweep(found).of_kind(views.Curve)) == 2


def test_arrays_are_aligned_as_xarray_aligns_them():
    def point(n):
        array = xr.DataArray(np.arange(2.0 * n).reshape(n, 2), {"u": np.arange(n)[::-1] / n, "side": ["l", "r"]})
        return array.T if n == 3 else array

    expected = xr.concat([point(n) for n in (2, 3, 4)], pd.Index([2, 3, 4], name="n"), join="outer").sortby("u")
    xr.testing.assert_equal(ul.sweep(point, n=[2, 3, 4])["value"].drop_vars("has_u"), expected)


def test_a_stopped_sweep_and_its_previews_keep_the_fixed_values():
    previews = []
    fixed = {"M": 25, "version": "mine"}

    def point(a, **_):
        Figure()  # so that the points run one at a time, with a preview between them
        return 1 / a

    token = OBSERVER.set(Observer(print, print, previews.append))
    try:
        with pytest.raises(ZeroDivisionError) as caught:
            ul.sweep(point, a=[1, 0], **fixed)
    finally:
        OBSERVER.reset(token)
    assert caught.value.finished.attrs == previews[0].attrs == fixed


@pytest.mark.parametrize(
    ("values", "message"),
    [({"problem": [1]}, "Rename that argument"), ({"a": []}, "is empty"), ({"a": range(10**9)}, "a has over 1000000")],
)
def test_values_that_cannot_be_swept_are_refused_with_their_own_cause(values, message):
    with pytest.raises(ul.UlamLabError, match=message):
        ul.sweep(lambda **_: 1, **values)


def test_a_warning_names_its_points():
    def point(K):
        if K > 1:
            warn(f"Only {K} orbits are left.", ul.SamplingWarning)
        return K

    with pytest.warns(ul.SamplingWarning, match=r"K=2: Only 2 orbits are left\. Similar .* K=3; K=4\.") as heard:
        ul.sweep(point, K=[1, 2, 3, 4])
    assert len(heard) == 1


def test_a_family_has_the_colours_of_its_bar_by_every_way_out(tmp_path):
    found = ul.sweep(power_law, beta=[1, 1.5, 2])
    view = views.sweep(found).set(cmap="plasma")
    curves = view.of_kind(views.Curve)
    assert view.log == "xy"
    assert [one.color for one in curves] == [to_hex(colormaps["plasma"](n)) for n in (0.0, 0.5, 1.0)]
    np.testing.assert_array_equal([one.y for one in curves], found["P"])
    assert view.plot(Figure().add_subplot()).child_axes[0].get_ylim() == (1, 2)
    assert frame(view, (99, 99))["bar"]["ticks"][0][1] in ("1", "1.2")
    mapper = hv.render(view.hv()).right[0].color_mapper
    assert (mapper.low, mapper.high) == (1, 2)
    table = pd.read_csv(views.export(view, tmp_path / "a.csv"), skiprows=1)
    np.testing.assert_allclose(table["P"], np.maximum(table["t"], 1.0) ** -table["beta"])
    assert set(found["P"].values.ravel()) == set(pixels(views.sweep(found, kind="picture")).ravel())


@pytest.mark.parametrize(
    ("eps", "log", "ticks"),
    [
        (np.logspace(-6, 0, 7), "x", None),
        ([0, 1e-6, 1e-3, 1], "", "0 1e-06 0.001 1"),
        ([1, 2, 8], "", None),
        ("ab", "", "a b"),
    ],
)
def test_every_point_of_an_uneven_grid_is_in_the_picture_and_in_its_table(eps, log, ticks, tmp_path):
    found = ul.sweep(lambda eps, K: 10 * K + list(given).index(eps), eps=(given := list(eps)), K=[1, 2, 3])
    view = views.sweep(found)
    table = pd.read_csv(views.export(view, tmp_path / "a.csv"), skiprows=1)
    assert set(pixels(view).ravel()) == set(found["value"].values.ravel()) and view.log == log
    assert table["value"].tolist() == found["value"].values.ravel().tolist()
    if ticks:
        printed = [text.get_text() for text in view.plot(Figure().add_subplot()).get_xticklabels()]
        assert printed == [text for _, text in frame(view, (99, 99))["ticks"][0]] == ticks.split()
        assert list(hv.render(view.hv()).xaxis.major_label_overrides.values()) == printed


@pytest.mark.slow
def test_the_explorers_curve_and_picture_are_the_plain_apis_for_a_band_and_for_a_drawn_hole(tmp_path):
    explorer = explorers.SweepExplorer(span=np.array([1.5, 2]), points=2, M=25)
    S = ul.ulam_matrix(ul.StandardMap(1.5), 25)
    hole = ul.Box(x=(0, 0.4), y=(0, 0.2))
    for opening in {"y_cut": 0.05}, {"hole": hole}:
        gamma = ul.spectrum(S.absorb(**opening), 1).gamma[0]
        assert picture(explorer, "behind").attrs["gamma"] == pytest.approx(gamma, rel=1e-8)
        saved = ul.load(views.export(explorer.shown[0], tmp_path / "a.nc", overwrite=True))
        assert saved["γ₀"].sel(K=1.5) == gamma
        assert {"map": "standard map", "M": 25}.items() <= saved.attrs.items() and opening.keys() <= saved.attrs.keys()
        explorer.set(vary="y_cut")
        explorer.set(hole=hole, first=1.5, last=2)
    explorer.close()


@pytest.mark.slow
def test_the_explorer_names_missing_points_and_drops_the_zoom_with_the_span():
    explorer = explorers.SweepExplorer(quantity="flux", span=(-3, 3), points=5)
    assert "Missing at K = -3, -1.5: K=-3" in status(explorer) and "Missing at K = 0: No chain" in status(explorer)
    assert "preserve area" not in status(explorer) and np.isfinite(explorer._result("found")["flux"].sel(K=3))
    explorer.set(zoom=((0, 1), (0, 1)))
    explorer.set(first=2)
    assert explorer.settings["zoom"] is None and explorer.settings["K"] == 2
    explorer.close()


def test_a_film_along_the_swept_parameter_shows_the_picture_behind_each_point():
    explorer = explorers.SweepExplorer(span=(1.5, 2), points=2, M=25)
    frames = dict(explorer.frames("K", [1.5, 2]))
    for K, view in frames.items():
        mode = ul.spectrum(ul.ulam_matrix(ul.StandardMap(K), 25).absorb(), 1).right(0)
        np.testing.assert_allclose(view.of_kind(views.Image)[0].field, abs(mode), atol=1e-9)
    explorer.close()
    assert len(frames) == 2


def test_a_function_that_draws_runs_on_the_callers_thread():
    def point(a):
        Figure().add_subplot().plot([0, a])
        return threading.current_thread() is threading.main_thread()

    assert ul.sweep(point, a=range(4))["value"].all()


def test_a_cancelled_sweep_on_the_callers_thread_gives_no_dataset():
    observer = Observer(print, print)

    def point(a):
        Figure()
        observer.cancelled.set()
        raise Cancelled

    token = OBSERVER.set(observer)
    try:
        with pytest.raises(Cancelled):
            ul.sweep(point, a=[1, 2])
    finally:
        OBSERVER.reset(token)


def test_points_on_different_grids_are_each_drawn_on_their_own():
    def ramp(M):
        centres = (np.arange(M) + 0.5) / M
        return xr.DataArray(np.add.outer(centres, centres), {"y": centres, "x": centres}, name="f")

    found = ul.sweep(ramp, M=[4, 6])
    for view in views.sweep(found.sel(M=4)), views.density(found["f"].sel(M=4)):
        np.testing.assert_array_equal(pixels(view), ramp(4))
        assert view.title == "$M$ = 4"
    rows = ul.sweep(lambda M: ramp(M).isel(y=0, drop=True), M=[4, 6])
    assert [curve.y.size for curve in views.sweep(rows).of_kind(views.Curve)] == [4, 6]
    assert np.isfinite(pixels(views.sweep(rows, kind="picture"))[:, 40:-40]).all()


def test_a_line_breaks_at_a_divergence_and_each_of_a_few_curves_has_its_error_bars():
    found = ul.sweep(lambda a, M: {"g": np.inf if a == 2 else a / M, "g_error": 0.5}, a=[1, 2, 3], M=[1, 2])
    line, dots, bars = views.sweep(found, kind="curves").layers[3:]
    assert line.y.tolist() == [0.5, np.inf, 1.5] and dots.label == "$M$ = 2" and bars.y[:2].tolist() == [0, 1]


def test_variables_with_other_coordinates_are_each_drawn_on_their_own():
    curves = {"a": ul.Decay([1, 2, 4, 8], [1, 0.5, 0.2, 0.1]), "b": ul.Decay([1, 3, 6, 9], [1, 0.4, 0.15, 0.05])}
    found = ul.sweep(lambda K: curves, K=[7, 10])
    for name, decay in curves.items():
        for view in views.sweep(found, name), views.sweep(found.sel(K=7), name):
            curve = view.of_kind(views.Curve)[0]
            assert (curve.x.tolist(), curve.y.tolist()) == (decay.t.tolist(), decay.P.tolist())


def test_a_coordinate_keeps_only_the_attributes_that_all_points_share():
    found = ul.sweep(lambda n: xr.DataArray([1.0], {"s": ("s", [1], {"long_name": n, "units": "m"})}), n=["q", "u"])
    assert found["s"].attrs == {"units": "m"}


def test_fits_may_stand_in_a_dict_and_their_rate_is_what_is_drawn():
    def fit(q):
        return ul.Decay([0, 1, 2], [1, q, q * q]).fit_exponential(0, 2)

    assert views.sweep(ul.sweep(fit, q=[0.5, 0.25])).ylabel == "rate"
    np.testing.assert_allclose(ul.sweep(lambda q: {"late": fit(q)}, q=[0.5, 0.25])["late_rate"], np.log([2, 4]))


def test_the_point_that_ends_a_sweep_has_its_exception_as_its_problem():
    with pytest.raises(ZeroDivisionError) as caught:
        ul.sweep(lambda a: 1 / (a - 1), a=range(5))
    assert caught.value.finished["problem"].sel(a=1).item().startswith("ZeroDivisionError")


def test_every_category_is_named_in_print():
    names = ["narrow strip", "wide strip", "central disc", "corner disc", "two discs"]
    axes = views.sweep(ul.sweep(lambda hole: 1.0, hole=names)).plot(Figure().add_subplot())
    assert [label.get_text() for label in axes.get_xticklabels()] == names


def test_other_programs_read_swept_dates_as_dates(tmp_path):
    found = ul.sweep(lambda day: 1.0, day=pd.date_range("2020-01-01", periods=2))
    with xr.open_dataset(path := ul.save(found, tmp_path / "a.nc"), engine="h5netcdf") as theirs:
        assert (theirs["day"].values == found["day"].values).all()
    assert ul.load(path).identical(found)
