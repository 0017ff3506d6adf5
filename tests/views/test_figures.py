"""What a figure says: its labels, its colours, its layout, and its numbers."""

import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import ulamlab as ul
from ulamlab import views
from ulamlab.views.backends.matplotlib_figure import figure
from ulamlab.views.backends.raster import rasterize
from ulamlab.views.text import plain

from ..conftest import ROOT

T = np.array([1, 10, 100, 1000])
LINE = views.View((views.Curve([0, 1], [0, 1], "line"),), "x", "y")


def run(K=1.0, beta=1.0, map=None, **arguments):
    return ul.Decay(T, T**-beta, map or ul.StandardMap(K), {"N_f": 100, "y_cut": 0.05, "seed": 0} | arguments)


def texts(view):
    return plain(view.title), [plain(curve.label) for curve in view.of_kind(views.Curve)]


def table_of(view, folder):
    return pd.read_csv(views.export(view, folder / "a.csv", overwrite=True), skiprows=1)


@pytest.mark.parametrize(
    ("runs", "title", "names"),
    [
        ([run()], "K = 1", ["Monte Carlo, N_f = 100"]),
        ([run(1), run(2)], "standard map, Monte Carlo, N_f = 100", ["K = 1", "K = 2"]),
        ([run(1), run(1 + 1e-8)], "standard map, Monte Carlo, N_f = 100", ["K = 1", "K = 1.00000001"]),
        ([run(), run(N_f=10)], "K = 1, Monte Carlo", ["N_f = 100", "N_f = 10"]),
        ([run(), run(y_cut=0.1, seed=4)], "K = 1, Monte Carlo, N_f = 100", ["y_cut = 0.05", "y_cut = 0.1"]),
        ([run(), run(seed=4)], "K = 1, Monte Carlo, N_f = 100", ["seed = 0", "seed = 4"]),
        ([run(), run()], "K = 1, Monte Carlo, N_f = 100", ["curve 1", "curve 2"]),
        (
            [run(), run(map=ul.SeparatrixMap())],
            "Monte Carlo, N_f = 100",
            ["standard map, K = 1", "separatrix map, Λ = 3.18193"],
        ),
        (
            [run(), run(map=ul.StandardMap(1).with_noise(y=0.001))],
            "K = 1, Monte Carlo, N_f = 100",
            ["noise_y = 0", "noise_y = 0.001"],
        ),
    ],
)
def test_the_title_has_what_is_shared_and_the_legend_what_differs(runs, title, names):
    assert texts(views.decay(*runs, guide=False)) == (title, names)


def test_the_limits_hold_every_curve_and_labels_and_the_legend_can_be_chosen():
    view = views.decay(run(), run(2, beta=2.0), labels=["slow", 2.0], guide=False)
    assert view.limits("y")[0] <= 1e-6 and texts(view)[1] == ["slow", "2"]
    assert view.set(legend=False).plot(Figure().add_subplot()).get_legend() is None
    axes = view.set(legend="upper left").plot(Figure().add_subplot())
    box = axes.get_legend().get_window_extent().transformed(axes.transAxes.inverted())
    assert box.x1 < 0.5 < box.y0


def test_added_curves_and_many_curves_have_colours_of_their_own():
    added = views.decay(run(1), run(2)).add(views.Curve(T, T)).add(views.Band(T, T, 2 * T), views.Curve(T, T))
    assert [layer.color for layer in added.layers[-3:]] == [views.COLORS[n] for n in (2, 3, 3)]
    assert len({curve.color for curve in views.decay(*map(run, range(40))).layers}) == 41


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: views.Curve([1, 2, 3], [1, 2]), "3 of x and 2 of y"),
        (lambda: views.Band([1, 2], [1, 2], [1]), "1 of high"),
        (lambda: views.Curve([1], [1j]), "real numbers"),
        (lambda: views.Curve([1], [1], color="blurple"), "color="),
        (lambda: views.Curve([1], [1], style="wavy"), "style="),
        (lambda: views.decay(run(), labels=["a", "b"]), "one for each"),
        (lambda: views.decay(), "nothing to draw"),
        (lambda: LINE.set(legend="top"), "upper right"),
        (lambda: LINE.set(log=True), "'xy'"),
        (lambda: LINE.add([1, 2]), "views.Curve"),
        (lambda: views.field(np.ones(3)), "two rows"),
        (lambda: views.field(xr.DataArray(np.eye(2), {"y": [0, 0], "x": [0, 1]})), "each once"),
    ],
)
def test_what_cannot_be_drawn_is_refused_by_name(make, message):
    with pytest.raises(ul.UlamLabError, match=message):
        make()


