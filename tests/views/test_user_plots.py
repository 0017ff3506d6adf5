"""Export of matplotlib's and HoloViews' plots, and of EPS."""

import io
import json
import re

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image as Picture

import ulamlab as ul
from ulamlab import views
from ulamlab.errors import BadArgumentError
from ulamlab.views.export import user_plots
from ulamlab.views.export.user_plots import NUMBERS, PICTURES, formats


def pixels(figure):
    stream = io.BytesIO()
    figure.savefig(stream, format="raw", dpi=40)
    return stream.getvalue()


def table(what, folder):
    return pd.read_csv(views.export(what, folder / "a.csv", overwrite=True), skiprows=1)


def drawing(layout):
    figure = Figure((5, 4), layout=layout)
    axes = figure.add_subplot(xlabel="x", ylabel="y", title="<b>")
    figure.colorbar(axes.imshow(np.eye(2)))
    axes.fill_between([0, 1], [0, 1], alpha=0.3, label="band")
    axes.legend()
    return axes


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_a_figure_is_exported_at_the_size_asked_for_and_left_as_it_was(tmp_path, layout, caplog):
    axes = drawing(layout)
    for ending in "png", "eps", "html":
        views.export(axes, tmp_path / f"a.{ending}", size=(3, 2), dpi=60, caption="for $5")
    with Picture.open(tmp_path / "a.png") as picture:
        assert picture.size == (180, 120)
        assert np.asarray(picture)[[0, -1]].min() == 255  # no label is cut off
    assert "<b>" not in (tmp_path / "a.html").read_text()
    assert pixels(axes.figure) == pixels(drawing(layout).figure) and not caplog.records


def test_a_figures_numbers_are_its_data_without_guides_or_colour_bars(tmp_path):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    left.plot([1, 2], [3, 4], label="mine")
    left.axhline(7)
    left.scatter([5], [6])
    figure.colorbar(right.scatter([1, 2], [7, 8], c=[3, 4]))
    assert table(left, tmp_path).values.tolist() == [["mine", 1, 3], ["mine", 2, 4], ["points", 5, 6]]
    assert table(right, tmp_path)[["x", "y", "value"]].values.tolist() == [[1, 7, 3], [2, 8, 4]]
    assert set(table(figure, tmp_path)["series"]) == {"panel 1: mine", "panel 1: points", "panel 2: points"}
    assert ul.load(views.export(left, tmp_path / "a.nc")).y.values.tolist() == [3, 4, 6]


@pytest.mark.parametrize("method", ["plot", "scatter"])
@pytest.mark.parametrize("x", [["north", "south"], pd.date_range("2021-01-01 06:00", periods=2)])
def test_a_figures_table_keeps_dates_and_names(tmp_path, method, x):
    axes = Figure().add_subplot()
    getattr(axes, method)(x, [1, 2])
    written = table(axes, tmp_path)["x"]
    if isinstance(x, pd.DatetimeIndex):
        written = pd.to_datetime(written).dt.tz_localize(None)
    assert written.tolist() == list(x)


def test_the_table_of_a_time_series_that_pandas_drew_keeps_its_dates(tmp_path):
    axes = pd.Series([1, 2], pd.date_range("2021-01-01", periods=2)).plot(ax=Figure().add_subplot())
    assert table(axes, tmp_path)["x"].tolist() == ["2021-01-01", "2021-01-02"]


def test_error_bars_give_no_points(tmp_path):
    axes = Figure().add_subplot()
    axes.errorbar([1, 2], [3, 4], 0.5, capsize=2, label="mine")
    assert table(axes, tmp_path).values.tolist() == [["mine", 1, 3], ["mine", 2, 4]]


def test_formats_offer_numbers_only_where_there_are_some(tmp_path):
    view = views.View((views.Curve([0, 1], [0, 1]),), "x", "y")
    assert formats(view) == formats(hv.Curve([1, 2])) == PICTURES + NUMBERS
    assert formats([view, view]) == formats(Figure()) == formats(hv.Text(0, 0, "a")) == PICTURES
    for what, ending, message in [(Figure(), "csv", "holds no lines"), ([Figure(), Figure()], "png", "side by side")]:
        with pytest.raises(BadArgumentError, match=message):
            views.export(what, tmp_path / f"a.{ending}")
    assert not list(tmp_path.iterdir())


def test_a_holoviews_object_goes_every_way_and_the_backend_stays(tmp_path):
    plot = hv.Curve(([1, 2], [3, 4]), "t", "P", label="one") * hv.Scatter(([5], [6]), "t", "P", label="two")
    text = views.export(plot, tmp_path / "a.html", caption="<i>").read_text("utf-8")
    assert not re.search(r"<script[^>]* src=", text) and "<p>&lt;i&gt;</p>" in text
    before = hv.Store.current_backend, pyplot.get_fignums()
    with Picture.open(views.export(plot, tmp_path / "a.png", size=(3, 2), dpi=50)) as picture:
        assert picture.size == (150, 100)
    assert (hv.Store.current_backend, pyplot.get_fignums()) == before
    assert table(plot, tmp_path).to_dict("list") == {"series": ["one", "one", "two"], "t": [1, 2, 5], "P": [3, 4, 6]}


def test_a_holomap_is_a_movie_and_no_picture(tmp_path):
    frames = hv.HoloMap({n: hv.Curve([0, 1, n]) for n in (2, 3)})
    with pytest.raises(BadArgumentError, match="export_movie"):
        views.export(frames, tmp_path / "a.png")
    with Picture.open(views.export_movie(frames, tmp_path / "a.gif", dpi=30)) as gif:
        assert gif.n_frames == 2


def test_eps_blends_a_band_and_keeps_its_parameters(tmp_path, caplog):
    band = views.Band(np.array([0, 1]), np.zeros(2), np.ones(2), "band", "#ff0000", 0.2)
    attrs = {"name": "é\n" * 200}
    view = views.View((band,), "x", "y", "two\nlines", xlim=(0, 1), ylim=(0, 1), attrs=attrs)
    text = views.export(view, tmp_path / "a.eps", dpi=30).read_text("ascii")
    assert re.search("(ffcccc){12}", text)  # a fifth of red, on white
    assert "/FontType 3 " not in text and "/FontType 42" in text and not caplog.records
    assert json.loads("".join(re.findall("^%ulamlab: (.*)$", text, re.MULTILINE))) == attrs


def test_a_print_keeps_the_log_scale_and_the_title_that_were_set_for_bokeh():
    import holoviews.plotting.bokeh  # noqa: F401

    plot = (hv.Curve([1, 10]) * hv.Curve([2, 20])).opts(logy=True, title="mine", backend="bokeh")
    with user_plots.figure(plot, None, 50) as drawn:
        assert (drawn.axes[0].get_yscale(), user_plots.title(drawn)) == ("log", "mine")
    assert not plot.opts.get(backend="matplotlib", defaults=False).kwargs


def test_the_table_of_a_line_in_three_dimensions_has_all_three(tmp_path):
    figure = Figure()
    figure.add_subplot(projection="3d").plot([0, 1], [2, 3], [4, 5])
    table = pd.read_csv(views.export(figure, tmp_path / "a.csv"), skiprows=1)
    assert table[["x", "y", "z"]].values.tolist() == [[0, 2, 4], [1, 3, 5]]
