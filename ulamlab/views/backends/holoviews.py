"""Views as HoloViews objects: the one renderer for the screen."""

import html
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
from matplotlib.colors import to_hex

from ...checks import Point
from ..layers import MARKERS, Band, Cloud, ColorBar, Curve, Hatch, Image, Zone
from ..scene import BELOW, BESIDE, Scene
from ..text import for_a_page, plain, wrapped
from .raster import bar_raster, color_ticks, colored, latest_orbit, palette, rasterize
from .room import Ink, free_place
from .screen_styles import LINES, band_edges, css, marker_look, shares, zone_box, zone_look
from .ticks import view_ticks

_PRINTF = dict.fromkeys(("$x", "$y", "@image", "$snap_x", "$snap_y"), "printf")
_SIZE = 620, 380
_WHOLE = 3200  # pixels across, for a picture that no kernel will redraw
_MOST_STILL = 800 * 800  # cells of a field that goes to the page whole, and so needs no kernel for a zoom
_AROUND = 80  # pixels that the axes' ticks and labels take, each way
_LETTER = 6.5  # pixels wide, in a title or a legend
_PLACES = {  # Bokeh's names for matplotlib's. It has none for the other places inside.
    "upper right": "top_right",
    "upper left": "top_left",
    "lower right": "bottom_right",
    "lower left": "bottom_left",
    BELOW: "bottom",
    BESIDE: "right",
}

Window = tuple[Point, Point, int, int]  # the limits of x and y, then the width and height in pixels


def renderer() -> Any:
    """HoloViews' Bokeh renderer. It becomes the current one only if the user has loaded none."""
    chosen = hv.Store.current_backend
    import holoviews.plotting.bokeh  # noqa: F401

    if chosen in hv.Store.renderers and chosen != hv.Store.current_backend:
        hv.Store.set_current_backend(chosen)
    return hv.Store.renderers["bokeh"]


def styled(element: Any, **options: Any) -> Any:
    return element.opts(backend="bokeh", **options)


def hatching(pattern: Any) -> Callable[[Any, Any], None]:
    """A hook, since HoloViews has no option for it."""
    return lambda plot, _: plot.handles["glyph"].update(hatch_pattern=pattern, hatch_color="#888888", hatch_scale=12)


def hex_colors(colors: np.ndarray) -> list[str]:
    return list(map(to_hex, colors))


def _finish(plot: Any, _: Any) -> None:
    figure = plot.state
    figure.output_backend = "canvas"  # without a graphics card, WebGL halves the frame rate
    figure.toolbar.logo = None
    figure.title.text_font_style = "normal"
    if figure.frame_width and figure.sizing_mode == "fixed":  # which Bokeh allows only with a width for the whole
        figure.sizing_mode = None


def frame_options(view: Scene) -> dict[str, Any]:
    """Those that every backend knows."""
    return {
        "title": plain(view.title).replace("{", "{{").replace("}", "}}"),
        "xlabel": plain(view.xlabel),
        "ylabel": plain(view.ylabel),
        "xlim": view.limits("x"),
        "ylim": view.limits("y"),
        "logx": "x" in view.log,
        "logy": "y" in view.log,
        "show_grid": not view.is_phase_plane,
        **{f"{axis}ticks": list(view_ticks(view, axis).items()) for axis in view.ticks},
    }


def framed(drawn: Any, view: Scene, **options: Any) -> Any:
    """Within the view's axes."""
    hooks = [*drawn.opts.get(backend="bokeh").kwargs.get("hooks", []), _finish]
    look = {"fontsize": {"title": "10pt", "labels": "10pt", "legend": "8pt"}, "active_tools": ["box_zoom"]}
    return styled(drawn, **frame_options(view) | look | options, hooks=hooks, framewise=True)


def tools(*tooltips: tuple[str, str]) -> dict[str, Any]:
    usual = {"default_tools": ["box_zoom", "wheel_zoom", "pan", "reset"]}
    return usual | ({"tools": ["hover"], "hover_tooltips": list(tooltips)} if tooltips else {})


def _rgba(pixels: np.ndarray, extent: Sequence[float]) -> Any:
    left, right, bottom, top = extent
    picture = hv.RGB(pixels[::-1], bounds=(left, bottom, right, top), vdims=["R", "G", "B", "A"])
    return styled(picture, **tools())


