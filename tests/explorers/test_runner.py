"""What holds for every explorer: no stale picture, the user's own function, and a process that stays the user's."""

import dataclasses
import functools
import gc
import os
import threading
import time
import warnings
import weakref

import ipywidgets as w
import numpy as np
import pytest

import ulamlab as ul
from ulamlab import explorers, views
from ulamlab.gallery import ENTRIES
from ulamlab.runtime.progress import Progress, check_forecast

from .. import plain
from ..exploring import SMALL, numbers, picture, short_counts, status  # noqa: F401
from ..plain import STANDARD, wait_for

pytestmark = pytest.mark.slow
FLOWS = ["two waves", "Hénon–Heiles", "double gyre"]  # each takes seconds to make, so only the long walk meets them
MAPS = ["standard map", "separatrix map", *(name for name in ENTRIES if name not in FLOWS)]
MOVES = {
    "evolution": {"t": [1, 7, 60, 3000], "scale": ["linear", "log"], "start": [None]},
    "spectrum": {
        "j": [0, 3, 9],
        "k": [4, 10],
        "N_m": [1, 4],
        "side": ["left", "right"],
        "matrix": ["open", "closed"],
        "scale": ["log", "phase"],
        "chain": [False, True],
        "x0": [None, 0.3],
    },
    "recurrences": {
        "N_f": [30, 100],
        "N_i": [1000, 3000],
        "epsilon": [1e-12, 1e-14],
        "t_max": [100, 1000],
        "t": [3, 30],
        "realizations": [2, 3],
        "realization": [0, 2],
        "fit": [(1, 2), (0.5, 3)],
        "spread": ["band", "each"],
        "ulam": [False, True],
        "direct": [False, True],
        "kept": [(), (16,)],
        "scale": ["log", "linear"],
    },
    "portrait": {
        "over": ["nothing", "density", "mode", "exit time", "escape times"],
        "t": [2, 20],
        "j": [0, 2],
        "scattered": [False, True],
        "clicked": [(), ((0.3, 0.3),)],
        "pixels": [(60, 40)],
    },
    "sweep": {"quantity": ["γ₀", "chaotic area"], "points": [2, 3], "export_dpi": [None, 50]},
}
WALKED = SMALL | {"sweep": lambda: explorers.SweepExplorer(M=25, points=2)}


def a_move(explorer, name, random, maps):
    def one(choices):
        return choices[random.integers(len(choices))]

    map, own = explorer.settings["map"], one(list(MOVES[name]))
    (left, right), (bottom, top), parameter = map.x_range, map.y_range, next(iter(map.parameters))
    slider = explorer.controls.sliders[parameter]
    value = round(slider.min + one([0.3, 0.45]) * (slider.max - slider.min), 3)
    parameter = explorer.controls.setting_keys(map)[parameter]
    if random.random() < 0.15:
        box, text = one(
            [(slider, f"{value}1"), (slider, "1,5"), (explorer.controls.M, "31"), (explorer.controls.M, "")]
        )
        box.text_box.value = text
        return
    changes = [
        {"map": one(maps)},
        {parameter: value},
        {"M": one([25, 35])},
        {"y_cut": bottom + one([0.1, 0.15]) * (top - bottom)},
        {"zoom": one([None, ((0.1, right), (bottom, bottom + 0.8 * (top - bottom)))])},
        {"cmap": one([None, "magma"])},
        {"hole": ul.Box((left, left + 0.2 * (right - left)), (bottom, bottom + 0.4 * (top - bottom)))},
        *[{own: one(MOVES[name][own])}] * 5,
    ]
    explorer.stop() if random.random() < 0.1 else explorer.set(**one(changes))


def assert_same(shown, others):
    assert [view.title for view in shown] == [view.title for view in others]
    for view, other in zip(shown, others, strict=True):
        np.testing.assert_array_equal(numbers(view), numbers(other))
        assert [one.cmap for one in view.of_kind(views.Image)] == [one.cmap for one in other.of_kind(views.Image)]


@pytest.mark.parametrize("name", WALKED)
@pytest.mark.parametrize("rests", [4, pytest.param(60, marks=pytest.mark.long)])
def test_after_any_walk_the_pictures_are_those_of_a_new_explorer_and_of_the_code(name, rests):
    explorer, random, compared = WALKED[name](), np.random.default_rng(rests), 0
    explorer.bar.file.value = ""  # so that the code exports nothing
    explorer.set(**{"pixels": (60, 40)} | ({"t": 3} if "t" in explorer.settings else {}))
    for _ in range(rests):
        for _ in range(8):
            a_move(explorer, name, random, MAPS + FLOWS * (rests > 4))
            time.sleep(random.choice([0, 0.005, 0.04, 0.1]))  # into the middle of the work
        explorer.set(M=explorer.settings["M"])  # which clears a refusal
        explorer.resume()
        fresh = WALKED[name]()
        fresh.set(**explorer.settings)
        assert ("ulamlab-error" in status(explorer)) == ("ulamlab-error" in status(fresh))
        assert dict(fresh.settings) == dict(explorer.settings)
        if "ulamlab-error" not in status(fresh):
            assert_same(explorer.shown, fresh.shown)
            with warnings.catch_warnings(action="ignore", category=ul.UlamLabWarning):  # the status line has them
                exec(explorer.code(), scope := {})
            assert_same(explorer.shown, [view for key, view in scope.items() if key.endswith("_view")])
            compared += 1
        for key, slider in explorer.controls.sliders.items():
            assert float(slider.text_box.value) == slider.value == explorer.settings["map"].parameters[key]
        fresh.close()
    assert compared >= rests / 2


