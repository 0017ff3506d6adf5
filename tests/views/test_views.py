import csv
import json

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image as Picture

import ulamlab as ul
from ulamlab import views
from ulamlab.views.backends.matplotlib_figure import figure
from ulamlab.views.backends.raster import rasterize
from ulamlab.views.text import plain

from ..conftest import ROOT
from ..plain import STANDARD, python
from ..samples import samples


@pytest.fixture(scope="module")
def results():
    return samples()


def read_csv(path):
    first, *lines = path.read_text(encoding="utf-8").splitlines()
    return json.loads(first[2:]), list(csv.DictReader(lines))


def test_shrinking_keeps_a_lone_bright_cell_and_does_not_spread_the_islands():
    grid = STANDARD.grid(1600)
    cells = np.arange(0, grid.cells, 2)  # every other column is outside the matrix
    field = grid.field(cells, (cells == 400 * 1600 + 800) * 1.0, "density", {})
    levels = rasterize(views.Image(field, ""), (0, 1), (0, 0.5), 400, 200).levels
    assert levels.shape == (200, 400) and levels.min() == 1
    assert np.argwhere(levels == 255).tolist() == [[100, 200]]


def test_a_zoom_into_one_cell_shows_the_cells_as_they_are():
    field = STANDARD.grid(8).field(np.array([0, 1, 8]), np.array([0.0, 1.0, 0.5]), "density", {})
    raster = rasterize(views.Image(field, ""), (0.01, 0.02), (0.01, 0.02), 400, 200)
    assert raster.levels.tolist() == [[1, 255], [128, 0]]
    assert raster.extent == (0, 0.25, 0, 0.25)


