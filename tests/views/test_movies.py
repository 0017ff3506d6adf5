"""Movies, and the page with a slider."""

import base64
import io
import itertools
import json
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image as Picture
from PIL import ImageSequence
from playwright.sync_api import expect, sync_playwright

from ulamlab import views
from ulamlab.errors import BadArgumentError
from ulamlab.views.export import movies
from ulamlab.views.export.movies import MOVIES

from ..browser import NO_BROWSER, find_browser

RED = "#ff0000"
HOSTILE = '</script><!--<img src=x onerror="document.title=1">& $5 $first'


def line(top, title=""):
    return views.View((views.Curve([0, 1], [0, top], color=RED),), "t", "y", title)


def field(values, title=""):
    y, x = (np.linspace(0, 1, n) for n in values.shape)
    image = views.Image(xr.DataArray(values, coords={"y": y, "x": x}, dims=("y", "x")), "value")
    return views.View((image,), "x", "y", title, xlim=(0, 1), ylim=(0, 1))


def read(path):
    """A page's data, and the pictures of each frame."""
    movie = json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text("utf-8"))[1])
    pictures = [Picture.open(io.BytesIO(base64.b64decode(text))).convert("RGB") for text in movie["pictures"]]
    return movie, [[np.asarray(pictures[n], int) for n in frame["pictures"]] for frame in movie["frames"]]


def box(mask):
    rows, columns = np.nonzero(mask)
    return np.array([columns.min(), columns.max(), rows.min(), rows.max()])


def red_box(picture):
    return box(picture[..., 0] - picture[..., 1] > 90)


def height(picture):
    return np.ptp(red_box(picture)[2:])


@pytest.mark.parametrize("given", [dict, iter])
def test_curves_share_limits_so_that_a_taller_one_is_taller(tmp_path, given):
    frames = given([(top, line(top)) for top in (1, 4)])
    _, ((low,), (high,)) = read(views.export_movie(frames, tmp_path / "a.html", dpi=100))
    assert height(high) / height(low) == pytest.approx(4, rel=0.08)


def test_zoomed_frames_keep_their_limits_and_longer_labels_move_nothing(tmp_path):
    frames = [line(top, title).zoom((0, 1), (0, top)) for top, title in [(5, "a"), (0.0175, "long " * 20)]]
    _, ((first,), (second,)) = read(views.export_movie(frames, tmp_path / "a.html", dpi=100))
    assert first.shape == second.shape
    assert abs(red_box(first) - red_box(second)).max() <= 1
    assert second[:, [0, -1]].min() > 240  # nothing is cut off


def test_a_users_figures_get_the_first_ones_size_and_places_and_are_left_alone(tmp_path):
    figures = [Figure(size, layout="constrained") for size in [(3, 2), (4, 4)]]
    for figure, top in zip(figures, (5, 1750), strict=True):
        figure.add_subplot(xlim=(0, 1), ylim=(0, top)).plot([0, 1], [0, top], color=RED)
    _, ((first,), (second,)) = read(views.export_movie(figures, tmp_path / "a.html", dpi=100))
    assert first.shape == second.shape == (200, 300, 3)
    assert abs(red_box(first) - red_box(second)).max() <= 1
    assert second[:, [0, -1]].min() > 240
    assert tuple(figures[1].get_size_inches()) == (4, 4) and figures[1].get_constrained_layout()


def test_a_figure_that_is_redrawn_for_each_frame_gives_each_state(tmp_path):
    axes = Figure((2, 2)).add_subplot(ylim=(0, 4))
    (curve,) = axes.plot([0, 1], [0, 0], color=RED)

    def frames():
        for top in (1, 3):
            curve.set_ydata([0, top])
            yield top, axes

    _, ((low,), (high,)) = read(views.export_movie(frames(), tmp_path / "a.html", dpi=100))
    assert height(high) / height(low) == pytest.approx(3, rel=0.08)


def test_a_picture_of_pure_noise_takes_a_fiftieth_of_five_megabytes(tmp_path):
    noise = field(np.random.default_rng(0).random((400, 800)))
    movie, _ = read(views.export_movie([noise], tmp_path / "a.html"))
    assert len(movie["pictures"][0]) < 5e6 / 51


def test_values_are_shown_short_but_distinct(tmp_path):
    def shown(values):
        figure = Figure((1.5, 1.5))
        path = views.export_movie([(value, figure) for value in values], tmp_path / "a.html", dpi=20, overwrite=True)
        return [frame["value"] for frame in read(path)[0]["frames"]]

    assert shown([0.1 + 0.2, np.float32(0.1), 10**15, True, (1, "a")]) == ["0.3", "0.1", str(10**15), "True", "1, a"]
    assert shown([0, 3 / 49]) == ["0", "0.0612245"]
    assert shown([0.971635, 0.9716354]) == ["0.971635", "0.9716354"]