def test_after_any_walk_a_function_has_the_picture_of_its_controls():
    def drawn(slope=1.0, n=2, kind="curve", rough=False):
        time.sleep(0 if rough else 0.02)
        field = STANDARD.grid(8).field(np.arange(32), slope * np.arange(32.0), "value", {})
        return [line(slope) if kind == "curve" else views.field(field)] * n

    explorer = explorers.explore(drawn, slope=(0.5, 3.0), n=(1, 3), kind=["curve", "field"])
    random = np.random.default_rng(0)
    boxes = {name: explorer._binder._bindings[name].widget.text_box for name in ("slope", "n")}
    moves = [
        lambda: explorer.set(slope=random.uniform(0.5, 3)),
        lambda: explorer.set(kind=str(random.choice(["curve", "field"]))),
        lambda: setattr(boxes["slope"], "value", random.choice(["7.25", "1e-1", "2,5", "x"])),
        lambda: setattr(boxes["n"], "value", random.choice(["1", "3", "1.5"])),
        explorer.stop,
    ]
    for _ in range(10):
        for _ in range(6):
            moves[random.integers(len(moves))]()
            time.sleep(random.choice([0, 0.01, 0.04]))
        explorer.resume()
        explorer.wait()
        given = {name: explorer.settings[name] for name in ("slope", "n", "kind")}
        assert_same(explorer.shown, drawn(**given))
        assert [float(box.value) for box in boxes.values()] == [given["slope"], given["n"]]


def test_a_zoom_is_dropped_when_a_curve_gives_way_to_a_field():
    def drawn(slope=1.0, field=False):
        return (
            views.field(STANDARD.grid(8).field(np.arange(32), np.arange(32.0), "value", {})) if field else line(slope)
        )

    explorer, window = explorers.explore(drawn, slope=(0.5, 3.0), field=False), ((0.1, 0.2), (0.1, 0.2))
    for change, expected in ({"zoom": window}, window), ({"slope": 2}, window), ({"field": True}, None):
        explorer.set(**change)
        explorer.wait()
        assert explorer.settings["zoom"] == expected and explorer.shown[0].zoomed == bool(expected)


def test_a_new_map_brings_its_own_hole_and_drops_the_zoom_and_a_new_K_keeps_it():
    explorer, window = SMALL["evolution"](), ((0.1, 0.3), (0.1, 0.2))
    explorer.set(zoom=window)
    explorer.set(K=2)
    explorer.wait()
    assert (explorer.shown[0].xlim, explorer.shown[0].ylim) == window
    old = explorer.controls.y_cut
    explorer.set(map="Hénon map")
    old.value = 0.2  # as a page may, too late
    assert [explorer.settings[name] for name in ("y_cut", "zoom", "c")] == [-1, None, 0.24]
    assert "K" not in explorer.settings
    with pytest.raises(TypeError):
        explorer.settings["M"] = 8


@pytest.mark.parametrize(
    "values", [{"K": -1}, {"M": 3}, {"t": 0}, {"k": 2}, {"map": "none"}, {"y_cut": 9}, {"zoom": 1}]
)
def test_a_bad_setting_is_refused_and_changes_nothing(values):
    explorer = SMALL["evolution"]()
    before = dict(explorer.settings)
    with pytest.raises(ul.UlamLabError, match=next(iter(values))):
        explorer.set(scale="log", **values)
    assert explorer.settings == before


def test_a_parameter_named_as_a_control_gets_a_name_of_its_own():
    explorer = SMALL["spectrum"](ul.gallery.kepler())
    explorer.set(k=4, map_k=0.06)
    assert picture(explorer, "mode").attrs["k"] == 0.06 and len(explorer.spectrum) == 4
    assert explorer.controls.sliders["k"].description == "k of the map"


def test_a_draft_is_not_exported(tmp_path):
    explorer = SMALL["evolution"]()
    explorer.set(M=8192)
    assert "Press Continue to start it" in status(explorer)
    explorer.bar.file.value = str(tmp_path / "a")
    explorer.export()
    assert "rough draft" in explorer.bar.exported.value and not list(tmp_path.iterdir())


