"""Views as HoloViews objects, styled for Bokeh."""

import importlib
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
from matplotlib.colors import to_hex

from ...checks import Point
from ..layers import MARKERS, Band, Cloud, ColorBar, Curve, Hatch, Image, Zone
from ..scene import BELOW, INSIDE, Scene
from ..text import for_bokeh, plain, wrapped
from .raster import bar_raster, cloud_pixels, color_ticks, palette, rasterize
from .screen_styles import LINES, band_edges, css, marker_style, zone_box, zone_style
from .ticks import view_ticks

_PRINTF = dict.fromkeys(("$x", "$y", "@image", "$snap_x", "$snap_y"), "printf")
_PLOT_OPTIONS = {
    "fontsize": {"title": "10pt", "labels": "10pt", "legend": "8pt"},
    "active_tools": ["box_zoom"],
    "framewise": True,
}
_SIZE = 620, 380
_STATIC_PIXELS = 3200  # pixels across, for a picture that no kernel will redraw
_MAX_STATIC_CELLS = 800 * 800  # cells of a field that goes to the page whole, and so needs no kernel for a zoom
_AXIS_MARGIN = 80  # pixels that the axes' ticks and labels take, each way
_COLORBAR = {"colorbar": True, "colorbar_opts": {"width": 12}}
_CHARACTER_WIDTH = 6.5  # pixels, in a title or a legend

Window = tuple[Point, Point, int, int]  # the limits of x and y, then the width and height in pixels


def renderer(backend: str = "bokeh") -> Any:
    """Load one of HoloViews' renderers. It becomes the current one only if the user has loaded none."""
    current = hv.Store.current_backend
    was_loaded = current in hv.Store.renderers
    importlib.import_module(f"holoviews.plotting.{'mpl' if backend == 'matplotlib' else backend}")
    if was_loaded and current != hv.Store.current_backend:
        hv.Store.set_current_backend(current)
    return hv.Store.renderers[backend]


def styled(element: Any, **options: Any) -> Any:
    return element.opts(backend="bokeh", **options)


def hatching(pattern: Any) -> Callable[[Any, Any], None]:
    """A plot hook that hatches an area, since HoloViews has no option for that."""
    return lambda plot, _: plot.handles["glyph"].update(hatch_pattern=pattern, hatch_color="#888888", hatch_scale=12)


def _style_figure(plot: Any, _: Any) -> None:
    """A plot hook for the settings of Bokeh's figure that HoloViews has no options for."""
    figure = plot.state
    figure.output_backend = "canvas"  # without a graphics card, WebGL halves the frame rate
    figure.toolbar.logo = None
    figure.title.text_font_style = "normal"
    if figure.frame_width and figure.sizing_mode == "fixed":  # which Bokeh allows only with a width for the whole
        figure.sizing_mode = None


def axis_options(view: Scene) -> dict[str, Any]:
    """The options for the title and the axes, which every HoloViews backend knows."""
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


def tools(*tooltips: tuple[str, str]) -> dict[str, Any]:
    """The options for the toolbar, with a hover tool if there are tooltips."""
    usual = {"default_tools": ["box_zoom", "wheel_zoom", "pan", "reset"]}
    return usual | ({"tools": ["hover"], "hover_tooltips": list(tooltips)} if tooltips else {})


def _rgba(pixels: np.ndarray, extent: Sequence[float]) -> Any:
    left, right, bottom, top = extent
    picture = hv.RGB(pixels[::-1], bounds=(left, bottom, right, top), vdims=["R", "G", "B", "A"])
    return styled(picture, **tools())


def _raster_elements(view: Scene, layer: Image | Cloud, window: Window) -> list[Any]:
    position = (plain(view.xlabel) or "x", "$x{%.5g}"), (plain(view.ylabel) or "y", "$y{%.5g}")
    if isinstance(layer, Cloud):
        return [_rgba(cloud_pixels(layer, *window, view.log), (*window[0], *window[1]))]
    raster = rasterize(layer, *window, view.log)
    left, right, bottom, top = raster.extent
    name = plain(layer.label) or "value"
    colors = list(map(to_hex, palette(layer)))
    image = hv.Image(raster.values[::-1], vdims=[hv.Dimension("value", label=name)], bounds=(left, bottom, right, top))
    scale = {"cmap": colors[1:], "clim": (raster.low, raster.high), "logz": raster.log, "clabel": name}
    image = styled(image, **scale, **_COLORBAR, clipping_colors={"NaN": colors[0], "min": colors[1]})
    image = styled(image, hover_formatters=_PRINTF, **tools(*position, (name, "@image{%.6g}")))
    return [image] if raster.fade is None else [image, _rgba(raster.fade, raster.extent)]


