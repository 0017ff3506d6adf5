"""`explore` beside `ipywidgets.interact`, functions that draw, and films over a slider."""

import enum
import functools
import math
import threading

import ipywidgets as w
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from PIL import Image

import ulamlab as ul
from ulamlab import explorers, views
from ulamlab.runtime.observer import warn

from ..exploring import SMALL, numbers, short_counts, status  # noqa: F401
from ..plain import wait_for

# In a script pyplot has no window to show a figure in.
pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive")
Side = enum.Enum("Side", "LEFT RIGHT")
LINE = views.View((views.Curve([0, 1], [0, 1]),), "x", "y")
ARRAY = np.arange(3.0)
CONTROLS = [
    lambda: {"a": 10, "b": -2.5, "c": 0, "d": True, "e": "Hi <b>"},
    lambda: {"a": (0, 5), "b": (100, 1000, 100), "c": (0.0, 10.0), "d": (0, 1, 0.3), "e": (-3, 3, 0.5)},
    lambda: {
        "a": ["x", 2],
        "b": [("closed", False), ("open", True)],
        "c": {"one": (1, 2)},
        "d": range(3, 6),
        "e": Side,
    },
    lambda: {
        "a": w.IntSlider(7, 0, 9),
        "b": w.FloatLogSlider(10),
        "c": w.IntRangeSlider(value=(2, 4)),
        "d": w.ColorPicker(),
    },
    lambda: {"a": w.fixed(ARRAY), "b": w.fixed(LINE), "c": w.SelectMultiple(options="pq", value=("q",)), "d": ARRAY},
]


def with_defaults(calls):
    def function(n: int, K=math.pi, M=50, name="a", on=True, span=(0, 8), kind=("p", "q"), inside=2.5, *, beyond=99):
        calls.append((n, K, M, name, on, span, kind, inside, beyond))

    return function


@pytest.mark.parametrize("controls", CONTROLS)
def test_the_function_gets_what_interact_gives_it(controls):
    calls = []
    theirs = w.interactive(lambda **given: calls.append(given), **controls())
    explorer = explorers.explore(lambda **given: calls.append(given), **controls())
    explorer.wait()
    assert len(calls) == 2 and repr(calls[0]) == repr(calls[1])
    for name, widget in zip(controls(), theirs.kwargs_widgets, strict=True):
        if isinstance(widget, w.IntSlider | w.FloatSlider):
            widget.value = widget.max
        elif isinstance(widget, w.Dropdown):
            widget.index = len(widget.options) - 1
        explorer.set(**{name: widget.value})
    wanted = theirs.kwargs
    explorer.wait()
    assert repr(calls[-1]) == repr(wanted)


def test_defaults_and_annotations_are_controls_as_in_interact():
    calls, controls = [], {"kind": ["q", "r"], "inside": (0.0, 9.0), "beyond": (0, 5), "on": False}
    w.interactive(with_defaults(calls), **controls)
    explorers.explore(with_defaults(calls), **controls).wait()
    assert calls[0] == calls[1] == (0, math.pi, 50, "a", False, 4, "q", 2.5, 5)


def test_a_default_that_is_no_abbreviation_stays_as_it_is():
    def picture(a, limits=(2, 0), map=None):
        return LINE.set(title=f"{a} {limits} {map}")

    explorer = explorers.explore(picture, a=(0, 2))
    explorer.wait()
    assert explorer.shown[0].title == "1 (2, 0) None"


def test_it_decorates_and_leaves_the_function_callable(capsys):
    @explorers.explore
    def bare(x=2):
        return x + 1

    @explorers.explore(x=(0, 20))
    def given(x):
        return 100 * x

    assert (bare(5), given(1)) == (6, 100)
    assert capsys.readouterr().out.split() == ["3", "1000"] and given.explorer.settings["x"] == 10


def test_it_decorates_beneath_another_decorator():
    @functools.cache
    @explorers.explore
    def doubled(x=2):
        return 2 * x

    assert doubled(5) == 10


def test_the_users_widgets_may_be_tied_and_outlive_the_explorer(capsys):
    x, y = w.IntSlider(8, 0, 10), w.IntSlider(10, 0, 10)
    y.observe(lambda change: setattr(x, "max", change.new), "value")
    explorer = explorers.explore(lambda x, y: print(x, y), x=x, y=y)
    y.value = 5
    assert capsys.readouterr().out.splitlines()[-1] == "5 5"
    explorer.set(y=3)
    assert capsys.readouterr().out.splitlines()[-1] == "3 3"
    with pytest.raises(ul.UlamLabError, match="y='many'"):
        explorer.set(y="many")
    explorer.close()
    assert x.comm and y.comm


def test_sliders_may_wait_until_they_are_let_go():
    explorer = explorers.explore(lambda a: LINE, a=(0, 9), continuous_update=False)
    explorer._binder.on_slider_drag(explorer._controls["a"].model_id, [7])
    assert explorer.settings["a"] == 4