def test_an_orbit_that_escapes_gets_no_rotation_number():
    explorer = SMALL["portrait"](ul.gallery.henon())
    explorer.click(0.9, 0.9)
    assert "escaped at step" in status(explorer) and "rotation number 0" not in status(explorer)


def test_an_orbit_over_the_top_of_the_grid_has_not_escaped():
    explorer = SMALL["portrait"](ul.gallery.kepler())
    explorer.click(0.25, 1.47)
    assert "rotation number" in status(explorer) and "escaped" not in status(explorer)
    assert explorer.orbits[-1].y.max() > 1.5


def line(slope):
    return views.View((views.Curve([0, 1], [0, slope]),), "x", "y")


def test_a_function_gets_its_controls_drafts_and_code():
    drafted = threading.Event()

    def lines(slope=1.5, n=2, cmap="b", flip=True, rough=False):
        drafted.set() if rough else drafted.wait()  # so the sharp picture comes only after a draft
        return [line(-slope if flip else slope)] * n

    explorer = explorers.explore(lines, slope=(0.0, 3.0), n=(1, 3), cmap=["a", "b"], flip=False)
    explorer.wait()
    assert [explorer.settings[name] for name in ("slope", "n", "cmap", "flip")] == [1.5, 2, "b", False]
    assert len(explorer.shown) == 2
    explorer.set(slope=2, n=1, flip=True)
    explorer.wait()
    assert [list(view.layers[0].y) for view in explorer.shown] == [[0, -2]]
    explorer = explorers.explore(line, slope=(0.0, 1.0))
    explorer.bar.file.value = ""
    explorer.wait()
    exec(explorer.code(), scope := {})
    assert_same(explorer.shown, [scope["figure_view"]])


@dataclasses.dataclass
class Drawer:
    factor: float

    def __call__(self, slope):
        return line(self.factor * slope)


@pytest.mark.parametrize("function", [functools.partial(line), Drawer(1), Drawer(1).__call__])
def test_any_callable_has_a_picture_an_export_and_code(function, tmp_path):
    explorer = explorers.explore(function, slope=(0.0, 1.0))
    explorer.bar.file.value = str(tmp_path / "a")
    explorer.bar.format.value = "csv"
    explorer.export()
    assert (tmp_path / "a.csv").exists() and "first. It cannot be written out" in explorer.code()


def test_an_exception_shows_with_its_line_and_the_last_picture_stays_greyed():
    def fails(a=1):
        return line(1 / a)

    explorer = explorers.explore(fails, a=(0, 2))
    explorer.wait()
    explorer.set(a=0)
    assert f"ZeroDivisionError: division by zero. Line {fails.__code__.co_firstlineno + 1}" in status(explorer)
    assert len(explorer.shown) == 1 and explorer.plots["figure"].stale
    explorer.set(a=2)
    assert "Error" not in status(explorer) and not explorer.plots["figure"].stale
    assert "Return a View" in status(explorers.explore(lambda: [line(1), 3]))


@pytest.mark.parametrize("controls", [{"a": (2, 1)}, {"a": None}, {"a": []}, {"b": (0, 1)}, {}, {"a": (0, 1, 0)}])
def test_controls_that_do_not_fit_are_refused(controls):
    with pytest.raises(ul.UlamLabError, match="control"):
        explorers.explore(lambda a: line(a), **controls)


def test_stop_ends_a_function_and_continue_is_not_answered_with_a_question():
    began = threading.Event()

    def long(n=0):
        if n == 0:  # The first call runs in the foreground.
            return line(0)
        if not began.is_set():
            began.set()
            with Progress("This", 1) as progress:
                while True:
                    progress.update(0)
        check_forecast("This", 1e6)
        return line(1)

    explorer = explorers.explore(long)
    explorer.set(n=1)
    began.wait()
    explorer.stop()
    assert "Stopped" in status(explorer) and explorer.plots["figure"].stale
    explorer.resume()
    assert "Continue" not in status(explorer) and explorer.shown[0].layers[0].y[1] == 1


@pytest.mark.parametrize("name", SMALL)
def test_a_closed_explorer_is_freed(name):
    before = set(w.widgets.widget._instances)
    explorer = SMALL[name]()
    explorer.set(map="separatrix map")
    explorer.wait()
    explorer.close()
    assert set(w.widgets.widget._instances) <= before
    alive = weakref.ref(explorer)
    del explorer
    wait_for(lambda: gc.collect() >= 0 and alive() is None)


def test_showing_an_explorer_draws_nothing_with_matplotlib():
    program = """
import sys
from IPython.core.interactiveshell import InteractiveShell
from ulamlab import explorers
InteractiveShell.instance()
explorer = explorers.EvolutionExplorer(M=35, steps=1e7)
explorer._ipython_display_()
explorer.wait()
assert explorer.shown and "ulamlab.views.backends.matplotlib_figure" not in sys.modules
"""
    plain.python(program, cwd=os.getcwd())