def drawn_values(view):
    image = view.of_kind(views.Image)[0]
    raster = rasterize(image, view.limits("x"), view.limits("y"), 60, 60, view.log)
    return raster.values, (raster.low, raster.high), image.cmap


def test_a_name_changes_only_the_labels():
    values = np.array([[-1.0, 2], [3, 0]])
    for name in "Re ψ", "anything":
        shown, ends, _ = drawn_values(views.field(xr.DataArray(values, dims=("y", "x"), name=name)))
        assert shown.tolist() == values.tolist() and ends == (-3, 3)
    assert not LINE.set(xlabel="$x$", ylabel="$y$").is_phase_plane
    mine = views.Curve(T, T, views.guide_line(10).label), views.Zone("x", 2, 3)
    assert len(views.decay(run(), fit=run().fit(1, 100)).add(*mine).set(guide=False, shading=False).layers) == 4


def test_rounding_below_zero_gives_no_diverging_colours():
    _, ends, cmap = drawn_values(views.field([[-1e-17, 1], [0.5, 0]]))
    assert ends == (-1e-17, 1) and cmap == "viridis"


def test_a_plain_array_has_its_first_row_at_the_bottom_and_uneven_cells_keep_their_places():
    view = views.field(np.ma.masked_equal([[0, 1, 2], [3, 4, 5]], 4), x_range=(0, 6))
    assert (view.xlim, view.ylim) == ((0, 6), (-0.5, 1.5))
    np.testing.assert_array_equal(drawn_values(view)[0], [[0, 1, 2], [3, np.nan, 5]])
    uneven = views.field(xr.DataArray([[1, 2, 3]] * 2, {"K": [0, 1], "noise": [1, 10, 100]}))
    assert (uneven.xlabel, uneven.ylabel, uneven.log) == ("noise", "K", "x")
    assert np.bincount(drawn_values(uneven.set(log=""))[0][0].astype(int)).tolist() == [
        0,
        4,
        20,
        36,
    ]  # to 5.5, 55 and 145
    assert np.bincount(drawn_values(uneven)[0][0].astype(int)).tolist() == [0, 20, 20, 20]


def test_the_users_axes_keep_what_they_hold():
    left, right = Figure().subplots(1, 2, sharey=True)
    left.plot([5, 6], [50, 60], color="#1f77b4", label="mine")
    left.set(title="my title", xlabel="my x")
    LINE.set(title="its title").plot(left)
    views.View((views.Curve([0, 1], [-9, 0]),), "x", "y").plot(right)
    assert (left.get_title(), left.get_xlabel(), left.get_ylabel()) == ("my title", "my x", "y")
    assert left.get_xlim()[0] < 0 < 6 < left.get_xlim()[1] and left.get_ylim()[0] < -9 < 60 < left.get_ylim()[1]
    assert [text.get_text() for text in left.get_legend().get_texts()] == ["mine", "line"]
    assert [line.get_color() for line in left.lines] == ["#1f77b4", views.COLORS[1]]


def test_views_drawn_in_a_loop_are_told_apart():
    axes = Figure().add_subplot()
    for K in 1, 2, 3:
        views.decay(run(K)).plot(axes)
    names = {plain(text.get_text()) for text in axes.get_legend().get_texts()}
    assert names == {"t⁻¹·⁵", *(f"K = {K}, Monte Carlo, N_f = 100" for K in (1, 2, 3))} and not axes.get_title()
    assert len({line.get_color() for line in axes.lines}) == 4