def test_a_controls_name_stays_text():
    explorer = explorers.explore(lambda **_: LINE, **{"<img src=x>": ["p"], "<b>": "text"})
    assert all("<img" not in one.description and "<b>" not in one.description for one in explorer._widgets.values())
    assert "&lt;" not in SMALL["evolution"]().controls.choice.description


def shows(a=1.0):
    plt.plot([0, 1], [0, a])
    plt.show()


def returns_axes(a=1.0):
    return pd.Series([0, a]).plot()


def returns_figure(a=1.0):
    figure = plt.Figure()
    figure.subplots().plot([0, 1], [0, a])
    return figure


def returns_holoviews(a=1.0):
    import holoviews as hv

    return hv.Curve([(0, 0), (1, a)])


@pytest.mark.parametrize("function", [shows, returns_axes, returns_figure, returns_holoviews])
def test_a_drawing_is_shown_and_exported_and_the_users_figure_is_left_alone(function, tmp_path):
    mine = plt.figure()
    explorer = explorers.explore(function, a=(0.0, 9.0))
    explorer.set(a=7.25)
    assert "error" not in status(explorer) and "notice" not in status(explorer)
    assert len(explorer._screen.connection.user_figures) == 1
    explorer.bar.file.value = str(tmp_path / "a")
    explorer.bar.style.dpi.value = "30"
    for ending in "png", "csv":
        explorer.bar.format.value = ending
        explorer.export()
        assert "Saved" in explorer.bar.exported.value
    written = (tmp_path / "a.csv").read_text()
    assert "7.25" in written
    (tmp_path / "a.csv").unlink()
    assert "ulamlab.explorers" not in explorer.code()
    exec(explorer.code(), {})
    assert (tmp_path / "a.csv").read_text() == written
    assert plt.get_fignums() == [mine.number] and not mine.axes
    plt.close(mine)


@pytest.mark.parametrize("may_plot", [False, True])
def test_a_function_moves_to_a_thread_only_after_it_has_returned_only_views(may_plot):
    calls = []

    def function(a=0):
        calls.append((a, threading.current_thread() is threading.main_thread()))
        if may_plot:
            plt.plot([0, 1])
        return LINE

    explorer = explorers.explore(function, a=(0, 9))
    for a in 1, 2:
        explorer.wait()
        explorer.set(a=a)
    explorer.wait()
    assert calls == [(0, True), (1, may_plot), (2, may_plot)]


def test_a_function_that_stops_returning_views_goes_back_to_the_main_thread():
    def function(as_view=True):
        return LINE if as_view else returns_figure()

    explorer = explorers.explore(function)
    explorer.set(as_view=False)
    assert "Press Continue" in status(explorer)
    explorer.resume()
    assert "Continue" not in status(explorer) and isinstance(explorer.plots["figure"].figure, plt.Figure)


def test_a_function_that_draws_gets_drafts_during_a_drag_and_a_full_call_after_it():
    calls = []

    def function(a=0, rough=False):
        calls.append((a, rough))
        plt.plot([0, a])

    explorer = explorers.explore(function, a=(0, 9))
    explorer._binder.on_slider_drag(explorer._controls["a"].model_id, [7])
    assert "a = 7 · a rough draft" in status(explorer)
    explorer._binder.on_release()
    assert "rough" not in status(explorer)
    assert calls == [(0, True), (0, False), (7, True), (7, False)]


def test_an_interrupted_call_is_stopped_until_continue():
    interrupts = [KeyboardInterrupt]

    def function(a=0):
        if a and interrupts:
            raise interrupts.pop()
        plt.plot([0, a])

    explorer = explorers.explore(function, a=(0, 9))
    with pytest.raises(KeyboardInterrupt):
        explorer.set(a=3)
    assert "Stopped" in status(explorer)
    explorer.resume()
    assert "Stopped" not in status(explorer) and explorer.plots["figure"].figure.axes[0].lines[0].get_ydata()[1] == 3


@pytest.mark.parametrize("result", [LINE, None])
def test_the_packages_warnings_are_shown_for_each_call(result):
    def function(a=1):
        warn(f"<i>{a}</i>", ul.UlamLabWarning)
        return result

    explorer = explorers.explore(function)
    for a in 1, 2:
        explorer.set(a=a)
        assert f"<i>{a}</i>" in status(explorer)
    assert "<i>" not in explorer.status.value and "<i>1" not in status(explorer)


def test_an_error_within_a_library_names_the_users_innermost_line():
    def inner():
        plt.plot([1, 2], [1, 2, 3])

    def outer():
        inner()

    said = status(explorers.explore(outer))
    assert f"Line {inner.__code__.co_firstlineno + 1}: plt.plot" in said
    assert not plt.get_fignums()


