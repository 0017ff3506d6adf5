import csv
import json

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image as Picture

import ulamlab as ul
from ulamlab import views
from ulamlab.views.raster import rasterize
from ulamlab.views.text import plain

from .plain import STANDARD
from .samples import samples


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
def test_a_picture_holds_its_parameters_and_overwrites_nothing(results, tmp_path, ending, magic):
    view = views.density(results["density"])
    path = views.export(view, tmp_path / f"density.{ending}")
    content = path.read_bytes()
    assert content.startswith(magic) and b"0.971635406" in content and b"/Type3" not in content
    with pytest.raises(ul.UlamLabError, match="already exists"):
        views.export(views.density(results["density"], "log"), path)
    assert path.read_bytes() == content and list(tmp_path.iterdir()) == [path]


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
    assert read_csv(path)[0]["map"] == name and ",=" not in path.read_text()


@pytest.mark.parametrize(("name", "message"), [("a.jpg", "End it in .png"), ("nowhere/a.png", "folder exists")])
def test_a_bad_path_is_explained(results, tmp_path, name, message):
    with pytest.raises(ul.UlamLabError, match=message):
        views.export(views.density(results["density"]), tmp_path / name)