@pytest.mark.parametrize(("ending", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
@pytest.mark.slow
def test_a_picture_holds_its_parameters_and_overwrites_nothing(results, tmp_path, ending, magic):
    view = views.density(results["density"])
    path = views.export(view, tmp_path / f"density.{ending}")
    content = path.read_bytes()
    assert content.startswith(magic) and b"0.971635406" in content and b"/Type3" not in content
    with pytest.raises(ul.UlamLabError, match="already exists"):
        views.export(views.density(results["density"], "log"), path)
    assert path.read_bytes() == content and list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_movies_have_a_frame_for_each_density(results, tmp_path):
    densities = [ul.evolve(results["matrix"], t) for t in (0, 3, 30)]
    with Picture.open(views.export_movie(views.evolution_frames(densities), tmp_path / "a.gif")) as gif:
        assert gif.n_frames == 3 and json.loads(gif.info["comment"])["M"] == 16
    mp4 = views.export_movie(views.evolution_frames(densities), tmp_path / "-a b.mp4")
    assert imageio_ffmpeg.count_frames_and_secs(str(mp4))[0] == 3 and b"0.971635406" in mp4.read_bytes()


def test_tables_hold_the_exact_numbers(results, tmp_path):
    def column(name, column):
        attrs, rows = read_csv(views.export(results[name], tmp_path / f"{name}-{column}.csv"))
        assert "map" in attrs
        return [float(row[column]) for row in rows]

    np.testing.assert_array_equal(column("density", "density"), results["density"].values.ravel())
    np.testing.assert_array_equal(column("mode", "psi_imag"), results["mode"].values.imag.ravel())
    np.testing.assert_array_equal(column("survival", "P_1"), results["survival"].realizations[1])
    np.testing.assert_array_equal(column("spectrum", "lambda_real"), results["spectrum"].eigenvalues.real)
    np.testing.assert_array_equal(column("expansion", "p_real"), results["expansion"].p.real)
    np.testing.assert_array_equal(column("matrix", "chance"), results["matrix"].matrix.data)
    np.testing.assert_array_equal(column("orbit", "y"), results["orbit"].y)


def test_a_view_goes_into_the_users_axes_in_their_style():
    import matplotlib
    from matplotlib.figure import Figure

    field = ul.evolve(ul.ulam_matrix(STANDARD, 35).absorb(), 30)
    with matplotlib.rc_context({"font.size": 17}):
        before, axes = dict(matplotlib.rcParams), Figure().add_subplot()
        assert views.density(field).set(aspect="equal").plot(axes) is axes and dict(matplotlib.rcParams) == before
    assert (axes.xaxis.label.get_size(), axes.get_aspect(), axes.child_axes[0].get_ylabel()) == (
        17,
        1,
        "density of the survivors",
    )
    assert views.portrait(ul.gallery.henon(), []).square and not views.density(field).square


def test_a_signed_field_keeps_its_signs_even_where_cells_outnumber_pixels():
    values = np.zeros(800)
    values[[0, 799]] = -2, 1
    raster = rasterize(
        views.field(STANDARD.grid(40).field(np.arange(800), values, "v", {})).layers[0], (0, 1), (0, 0.5), 8, 4
    )
    assert (raster.values[0, 0], raster.values[-1, -1], raster.low, raster.high) == (-2, 1, -2, 2)


def test_no_legend_lies_on_a_curve():
    from matplotlib.figure import Figure

    x = np.linspace(0, 1, 500)
    axes = views.View((views.Curve(x, np.sin(200 * x), "everywhere"),), "x", "y").plot(Figure().add_subplot())
    assert axes.get_legend().get_window_extent().y1 < axes.bbox.y0


def test_panels_are_lettered_and_a_page_sets_mathematics(tmp_path):
    view = views.View((views.Curve([0, 1], [0, 1]),), "$t$", "$P$", r"$\frac{a}{b}$")
    page = views.export([view, view], tmp_path / "a.html").read_text(encoding="utf-8")
    assert r"(a) $$\\frac{a}{b}$$" in page and "(b) $$" in page and "bokeh-mathjax" in page
    assert list(read_csv(views.export(view, tmp_path / "a.csv"))[1][0].items())[::3] == [("series", "P"), ("t", "0")]


def test_tables_hold_errors_and_a_chains_points(tmp_path):
    modes = ul.spectrum(ul.ulam_matrix(STANDARD, 35).absorb(), 1)
    error = modes.errors()[0]
    assert float(read_csv(views.export(modes, tmp_path / "a.csv"))[1][0]["lambda_error"]) == error
    _, rows = read_csv(views.export(ul.resonance(STANDARD, "1/3"), tmp_path / "b.csv"))
    assert [row["orbit"] for row in rows] == ["elliptic"] * 3 + ["hyperbolic"] * 3


def test_the_numbers_of_a_view_are_its_curves(results, tmp_path):
    view = views.decay(results["survival"], results["decay"])
    _, rows = read_csv(views.export(view, tmp_path / "curves.csv"))
    assert [float(row["y"]) for row in rows if row["series"] == "Ulam, M = 16"] == results["decay"].P.tolist()
    assert ul.load(views.export(view, tmp_path / "curves.nc"))["y"].values.tolist() == [float(row["y"]) for row in rows]


def test_a_users_text_stays_text(results, tmp_path):
    name = r"<b>$\oops$ a,=1+1"
    field = results["classical"].field(np.ones(64)).assign_attrs(map=name)
    view = views.density(field)
    assert plain(view.title).replace("\u200b", "").startswith(name)
    assert b"<b>" not in views.export(view, tmp_path / "a.svg").read_bytes()
    path = views.export(field, tmp_path / "a.csv")
    assert read_csv(path)[0]["map"] == name and ",=" not in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "message"), [("a.jpg", "End it in .png"), ("nowhere/a.png", "folder exists")])
def test_a_bad_path_is_explained(results, tmp_path, name, message):
    with pytest.raises(ul.UlamLabError, match=message):
        views.export(views.density(results["density"]), tmp_path / name)


@pytest.mark.slow
def test_views_compose_as_holoviews_objects_that_hold_the_true_values(results, tmp_path):
    import holoviews as hv
    import panel as pn

    density, decay = views.density(results["density"]).hv(), views.decay(results["survival"]).hv()
    (image,) = density[()].traverse(specs=[hv.Image])
    np.testing.assert_array_equal(image.dimension_values(2, flat=False), results["density"])
    assert image.bounds.lbrt() == (0, 0, 1, 0.5)
    np.testing.assert_array_equal(next(one for one in decay if type(one) is hv.Curve)["P(t)"], results["survival"].P)
    cloud = views.portrait(STANDARD, [results["orbit"]]).hv()
    both = (
        (density * cloud * hv.Points([(0.5, 0.25)])).opts(title="mine")
        + decay
        + views.mode(results["mode"], "phase").hv()
    )
    hv.save(both, tmp_path / "both.html")
    assert "mine" in (tmp_path / "both.html").read_text(encoding="utf-8")
    assert len(list(pn.panel(both).get_root().select({"type": type(hv.render(decay))}))) == 3
    phase_plane, _, _ = (figure for figure, *_ in hv.render(both.cols(1)).children)
    assert phase_plane.width > 500 and (phase_plane.x_range.start, phase_plane.x_range.end) == (0, 1)
    assert hv.render(decay).y_scale.__class__.__name__ == "LogScale"


