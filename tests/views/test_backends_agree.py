"""Every view shows the same in every backend: the explorer's canvas, HoloViews, a page, print, and a table."""

import json
import re

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from bokeh import models
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import ulamlab as ul
from ulamlab import views
from ulamlab.explorers.page.frames import frame
from ulamlab.views.backends.matplotlib_figure import figure
from ulamlab.views.text import plain

from ..conftest import ROOT
from ..plain import STANDARD

RANDOM = np.random.default_rng(0)
T = np.unique(np.geomspace(1, 1e4, 30).round())
NOISE = RANDOM.normal(size=(12, 20))


def stored(name):
    return ul.load(ROOT / f"tests/stored/format-4/{name}.nc")


def decays():
    rows = T ** -RANDOM.uniform(0.5, 2, (3, 4, 1))
    return [ul.Decay(T, P, ul.StandardMap(K)) for K, P in zip((0.9, 1.2, 1.5), rows, strict=True)]


def own():
    x = np.linspace(0, 1, 40)
    curves = [views.Curve(x, x**n, f"_{n} costs $5", color) for n, color in enumerate(("C1", "0.4", (0, 0.5, 0, 0.5)))]
    return views.View((views.Band(x, x - 0.1, x, "band"), *curves), "a $ b", "$y^2$", r"$\bad{$", square=True)


EVERY = {
    "ancestors": lambda: views.ancestors(stored("survival")),
    "basins": lambda: views.basins(stored("basins")),
    "chaos": lambda: views.chaos(ul.chaos_fields(STANDARD, t_max=100, shape=(8, 16))),
    "decay": lambda: views.decay(*decays(), fit=decays()[0].fit(10, 1000)),
    "density": lambda: views.density(stored("density"), "log").zoom((0, 0.5), (0, 0.25)),
    "eigenvalues": lambda: views.eigenvalues(stored("spectrum")).zoom((0, 1), (-0.2, 0.2)),
    "expansion": lambda: views.expansion(stored("expansion"), stored("decay"), 1, 4),
    "field": lambda: views.field(NOISE, x_range=(-3, 7), y_range=(10, 20)),
    "local_slope": lambda: views.local_slope(*decays(), labels=["a", "b", "c"]).set(legend="upper center"),
    "mode": lambda: views.mode(stored("mode"), "phase"),
    "portrait": lambda: views.portrait(STANDARD, [stored("orbit")]),
    "profile": lambda: views.profile(stored("profile")),
    "projections": lambda: views.projections(stored("expansion")),
    "sets": lambda: views.sets(ul.almost_invariant_sets(stored("matrix"), 3)),
    "skeleton": lambda: views.skeleton(ul.resonance(STANDARD, "1/3"), label="1/3"),
    "sweep": lambda: views.sweep(ul.sweep(lambda a: {"f": a**2, "f_error": a**2 / 9}, a=[0.01, 0.1, 1])).set(log="xy"),
    "times": lambda: views.times(ul.mean_exit_time(stored("matrix"))),
    "traps": lambda: views.traps(ul.load(ROOT / "data/standard-traps.nc")),
    "own": own,
    "plane": lambda: views.sweep(ul.sweep(lambda a, b: a * b, a=[0.01, 0.1, 1], b=[1, 2, 5])).set(log="x"),
}


@pytest.fixture(scope="module", params=EVERY)
def view(request):
    return EVERY[request.param]()


def words(text):
    return " ".join(plain(text).replace("\u200b", "").split())


def expected(view):
    return {
        "limits": [pytest.approx(view.limits(axis)) for axis in "xy"],
        "log": view.log,
        "labels": [words(text) for text in (view.xlabel, view.ylabel, view.title)],
        "legend": sorted(
            words(one.label) for one in view.layers if isinstance(one, views.Curve | views.Band) and one.label
        ),
    }


def assert_holds_every_curve(view, lines):
    """Each line is its points and its colour."""
    for curve in view.of_kind(views.Curve):
        wanted = np.column_stack([view.drawable("x", curve.x), view.drawable("y", curve.y)])
        assert any(
            points.shape == wanted.shape
            and np.allclose(points, wanted, 1e-4, 1e-6 * np.nanmax(abs(wanted), initial=0), True)
            and to_hex(color, True) == to_hex(curve.color, True)
            for points, color in lines
        )


def test_no_view_is_left_out():
    others = {"export", "export_movie", "evolution_frames", "guide_line"}
    assert {name for name in views.__all__ if name.islower()} - others <= EVERY.keys()


def test_the_explorers_canvas(view):
    shown = frame(view, (200, 100))
    labels = [words(text) for text in (*shown["labels"], shown["title"])]
    legend = sorted(words(entry[0]) for entry in shown["legend"])
    assert {"limits": shown["limits"], "log": shown["log"], "labels": labels, "legend": legend} == expected(view)
    lines = []
    for mark in shown["marks"]:
        points = np.frombuffer(mark["points"], "<f4").reshape(-1, 2).astype(float)
        for n, (low, high) in enumerate(shown["limits"]):
            share = points[:, n]
            points[:, n] = low * (high / low) ** share if "xy"[n] in view.log else low + (high - low) * share
        lines.append((points, mark.get("stroke") or mark.get("fill") or "none"))
    assert_holds_every_curve(view, lines)
    assert shown["aspect"] == (
        pytest.approx(np.ptp(view.limits("y")) / np.ptp(view.limits("x"))) if view.square else None
    )