def _picture(view: Scene, layer: Image | Cloud, window: Window) -> list[Any]:
    place = (plain(view.xlabel) or "x", "$x{%.5g}"), (plain(view.ylabel) or "y", "$y{%.5g}")
    if isinstance(layer, Cloud):
        numbers = latest_orbit(layer, *window, view.log)
        extent = (*window[0], *window[1])
        return [_rgba(colored(layer, numbers), extent)]
    raster = rasterize(layer, *window, view.log)
    left, right, bottom, top = raster.extent
    name = plain(layer.label) or "value"
    colors = hex_colors(palette(layer))
    image = hv.Image(raster.values[::-1], vdims=[hv.Dimension("value", label=name)], bounds=(left, bottom, right, top))
    image = styled(
        image,
        cmap=colors[1:],
        clim=(raster.low, raster.high),
        logz=raster.log,
        colorbar=True,
        clabel=name,
        colorbar_opts={"width": 12},
        clipping_colors={"NaN": colors[0], "min": colors[1]},
        hover_formatters=_PRINTF,
        **tools(*place, (name, "@image{%.6g}")),
    )
    return [image] if raster.veil is None else [image, _rgba(raster.veil, raster.extent)]


def _bar(view: Scene, bar: ColorBar) -> Any:
    """HoloViews gives a colour bar only to an element, so this is a point that cannot be seen."""
    point = hv.Points([(view.limits("x")[0], view.limits("y")[0], bar.clim[0])], vdims=["level"])
    scale = {"cmap": hex_colors(palette(bar)[1:]), "clim": bar.clim, "logz": bar.log, "clabel": plain(bar.label)}
    return styled(point, color="level", alpha=0, colorbar=True, colorbar_opts={"width": 12}, **scale, **tools())


def _shape(view: Scene, layer: Curve | Band | Zone | Hatch | ColorBar) -> Any:
    if isinstance(layer, ColorBar):
        return _bar(view, layer)
    if isinstance(layer, Hatch):
        areas = hv.Polygons(
            [{"x": outer[:, 0], "y": outer[:, 1], "holes": [inner]} for outer, *inner in layer.polygons]
        )
        return styled(
            areas, fill_color="#eeeeee", fill_alpha=0.8, line_color="#888888", hooks=[hatching("/")], **tools()
        )
    if isinstance(layer, Zone):
        xs, ys = zone_box(view, layer)
        if layer.low == layer.high:
            return styled(hv.Path([np.column_stack([xs, ys])]), color=to_hex(layer.color), line_width=1.5, **tools())
        color, alpha, pattern = zone_look(view, layer)
        box = hv.Rectangles([(xs[0], ys[0], xs[1], ys[1])], ["x", "y", "x1", "y1"])
        return styled(box, fill_color=color, fill_alpha=alpha, line_color=None, hooks=[hatching(pattern)], **tools())
    label = plain(layer.label) if view.legend else ""
    if isinstance(layer, Band):
        area = hv.Area(band_edges(view, layer), "x", ["y", "high"], label=label)
        return styled(area, color=to_hex(layer.color), fill_alpha=layer.opacity, line_alpha=0, **tools())
    points = view.drawable("x", layer.x), view.drawable("y", layer.y)
    readings = (
        ()
        if layer.guide and not layer.name
        else ((plain(view.xlabel), "$snap_x{%.8g}"), (plain(view.ylabel), "$snap_y{%.8g}"))
    )
    look = {"color": css(layer.color), "hover_formatters": _PRINTF, **tools(*readings)}
    if layer.style in MARKERS:
        marker, size, fill = marker_look(layer)
        paint = {"line_alpha": 0} if fill else {"fill_alpha": 0, "line_width": 1.5}
        return styled(hv.Scatter(points, label=label), marker=marker, size=size, **paint, **look)
    width, dashes = LINES[layer.style]
    return styled(hv.Curve(points, label=label), line_width=width, line_dash=dashes, **look)