@pytest.mark.parametrize("ending", ["gif", "mp4"])
def test_a_movie_takes_values_and_panels(tmp_path, ending):
    import imageio_ffmpeg

    frames = {key: [line(1), line(2)] for key in ("a", HOSTILE, "b")}
    path = views.export_movie(frames, tmp_path / f"a.{ending}", label="$", size=(4, 2), dpi=50)
    if ending == "gif":
        with Picture.open(path) as gif:
            assert (gif.n_frames, gif.size) == (3, (200, 100))  # frames that were alike would have been merged
    else:
        assert imageio_ffmpeg.count_frames_and_secs(str(path))[0] == 3


@pytest.mark.parametrize("ending", MOVIES)
def test_an_interrupted_movie_leaves_no_file(tmp_path, ending):
    def frames():
        yield from ((n, field(np.eye(2))) for n in range(2))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        views.export_movie(frames(), tmp_path / f"a.{ending}", dpi=30)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([], "holds no view"),
        (line(1), "one View"),
        (3, "one int"),
        ({0.5: None}, r"Frame 1 \(0.5\) is a NoneType"),
        ([line(1), np.eye(2)], "Frame 2 is a ndarray"),
        ([line(1), [line(1), line(2)]], "Frame 2 is 2 views, and the first is 1 view"),
        ([(1, line(1)), line(1)], "the first is 1 view with a value"),
        ([[]], "Frame 1 is a list"),
        ([line(1)] * 501, "more than 500 frames"),
        (itertools.repeat(line(1)), "more than 500 frames"),
        (iter([field(np.eye(2)), "text"]), "Frame 2 is a str"),
    ],
)
def test_bad_frames_are_refused_and_the_old_file_stays(tmp_path, frames, message):
    path = tmp_path / "a.html"
    path.write_text("old")
    with pytest.raises(BadArgumentError, match=message):
        views.export_movie(frames, path, overwrite=True, dpi=30)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize("fps", [8, 30, 45])
def test_a_gif_plays_at_the_speed_asked_for(tmp_path, fps):
    figures = [Figure((1.5, 1.5), facecolor=str(n / 9)) for n in range(9)]
    with Picture.open(views.export_movie(figures, tmp_path / "a.gif", fps=fps, dpi=20)) as gif:
        milliseconds = sum(frame.info["duration"] for frame in ImageSequence.Iterator(gif))
    assert milliseconds == pytest.approx(9000 / fps, abs=5)  # half of a GIF's unit of time


def test_a_speed_that_no_gif_plays_is_refused(tmp_path):
    with pytest.raises(BadArgumentError, match="fps=60"):
        views.export_movie([line(1)], tmp_path / "a.gif", fps=60)


def test_the_help_states_the_limits():
    assert all(str(most) in views.export_movie.__doc__ for most in movies.MAX_FRAMES.values())


@pytest.mark.slow
@pytest.mark.browser
@pytest.mark.skipif(not find_browser(), reason=NO_BROWSER)
def test_the_page_works_on_a_phone_with_no_network(tmp_path):
    frames = {key: [line(top, HOSTILE), line(1)] for top, key in enumerate(["a", HOSTILE, "c"], 1)}
    path = views.export_movie(frames, tmp_path / "a.html", label="<b>K", dpi=120)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_browser(), args=["--disable-gpu"])
        page = browser.new_page(offline=True, viewport={"width": 360, "height": 640}, has_touch=True, is_mobile=True)
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(path.as_uri())
        shown = page.locator("output")
        expect(shown).to_have_text("<b>K = a")
        page.keyboard.press("ArrowRight")
        expect(shown).to_have_text(f"<b>K = {HOSTILE}")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        upper, lower = (canvas.bounding_box() for canvas in page.locator("canvas").all())
        assert round(upper["width"]) == 360 and lower["y"] >= upper["y"] + upper["height"] - 0.5

        slider = page.locator("input").bounding_box()
        page.touchscreen.tap(slider["x"] + slider["width"] - 4, slider["y"] + slider["height"] / 2)
        expect(shown).to_have_text("<b>K = c")
        drawn = page.evaluate("document.querySelector('canvas').toDataURL()").partition(",")[2]
        drawn = np.asarray(Picture.open(io.BytesIO(base64.b64decode(drawn))).convert("RGB"), int)
        assert abs(red_box(drawn) - red_box(read(path)[1][2][0])).max() <= 1

        page.get_by_text("Play").tap()
        page.wait_for_function("() => document.querySelector('output').textContent.endsWith('= a')")
        page.keyboard.press("End")
        expect(page.locator("#play")).to_have_text("Play")
        assert page.locator("img, b").count() == 0
        assert requests == [path.as_uri()] and not errors
        browser.close()