def _colorbar_element(view: Scene, bar: ColorBar) -> Any:
    """HoloViews gives a colour bar only to an element, so this is a point that cannot be seen."""
    point = hv.Points([(view.limits("x")[0], view.limits("y")[0], bar.clim[0])], vdims=["level"])
    colors = list(map(to_hex, palette(bar)[1:]))
    scale = {"cmap": colors, "clim": bar.clim, "logz": bar.log, "clabel": plain(bar.label)}
    return styled(point, color="level", alpha=0, **_COLORBAR, **scale, **tools())


def _vector_element(view: Scene, layer: Curve | Band | Zone | Hatch | ColorBar) -> Any:
    if isinstance(layer, ColorBar):
        return _colorbar_element(view, layer)
    if isinstance(layer, Hatch):
        polygons = [{"x": outer[:, 0], "y": outer[:, 1], "holes": [inner]} for outer, *inner in layer.polygons]
        fill = {"fill_color": "#eeeeee", "fill_alpha": 0.8, "line_color": "#888888"}
        return styled(hv.Polygons(polygons), **fill, hooks=[hatching("/")], **tools())
    if isinstance(layer, Zone):
        xs, ys = zone_box(view, layer)
        if layer.low == layer.high:
            return styled(hv.Path([np.column_stack([xs, ys])]), color=to_hex(layer.color), line_width=1.5, **tools())
        color, alpha, pattern = zone_style(view, layer)
        box = hv.Rectangles([(xs[0], ys[0], xs[1], ys[1])], ["x", "y", "x1", "y1"])
        return styled(box, fill_color=color, fill_alpha=alpha, line_color=None, hooks=[hatching(pattern)], **tools())
    label = plain(layer.label) if view.legend else ""
    if isinstance(layer, Band):
        area = hv.Area(band_edges(view, layer), "x", ["y", "high"], label=label)
        return styled(area, color=to_hex(layer.color), fill_alpha=layer.opacity, line_alpha=0, **tools())
    points = view.drawable("x", layer.x), view.drawable("y", layer.y)
    tooltips = [(plain(view.xlabel), "$snap_x{%.8g}"), (plain(view.ylabel), "$snap_y{%.8g}")]
    hover = [] if layer.guide and not layer.name else tooltips
    style = {"color": css(layer.color), "hover_formatters": _PRINTF, **tools(*hover)}
    if layer.style in MARKERS:
        marker, size, is_filled = marker_style(layer)
        paint = {"line_alpha": 0} if is_filled else {"fill_alpha": 0, "line_width": 1.5}
        return styled(hv.Scatter(points, label=label), marker=marker, size=size, **paint, **style)
    width, dashes = LINES[layer.style]
    return styled(hv.Curve(points, label=label), line_width=width, line_dash=dashes, **style)


def _overlay(view: Scene, window: Window, size: tuple[int, int]) -> Any:
    """Each element carries the axes' options, since `*` makes a new overlay that takes them from its elements."""
    elements = []
    for layer in view.layers:
        elements += (
            _raster_elements(view, layer, window)
            if isinstance(layer, Image | Cloud)
            else [_vector_element(view, layer)]
        )
    elements = elements or [hv.Curve([])]
    if not view.is_phase_plane:  # `+` ties axes together whose dimensions have one name
        names = {"x": plain(view.xlabel).strip() or "x", "y": plain(view.ylabel).strip() or "y"}
        elements = [element.redim(**names) if names["x"] != names["y"] else element for element in elements]
    legend = _legend_options(view)
    shape = {"width": size[0], "height": size[1]}
    if view.square:
        shape = dict(zip(("frame_width", "frame_height"), _inner_size(view, size), strict=True))
    elif view.legend_layers and legend["legend_position"] == "right":
        shape["width"] += round(50 + _CHARACTER_WIDTH * max(len(plain(layer.label)) for layer in view.legend_layers))
    elif view.legend_layers and legend["legend_position"] == "bottom":
        shape["height"] += 20 + 23 * len(view.legend_layers)
    titled = replace(view, title=_title(view, size))
    for element in elements:
        hooks = [*element.opts.get(backend="bokeh").kwargs.get("hooks", []), _style_figure]
        styled(element, **axis_options(titled), **shape, **_PLOT_OPTIONS, hooks=hooks)
        if "matplotlib" in hv.Store.renderers:
            element.opts(backend="matplotlib", **axis_options(view))
    if len(elements) == 1 and not view.legend_layers:
        return elements[0]
    return styled(hv.Overlay(elements), show_legend=bool(view.legend_layers), **legend)