def _overlay(view: Scene, window: Window, size: tuple[int, int]) -> Any:
    """Each element carries the axes' options, since `*` makes a new overlay that takes them from its elements."""
    elements = []
    for layer in view.layers:
        elements += _picture(view, layer, window) if isinstance(layer, Image | Cloud) else [_shape(view, layer)]
    elements = elements or [hv.Curve([])]
    if not view.is_phase_plane:  # `+` ties axes together whose dimensions have one name
        names = {"x": plain(view.xlabel).strip() or "x", "y": plain(view.ylabel).strip() or "y"}
        elements = [element.redim(**names) if names["x"] != names["y"] else element for element in elements]
    place = _legend_place(view, _frame(view, size))
    shape = _shape_options(view, size)
    if place["legend_position"] == "right" and "width" in shape:
        shape["width"] += _legend_size(view)[0]
    if place["legend_position"] == "bottom" and "height" in shape:
        shape["height"] += _legend_size(view)[1]
    titled = replace(view, title=_title(view, size))
    for element in elements:
        framed(element, titled, **shape)
        if "matplotlib" in hv.Store.renderers:
            element.opts(backend="matplotlib", **frame_options(view))
    if len(elements) == 1 and not view.entries:
        return elements[0]
    return styled(hv.Overlay(elements), show_legend=bool(view.entries), **place)


def _frame(view: Scene, size: tuple[int, int]) -> tuple[int, int]:
    """The pixels within the axes."""
    width, height = (max(side - _AROUND, 60) for side in size)
    if not view.square or view.log:
        return width, height
    across, up = (abs(np.diff(view.limits(axis)).item()) for axis in "xy")
    unit = min(width / across, height / up)
    return max(round(unit * across), 2), max(round(unit * up), 2)


def _shape_options(view: Scene, size: tuple[int, int]) -> dict[str, int]:
    if view.square:
        return dict(zip(("frame_width", "frame_height"), _frame(view, size), strict=True))
    return {"width": size[0], "height": size[1]}


def _title(view: Scene, size: tuple[int, int]) -> str:
    """Bokeh cuts off what is too long."""
    return "\n".join(wrapped(view.title, int(max(_frame(view, size)[0], 160) / _LETTER)))


def _legend_size(view: Scene) -> tuple[int, int]:
    longest = max((len(plain(layer.label)) for layer in view.entries), default=0)
    return round(50 + _LETTER * longest), 20 + 23 * len(view.entries)


def _legend_place(view: Scene, frame: tuple[int, int]) -> dict[str, Any]:
    """Where it is wanted, or in free room, or else beside the plot."""
    place: Any = view.legend
    if place is True and view.entries and not view.of_kind(Image) + view.of_kind(Cloud):
        size = np.divide(_legend_size(view), frame)
        margin = np.divide(12, frame)
        place = free_place(list(_inks(view)), tuple(size), tuple(margin), anywhere=False) or BESIDE
    elif isinstance(place, bool):
        place = BESIDE if view.entries else "upper right"
    if place in _PLACES:
        return {"legend_position": _PLACES[place]}
    location = place.replace("upper", "top").replace("lower", "bottom").replace(" ", "_")
    return {"legend_position": "top_right", "legend_opts": {"location": location}}


def _inks(view: Scene) -> Iterator[Ink]:
    for curve in view.of_kind(Curve):
        yield Ink(shares(view, curve.x, curve.y), "markers" if curve.style in MARKERS else "line")
    for band in view.of_kind(Band):
        x, low, high = band_edges(view, band)
        yield Ink(shares(view, np.r_[x, x[::-1]], np.r_[low, high[::-1]]), "area")


def _at_zoom(view: Scene, x_range: Any, y_range: Any, width: Any, height: Any, scale: Any = 1) -> Any:
    if width and height:
        pixels = int(width * (scale or 1)), int(height * (scale or 1))
    else:  # not on a screen yet, or being saved
        pixels = _frame(view, _SIZE) if view.of_kind(Cloud) else (_WHOLE, _WHOLE)
    return _overlay(view, (x_range or view.limits("x"), y_range or view.limits("y"), *pixels), _SIZE)


class _Live(hv.DynamicMap):
    def __init__(self, callback: Any, /, *arguments: Any, **options: Any) -> None:
        options.pop("callback", None)  # a copy of a subclass is given it twice
        super().__init__(callback, *arguments, **options)

    def add_dimension(self, dimension: Any, dim_pos: int, dim_val: Any, *_: Any, **__: Any) -> Any:
        """A HoloMap asks this of the maps in it. It holds still pictures, so it gets the whole view as one."""
        return hv.HoloMap({dim_val: self[()]}, kdims=[dimension])