def assert_axes_show(view, axes):
    legend = [words(text.get_text()) for text in axes.get_legend().get_texts()] if axes.get_legend() else []
    assert expected(view) == {
        "limits": [axes.get_xlim(), axes.get_ylim()],
        "log": "x" * (axes.get_xscale() == "log") + "y" * (axes.get_yscale() == "log"),
        "labels": [words(text) for text in (axes.get_xlabel(), axes.get_ylabel(), axes.get_title())],
        "legend": sorted(legend),
    }
    assert (axes.get_aspect() == 1) == view.square
    assert_holds_every_curve(view, [(line.get_xydata(), line.get_color()) for line in axes.lines])


def test_print_and_the_users_axes(view):
    assert_axes_show(view, view.plot(Figure().add_subplot()))
    with figure([view], dpi=72) as drawn:
        assert_axes_show(view, drawn.axes[0])
        ink = drawn.get_tightbbox()
    assert min(ink.x0, ink.y0, drawn.get_figwidth() - ink.x1, drawn.get_figheight() - ink.y1) >= 0


def test_holoviews_alone_and_in_a_holomap(view):
    for drawn in hv.render(view.hv()), hv.render(hv.HoloMap({n: view.hv(live=False) for n in (1, 2)}, "n")):
        legend = [item.label.value for one in drawn.legend if one.visible for item in one.items]
        scales = {"x": drawn.x_scale, "y": drawn.y_scale}
        assert expected(view) == {
            "limits": [(span.start, span.end) for span in (drawn.x_range, drawn.y_range)],
            "log": "".join(axis for axis, scale in scales.items() if isinstance(scale, models.LogScale)),
            "labels": [words(text) for text in (drawn.xaxis.axis_label, drawn.yaxis.axis_label, drawn.title.text)],
            "legend": sorted(map(words, legend)),
        }
        lines = [
            (np.column_stack([one.data_source.data[name] for name in (one.glyph.x, one.glyph.y)]), one.glyph.line_color)
            for one in drawn.renderers
            if isinstance(one.glyph, models.Line | models.Scatter)
        ]
        assert_holds_every_curve(view, lines)
        if view.square:
            shape = np.ptp(view.limits("y")) / np.ptp(view.limits("x"))
            assert drawn.frame_height / drawn.frame_width == pytest.approx(shape, 0.01)


@pytest.mark.slow
def test_the_files(view, tmp_path):
    page = views.export(view, tmp_path / "a.html").read_text(encoding="utf-8")
    places = re.finditer(r'"name":"Range1d","id":"\w+","attributes":', page)
    spans = [json.JSONDecoder().raw_decode(page, place.end())[0] for place in places]
    spans = [(span.get("start", 0), span.get("end", 1)) for span in spans]
    assert spans == expected(view)["limits"]
    assert views.export(view, tmp_path / "a.png", dpi=30).stat().st_size > 500
    table = pd.read_csv(views.export(view, tmp_path / "a.csv"), skiprows=1)
    saved = ul.load(views.export(view, tmp_path / "a.nc"))
    for name, values in saved.to_dataframe().reset_index().items():
        if values.dtype.kind in "fc":
            written = table[name] if values.dtype.kind == "f" else table[f"{name}_real"] + 1j * table[f"{name}_imag"]
            np.testing.assert_array_equal(written, values)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["pdf", "svg", "eps"])
def test_the_vector_files(ending, tmp_path):
    """All in one figure, since most of the work is to embed the fonts."""
    panels = [make() for make in EVERY.values()]
    assert views.export(panels, tmp_path / f"a.{ending}", dpi=30).stat().st_size > 500 * len(panels)


def test_a_field_has_the_same_colours_on_the_canvas_and_in_print_and_its_own_values_in_holoviews():
    view = EVERY["field"]()
    (mark,) = frame(view, (200, 100))["marks"]
    canvas = np.frombuffer(mark["palette"], np.uint8).reshape(-1, 4)[np.frombuffer(mark["levels"], np.uint8)]
    printed = view.plot(Figure().add_subplot()).images[0].get_array()
    np.testing.assert_allclose(canvas.reshape(12, 20, 4)[::-1], 255 * printed, atol=0.5)
    np.testing.assert_array_equal(view.hv().dimension_values(2, flat=False), NOISE)


@pytest.mark.parametrize(("style", "n"), [("dot", 2), ("dot", 900), ("dot", 9000), ("disc", 2)])
def test_a_dot_is_as_large_on_paper_as_on_a_screen(style, n):
    view = views.View((views.Curve(np.arange(n), np.arange(n), style=style),), "x", "y")
    inches = view.plot(Figure().add_subplot()).lines[0].get_markersize() / 72
    assert hv.render(view.hv()).renderers[0].glyph.size == frame(view, (99, 99))["marks"][0]["size"] == 96 * inches


def test_live_views_go_into_a_holomap_too():
    portraits = hv.HoloMap({K: views.portrait(ul.StandardMap(K), [stored("orbit")]).hv() for K in (1, 2)}, "K")
    plot = hv.renderer("bokeh").get_plot(portraits.collate())
    plot.update((2,))
    assert plot.state.title.text == "K = 2"