def test_a_zoom_of_a_holoviews_field_goes_back_to_the_cells():
    import holoviews as hv

    grid = STANDARD.grid(1600)
    field = grid.field(np.arange(grid.cells), np.arange(grid.cells) * 1.0, "density", {})
    shown = views.density(field).hv()
    shown.event(width=400, height=200)
    assert shown[()].traverse(specs=[hv.Image])[0].data.shape == (200, 400)
    shown.event(x_range=(0.5, 0.55), y_range=(0.25, 0.3))
    (image,) = shown[()].traverse(specs=[hv.Image])
    np.testing.assert_array_equal(image.dimension_values(2, flat=False)[:80, :80], field[400:480, 800:880])


@pytest.mark.slow
def test_the_users_holoviews_backend_stays():
    code = """import holoviews as hv, matplotlib
hv.extension("matplotlib")
matplotlib.use("agg")  # which needs no screen
from ulamlab import views
drawn = hv.render(views.View((views.Curve([1, 10], [1, 2]),), "x", "y", log="x").hv())
print(hv.Store.current_backend, drawn.axes[0].get_xscale())"""
    assert python(code).splitlines()[-1] == "matplotlib log"


def test_islands_are_white_among_survivors_too_and_a_faint_phase_is_veiled(results):
    survivors = results["survival"].density(100, points=1e4, M=16)
    levels = rasterize(views.density(survivors).layers[0], (0, 1), (0, 4), 99, 99).levels
    assert np.array_equal(levels == 0, survivors == 0)
    field = STANDARD.grid(8).field(np.arange(3), np.array([1j, 1e-9, -1]), "psi", {})
    assert rasterize(views.Image(field, "", "phase"), (0, 1), (0, 0.5), 99, 99).fade[0, :4, 3].tolist() == [
        0,
        255,
        0,
        0,
    ]


def test_colours_size_and_dpi_can_be_set(results, tmp_path):
    view = views.density(results["density"]).set(cmap="Reds", clim=(0, 1e-9), title="mine")
    with Picture.open(views.export(view, tmp_path / "a.png", size=(5, 3), dpi=50)) as picture:
        darkest = np.all(abs(np.asarray(picture.convert("RGB"), int) - (103, 0, 13)) < 2, axis=-1)
        assert picture.size == (250, 150) and darkest.mean() > 0.02


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"cmap": "rainbw"}, {}, "cmap="),
        ({"clim": (2, 1)}, {}, "clim="),
        ({"colour": 1}, {}, "has no colour"),
        ({}, {"dpi": 0}, "dpi="),
        ({}, {"size": (0, 3)}, "size="),
        ({}, {"size": (90, 90)}, "million pixels"),
    ],
)
def test_a_bad_style_is_refused_by_name(results, tmp_path, changes, options, message):
    with pytest.raises(ul.UlamLabError, match=message):
        views.export(views.density(results["density"]).set(**changes), tmp_path / "a.png", **options)


def test_panels_are_even(results):
    panels = views.mode(results["mode"]), views.decay(results["decay"]), views.projections(results["expansion"])
    with figure(panels, dpi=50) as drawn:
        drawn.draw_without_rendering()
        sizes = np.array([axes.get_window_extent().size for axes in drawn.axes])
    np.testing.assert_allclose(sizes, sizes[[0, 0, 0]], rtol=0.01)


def test_the_numbers_of_the_unit_disc_are_the_eigenvalues_alone(results, tmp_path):
    _, rows = read_csv(views.export(views.eigenvalues(results["spectrum"], 2), tmp_path / "a.csv"))
    assert [complex(float(row["x"]), float(row["y"])) for row in rows] == results["spectrum"].eigenvalues.tolist()


def test_a_legend_under_the_axes_clears_their_label_and_the_edge():
    with figure([views.traps(ul.load(ROOT / "data/standard-traps.nc"))]) as drawn:
        drawn.draw_without_rendering()
        (axes,) = drawn.axes
        legend = axes.get_legend().get_window_extent()
        assert 0 <= legend.y0 < legend.y1 <= axes.xaxis.label.get_window_extent().y0 + 1