def _inner_size(view: Scene, size: tuple[int, int]) -> tuple[int, int]:
    """The width and height within the axes, in pixels, of a plot of this outer size."""
    width, height = (max(side - _AXIS_MARGIN, 60) for side in size)
    if not view.square or view.log:
        return width, height
    across, up = (abs(np.diff(view.limits(axis)).item()) for axis in "xy")
    unit = min(width / across, height / up)
    return max(round(unit * across), 2), max(round(unit * up), 2)


def _title(view: Scene, size: tuple[int, int]) -> str:
    """The title, wrapped to the plot's width, since Bokeh would cut it off."""
    return "\n".join(wrapped(view.title, int(max(_inner_size(view, size)[0], 160) / _CHARACTER_WIDTH)))


def _legend_options(view: Scene) -> dict[str, Any]:
    """Bokeh cannot look for a free place, so by default the legend is beside the plot, where it covers nothing."""
    if view.legend not in INSIDE:
        return {"legend_position": "bottom" if view.legend == BELOW else "right"}
    location = str(view.legend).replace("upper", "top").replace("lower", "bottom").replace(" ", "_")
    return {"legend_position": "top_right", "legend_opts": {"location": location}}


def _redraw(view: Scene, x_range: Any, y_range: Any, width: Any, height: Any, scale: Any = 1) -> Any:
    """The callback of a live view. Its arguments come from HoloViews' RangeXY and PlotSize streams."""
    if width and height:
        pixels = int(width * (scale or 1)), int(height * (scale or 1))
    else:  # not on a screen yet, or being saved
        pixels = _inner_size(view, _SIZE) if view.of_kind(Cloud) else (_STATIC_PIXELS, _STATIC_PIXELS)
    return _overlay(view, (x_range or view.limits("x"), y_range or view.limits("y"), *pixels), _SIZE)


class _NestableDynamicMap(hv.DynamicMap):
    """A DynamicMap that can also be put into a HoloMap."""

    def __init__(self, callback: Any, /, *arguments: Any, **options: Any) -> None:
        options.pop("callback", None)  # a copy of a subclass is given it twice
        super().__init__(callback, *arguments, **options)

    def add_dimension(self, dimension: Any, dim_pos: int, dim_val: Any, *_: Any, **__: Any) -> Any:
        """A HoloMap calls this on the maps in it. It holds only static pictures, so it gets the whole view."""
        return hv.HoloMap({dim_val: self[()]}, kdims=[dimension])


def interactive(view: Scene, live: bool | None = None) -> Any:
    """The HoloViews object for `View.hv`."""
    renderer()
    if not getattr(hv.extension, "_loaded", True) and hasattr(hv, "ipython"):
        # In a notebook the scripts go into the page itself, so that it works offline.
        hv.extension(*dict.fromkeys([hv.Store.current_backend, "bokeh"]), inline=True, logo=False)
    if live is None:
        live = bool(view.of_kind(Cloud)) or any(image.field.size > _MAX_STATIC_CELLS for image in view.of_kind(Image))
    if not live:
        return _redraw(view, None, None, None, None)
    return _NestableDynamicMap(partial(_redraw, view), streams=[hv.streams.RangeXY(), hv.streams.PlotSize()])


def as_json(view: Scene, pixels: tuple[int, int]) -> str:
    """The Bokeh figure that an explorer shows while nothing moves. The page itself draws the title and the legend."""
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


def bokeh_layout(views: Sequence[Scene], columns: int, inches: Point | None) -> Any:
    """The views as one Bokeh model for an HTML file. It holds every cell of their fields."""
    from bokeh.document import Document
    from bokeh.models import Title

    bokeh = renderer()
    columns = min(columns, len(views))
    rows = -(-len(views) // columns)
    size = (int(96 * inches[0] / columns), int(96 * inches[1] / rows)) if inches else _SIZE
    panels = []
    for view in views:
        pixels = (3 * size[0], 3 * size[1]) if view.of_kind(Cloud) else (_STATIC_PIXELS, _STATIC_PIXELS)
        # A browser picks single pixels when it shrinks a picture, and would drop finer points.
        layers = (replace(layer, size=4 * layer.size) if isinstance(layer, Cloud) else layer for layer in view.layers)
        view = replace(view, layers=tuple(layers))
        panels.append(_overlay(view, (view.limits("x"), view.limits("y"), *pixels), size))
    layout = styled(hv.Layout(panels).cols(columns), shared_axes=False) if len(views) > 1 else panels[0]
    model = bokeh.get_plot(layout, Document()).state
    titles = {plain(_title(view, size)): for_bokeh(_title(view, size)) for view in views}
    for title in model.select({"type": Title}):
        title.text = titles.get(title.text, title.text)
    return model