def test_three_panels_in_a_row_fill_their_height_and_nothing_is_cut_or_covered():
    traps = views.traps(ul.load(ROOT / "data/standard-traps.nc"))
    decays = views.decay(*(run(K, K) for K in (0.5, 1.0, 1.5, 2.0)))
    panels = [decays, traps, LINE.set(title="a long title that would be cut off at the figure's edge")]
    with figure(panels, 3, dpi=100, size=(7, 2.2)) as drawn:
        ink = drawn.get_tightbbox()
        assert min(ink.x0, ink.y0, 7 - ink.x1, 2.2 - ink.y1) >= 0
        assert min(axes.bbox.height for axes in drawn.axes) > 125
        assert drawn.legends[0].get_window_extent().y1 <= drawn.axes[1].xaxis.label.get_window_extent().y0
        for axes in drawn.axes[::2]:
            box = axes.get_legend().get_window_extent()
            paths = [line.get_transform().transform_path(line.get_path()) for line in axes.lines]
            assert not any(path.intersects_bbox(box, filled=False) for path in paths)


def test_the_table_of_traps_is_their_shares_and_errors(tmp_path):
    traps = ul.load(ROOT / "data/standard-traps.nc")
    table = table_of(views.traps(traps), tmp_path)
    assert list(table) == ["trap", "t", "share", "error", "realizations"]
    np.testing.assert_array_equal(table["error"], traps["error"].values.ravel())
    np.testing.assert_allclose(table.groupby("t")["share"].sum(), 1)


def test_the_table_of_a_sweep_is_a_row_a_point_and_then_any_added_curve(tmp_path):
    view = views.sweep(ul.sweep(lambda K: {"f": K * K, "f_error": 0.5}, K=[1, 2, 3]))
    assert table_of(view, tmp_path).iloc[:, :3].to_dict("list") == {
        "K": [1, 2, 3],
        "f": [1, 4, 9],
        "f_error": [0.5] * 3,
    }
    table = table_of(view.add(views.Curve([1, 2], [7, 8], "law")).zoom((1.5, 9), (0, 20)), tmp_path)
    assert table[["series", "K", "f"]].values.tolist() == [["f", 2, 4], ["f", 3, 9], ["law", 2, 8]]


def test_a_power_law_is_true_on_a_linear_axis_too():
    for law in views.decay(run(beta=1.5), fit=run(beta=1.5).fit(10, 1000)).set(log="y").of_kind(views.Curve)[1:]:
        assert np.exp(np.interp(500, law.x, np.log(law.y / law.y[0]))) == pytest.approx(50**-1.5, rel=0.01)


def test_the_table_of_a_decay_has_no_guide_and_no_fitted_line(tmp_path):
    assert table_of(views.decay(run(), fit=run().fit(1, 100)), tmp_path)["y"].tolist() == (1 / T).tolist()


def test_no_cell_of_a_table_is_a_formula_at_any_separator(tmp_path):
    words = ["x;=1+1;", "\t=1+1", "a\n@b", 'q";"+1', " =2", "a, =3"]
    path = views.export(ul.sweep(lambda a: 1, a=words).assign_attrs(notes=words), tmp_path / "a.csv")
    for separator in ",;\t":
        with path.open(newline="", encoding="utf-8") as stream:
            cells = [cell for row in csv.reader(stream, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if re.match(r'[\s"]*[=+@]', cell)]
    assert json.loads(path.read_text(encoding="utf-8").splitlines()[0][2:])["notes"] == words


@pytest.mark.parametrize("text", ["costs $5", r"$\bad{$", "$a$ and $", "$^^$"])
def test_a_text_that_is_no_mathematics_is_printed_as_it_was_typed(text, tmp_path):
    view = views.View((views.Curve([0, 1], [0, 1], text),), text, text, text)
    assert (
        views.export(view, tmp_path / "a.svg", caption=text).read_text(encoding="utf-8").count(f"<!-- {text} -->") == 5
    )