def test_hung_calls_are_reported_and_do_not_pile_up():
    release, begun = threading.Event(), []

    def hangs(a=0, rough=False):
        if not rough:
            begun.append(a)
            release.wait()
        return LINE.set(title=str(a))

    explorer = explorers.explore(hangs, a=(0, 9))
    wait_for(lambda: "has been running" in explorer.status.value and "release.wait()" in explorer.status.value)
    explorer.set(a=1)
    wait_for(lambda: begun == [0, 1])
    for a in 2, 3:
        explorer.set(a=a)
        wait_for(lambda a=a: "waits for 2 earlier" in explorer.status.value and f"a = {a}" in explorer.status.value)
    release.set()
    explorer.wait()
    assert begun == [0, 1, 3] and explorer.shown[0].title == "3"


def test_while_a_slider_moves_each_call_gives_a_picture():
    def moves(a=0):
        if explorer and a < 5:
            seen.append(explorer.shown[0].title)
            explorer.set(a=a + 1)
        return LINE.set(title=str(a))

    seen, explorer = [], None
    made = explorers.explore(moves, a=(0, 9))
    made.wait()
    explorer = made
    explorer.set(a=1)
    explorer.wait()
    assert seen == ["0", "1", "2", "3"]


def film(explorer, over, path, **boxes):
    explorer.wait()
    explorer.bar.what.value = "film over a slider"
    explorer.bar.movie_controls.over.value = over
    for name, text in boxes.items():
        getattr(explorer.bar.movie_controls, name).value = text
    explorer.bar.format.value = path.suffix[1:]
    explorer.bar.file.value = str(path)
    explorer.bar.style.dpi.value = "40"
    explorer.export()
    return explorer.bar.exported.value


def sloped(a=1.0):
    return views.View((views.Curve([0, 1], [0, 1 / a]),), "x", "y")


@pytest.mark.parametrize(
    ("make", "over"),
    [(lambda: explorers.explore(shows), "a"), (lambda: explorers.explore(sloped), "a"), (SMALL["evolution"], "K")],
)
def test_a_film_over_a_slider_is_what_its_code_writes(make, over, tmp_path):
    explorer, path = make(), tmp_path / "a.gif"
    before = dict(explorer.settings)
    assert "Saved" in film(explorer, over, path, low="1", high="2", count="3")
    with Image.open(path) as gif:
        assert gif.n_frames == 3
    written, code = path.read_bytes(), explorer.code()
    path.unlink()
    exec(code, {})
    assert path.read_bytes() == written and explorer.settings[over] == before[over]


def test_stop_ends_a_film_in_the_middle_of_a_frame_and_leaves_no_file(tmp_path):
    release = threading.Event()

    def stops(a=1.0):
        if a == 2:
            explorer.stop()
            release.wait()
        return LINE

    explorer = explorers.explore(stops, a=(0.0, 2.0))
    assert "stopped" in film(explorer, "a", tmp_path / "a.mp4", count="3") and not list(tmp_path.iterdir())
    release.set()


def test_a_figure_that_is_drawn_into_again_is_exported_as_shown_after_a_film(tmp_path):
    axes = plt.Figure().subplots()

    def redraws(a=1.25):
        axes.clear()
        return axes.plot([0, 1], [0, a])

    explorer = explorers.explore(redraws, a=(0.0, 2.0))
    assert "Saved" in film(explorer, "a", tmp_path / "a.gif", count="2")
    explorer.bar.what.value = "figure"
    explorer.bar.format.value = "csv"
    explorer.bar.file.value = str(tmp_path / "a")
    explorer.export()
    assert "1.25" in (tmp_path / "a.csv").read_text()


def test_a_value_without_a_picture_is_left_out_aloud(tmp_path):
    explorer = explorers.explore(sloped, a=(0.0, 2.0))
    said = film(explorer, "a", tmp_path / "a.html", count="3")
    assert "Saved" in said and "1 of the 3 frames are left out. At a = 0.0: ZeroDivisionError" in said


@pytest.mark.parametrize(("name", "over", "value"), [("evolution", "y_cut", 0.1), ("spectrum", "j", 2)])
def test_a_frame_is_the_picture_at_that_value(name, over, value):
    explorer = SMALL[name]()
    ((found, frame),) = explorer.frames(over, [value])
    explorer.set(**{over: value})
    explorer.wait()
    assert found == value
    np.testing.assert_array_equal(numbers(frame), numbers(explorer.shown[0]))
    with pytest.raises(ul.UlamLabError, match="not a slider"):
        explorer.frames("map")


def test_a_style_that_a_users_figure_would_ignore_is_hidden_and_refused(tmp_path):
    explorer = explorers.explore(lambda a=1: plt.plot([0, a]))
    explorer.wait()
    assert explorer.bar.style.title.layout.display == explorer.bar.style.cmap.layout.display == "none"
    explorer.set(export_title="mine")
    explorer.bar.file.value = str(tmp_path / "a")
    explorer.export()
    assert "title does not apply" in explorer.bar.exported.value and not list(tmp_path.iterdir())