def interactive(view: Scene, live: bool | None = None) -> Any:
    renderer()
    if not getattr(hv.extension, "_loaded", True) and hasattr(hv, "ipython"):
        # In a notebook the scripts go into the page itself, so that it works offline.
        hv.extension(*dict.fromkeys([hv.Store.current_backend, "bokeh"]), inline=True, logo=False)
    if live is None:
        live = bool(view.of_kind(Cloud)) or any(image.field.size > _MOST_STILL for image in view.of_kind(Image))
    if not live:
        return _at_zoom(view, None, None, None, None)
    return _Live(partial(_at_zoom, view), streams=[hv.streams.RangeXY(), hv.streams.PlotSize()])


def as_json(view: Scene, pixels: tuple[int, int]) -> str:
    """For an explorer at rest. Its page has the title, the legend and the gestures, and this the values to hover."""
    from bokeh import models
    from bokeh.embed import json_item

    window = view.limits("x"), view.limits("y"), *pixels
    renderer()
    figure = hv.render(_overlay(view, window, _SIZE), backend="bokeh")
    figure.update(title=None, toolbar_location=None, width=None, height=None, outline_line_color=None, min_border=20)
    figure.toolbar.update(active_drag=None, tools=[tool for tool in figure.tools if isinstance(tool, models.HoverTool)])
    figure.select(models.Legend).visible = False
    for axis, grid, name in (figure.xaxis, figure.xgrid, "x"), (figure.yaxis, figure.ygrid, "y"):
        ticks = view_ticks(view, name)
        axis.update(ticker=list(ticks), major_label_overrides=ticks, major_label_policy=models.NoOverlap())
        axis.update(major_label_text_font_size="8pt", major_tick_in=0, axis_label_standoff=2)
        grid.ticker = axis[0].ticker
    for image, bar in zip(view.of_kind(Image) + view.of_kind(ColorBar), figure.select(models.ColorBar), strict=True):
        raster = rasterize(image, *window, view.log) if isinstance(image, Image) else bar_raster(image)
        ticks = {at: plain(text) for at, text in color_ticks(image, raster).items()}
        bar.update(ticker=models.FixedTicker(ticks=list(ticks)), major_label_overrides=ticks, title=None)
        bar.update(width=10, padding=4, major_label_text_font_size="8pt", bar_line_color=None)
        # A colour bar's own title would stand between it and the picture.
        label = models.LinearAxis(axis_label=plain(image.label), ticker=[], axis_line_color=None, major_tick_out=0)
        label.update(axis_label_text_font_size="10pt", major_label_standoff=0, axis_label_orientation=np.pi / 2)
        figure.add_layout(label, "right")
    return json.dumps(json_item(figure))


def page(views: Sequence[Scene], columns: int, inches: Point | None, caption: str, parameters: str) -> str:
    """A whole HTML page, with its scripts and every cell of its fields."""
    from bokeh.document import Document
    from bokeh.embed import file_html
    from bokeh.models import Title
    from bokeh.resources import INLINE

    draw = renderer()
    columns = min(columns, len(views))
    rows = -(-len(views) // columns)
    size = (int(96 * inches[0] / columns), int(96 * inches[1] / rows)) if inches else _SIZE
    panels = []
    for view in views:
        pixels = (3 * size[0], 3 * size[1]) if view.of_kind(Cloud) else (_WHOLE, _WHOLE)
        # A browser picks single pixels when it shrinks a picture, and would drop finer points.
        layers = (replace(layer, size=4 * layer.size) if isinstance(layer, Cloud) else layer for layer in view.layers)
        view = replace(view, layers=tuple(layers))
        panels.append(_overlay(view, (view.limits("x"), view.limits("y"), *pixels), size))
    layout = styled(hv.Layout(panels).cols(columns), shared_axes=False) if len(views) > 1 else panels[0]
    drawn = draw.get_plot(layout, Document()).state
    titles = {plain(_title(view, size)): for_a_page(_title(view, size)) for view in views}
    for title in drawn.select({"type": Title}):
        title.text = titles.get(title.text, title.text)
    text = file_html(drawn, INLINE, plain(views[0].title) or "ulamlab")
    text = re.sub(r"<script[^>]* src=[^>]*></script>", "", text)  # Panel's, which the page does not use
    head, _, rest = text.partition("<head>")
    body, _, end = rest.rpartition("</body>")
    meta = f'<meta name="description" content="{html.escape(parameters)}">'
    return f"{head}<head>{meta}{body}<p>{html.escape(plain(caption))}</p></body>{end}"
