"""A plot whose view keeps changing.

HoloViews draws it once, with one element for each kind of layer. Its own update takes several times
as long as a frame may, so each new view is written into the data sources that it made.
"""

import html
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import holoviews as hv
import numpy as np
from bokeh import events, models
from bokeh.document import Document
from matplotlib.ticker import LogLocator, MaxNLocator

from ..checks import Point
from . import holo
from .layers import MARKERS, Band, Cloud, Curve, Hatch, Image, Zone
from .raster import Raster, palette, rasterize, shade
from .screen import Screen
from .text import plain
from .view import View

_PICTURE = ("image", "x", "y", "dw", "dh")
_COLUMNS = {
    "image": (*_PICTURE, "value"),
    "zones": ("left", "right", "bottom", "top", "fill_color", "fill_alpha", "hatch_pattern"),
    "cloud": _PICTURE,
    "bands": ("xs", "ys", "fill_color", "fill_alpha", "hatch_pattern"),
    "lines": ("xs", "ys", "line_color", "line_width", "line_dash"),
    "points": ("x", "y", "line_color", "fill_color", "marker", "size", "fill_alpha"),
}
_AT_REST = 0.3  # seconds after a frame, when the values under its pixels follow it


def _elements(field: bool) -> dict[str, Any]:
    """An element for each kind of layer, in the order in which they are painted."""
    corner, tools = (1, 1, 2, 2), {"default_tools": ["box_zoom", "wheel_zoom", "pan", "reset"]}
    bar = {"width": 10, "padding": 4, "display_low": 0.5}
    levels = {"cmap": _palette("linear", None), "clim": (-0.5, 255.5), "colorbar": True, "colorbar_opts": bar}
    looks: dict[str, tuple[Any, dict[str, Any]]] = {
        "image": (hv.Image(np.zeros((2, 2)), bounds=corner), levels),
        "zones": (hv.Rectangles([corner]), {"line_color": None, "hooks": [holo.hatching(" ")]}),
        "cloud": (hv.RGB(np.zeros((2, 2, 3)), bounds=corner), {}),
        "bands": (hv.Polygons([[(1, 1), (2, 2), (1, 2)]]), {"line_color": None, "hooks": [holo.hatching(" ")]}),
        "lines": (hv.Path([[(1, 1), (2, 2)]]), {}),
        "points": (hv.Points([(1, 1)]), {"line_width": 1.5}),
    }
    unused = () if field else ("image", "cloud")
    return {kind: holo.styled(one, **look, **tools) for kind, (one, look) in looks.items() if kind not in unused}


class LivePlot:
    def __init__(self, name: str, log: str = "", *, field: bool = False, square: bool = False) -> None:
        self.view: View | None = None
        self.on_click: Callable[[float, float], None] = lambda x, y: None
        self.on_box: Callable[..., None] = lambda x, y: None
        self.on_zoom: Callable[[], None] = lambda: None
        self._aids: Sequence[Any] = ()
        self._title = ""
        self._size = {"inner_width": 460, "inner_height": 300}  # until the page says
        self._shown: dict[str, Any] = {}
        self._timers: dict[str, threading.Timer] = {}
        renderer, elements = holo.renderer(), _elements(field)
        empty = View((), " ", " ", " ", log, (1, 10), (1, 10))
        overlay = holo.framed(hv.Overlay(list(elements.values())), empty, responsive=True, show_grid=not field)
        plot = renderer.get_plot(overlay, Document())
        self.figure = figure = plot.state
        figure.update(name=name, min_border_left=4, min_border_right=4, min_border_bottom=2, min_border_top=2)
        figure.toolbar.autohide, self._square = True, square
        self._renderers = {
            kind: part.handles["glyph_renderer"] for kind, part in zip(elements, plot.subplots.values(), strict=True)
        }
        for kind, drawn in self._renderers.items():
            drawn.data_source.update(name=f"{name} {kind}", data={column: [] for column in _COLUMNS[kind]})
            drawn.glyph.update(**{column: {"field": column} for column in _COLUMNS[kind] if column != "value"})
            drawn.update(selection_glyph=None, nonselection_glyph=None, muted_glyph=None, hover_glyph=None)
        self._bar = figure.select_one({"type": models.ColorBar})
        if self._bar:
            self._bar.update(ticker=models.FixedTicker(ticks=[]), visible=False)
        self._add_hover()
        figure.on_event(events.RangesUpdate, lambda _: self._soon("zoom", 0.05, self._zoomed))
        for side in self._size:
            figure.on_change(side, self._resized)
        figure.on_event(events.Tap, self._tapped)
        self._tools = figure.toolbar.active_drag, models.BoxSelectTool(renderers=[], visible=False)
        if field:
            figure.add_tools(self._tools[1])
            figure.on_event(events.SelectionGeometry, self._boxed)
        self.screen = Screen(figure)

    def drag_draws_a_box(self, draws: bool) -> None:
        """For `on_box`. Otherwise a drag zooms."""
        self.figure.toolbar.active_drag = self._tools[draws]
        self.screen.flush()

    def _boxed(self, event: Any) -> None:
        if event.final and event.geometry["type"] == "rect":
            self.on_box(*(sorted(event.geometry[f"{axis}{end}"] for end in (0, 1)) for axis in "xy"))

    def _add_hover(self) -> None:
        place = {"image": ("$x", "$y", "@value"), "lines": ("$snap_x", "$snap_y"), "points": ("@x", "@y")}
        for kind in ("image",) if self._bar else ("lines", "points"):
            tooltips = [(name, f"{at}{{%.6g}}") for name, at in zip(("x", "y", "value"), place[kind], strict=False)]
            self.figure.add_tools(
                models.HoverTool(
                    renderers=[self._renderers[kind]], tooltips=tooltips, line_policy="nearest", visible=False,
                    formatters=dict.fromkeys(place[kind], "printf"), limit=1,
                )
            )  # fmt: skip

    def _soon(self, what: str, seconds: float, action: Callable[[], None]) -> None:
        """Act after a while, unless the same is asked for again before that."""
        if earlier := self._timers.get(what):
            earlier.cancel()
        self._timers[what] = timer = threading.Timer(seconds, action)
        timer.daemon = True
        timer.start()

    def _tapped(self, event: Any) -> None:
        (left, right), (bottom, top) = self._limits()
        if event.x is not None and left <= event.x <= right and bottom <= event.y <= top:
            self.on_click(event.x, event.y)

    def _limits(self) -> tuple[Point, Point]:
        x, y = self.figure.x_range, self.figure.y_range
        return (x.start, x.end), (y.start, y.end)

    def _resized(self, attr: str, old: Any, new: int) -> None:
        self._size[attr] = max(new, 50)
        self._soon("size", 0.2, self.restyle)

    @property
    def pixels(self) -> tuple[int, int]:
        """The frame's width and height."""
        return self._size["inner_width"], self._size["inner_height"]

    @property
    def window(self) -> tuple[Point, Point] | None:
        """The limits of x and y, if the user has zoomed."""
        limits, home = self._limits(), [self._shown.get(axis, (1, 10)) for axis in "xy"]
        return None if self.view is None or np.allclose(limits, home, rtol=1e-9, atol=0) else limits

    def as_seen(self) -> View | None:
        """The view, zoomed as it is on the screen."""
        return self.view.zoom(*window) if self.view and (window := self.window) else self.view

    def _zoomed(self) -> None:
        self._redraw_pictures()
        self.on_zoom()

    def restyle(self, **changes: Any) -> None:
        """Show the view again, after `View.set` with these changes."""
        with self.screen.lock:
            if self.view:
                self.show(self.view.set(**changes), *self._aids, title=self._title)

    def show(self, view: View, *aids: Any, title: str = "") -> None:
        """The aids, such as a cursor, and the title are for the screen alone."""
        with self.screen.lock:
            figure, self.view, self._aids, self._title = self.figure, view, aids, title
            figure.title.text = plain(title or view.title) or " "
            figure.xaxis.axis_label, figure.yaxis.axis_label = plain(view.xlabel), plain(view.ylabel)
            for axis, span, stretch in zip("xy", (figure.x_range, figure.y_range), self._stretch(), strict=True):
                low, high = view.limits(axis)
                spare = (high - low) * (stretch - 1) / 2
                start, end = limits = low - spare, high + spare
                if self._shown.get(axis) != limits:  # otherwise the user's zoom stays
                    self._shown[axis] = limits
                    span.update(start=start, end=end, reset_start=start, reset_end=end)
            self._send_shapes(view.add(*aids).set(xlim=view.limits("x"), ylim=view.limits("y")))
            self._redraw_pictures()

    def _stretch(self) -> Point:
        """By how much to widen each axis, so that a circle stays round in a frame that is not square."""
        width, height = self._size.values() if self._square else (1, 1)
        return max(round(width / height, 2), 1), max(round(height / width, 2), 1)

    def _send(self, kind: str, rows: list[tuple[Any, ...]]) -> None:
        if kind in self._renderers and not _same(rows, self._shown.get(kind, [])):  # each change costs a repaint
            self._shown[kind] = rows
            data = {column: [row[n] for row in rows] for n, column in enumerate(_COLUMNS[kind])}
            self._renderers[kind].data_source.data = data

    def _redraw_pictures(self) -> None:
        with self.screen.lock:
            if self.view is None:
                return
            view = self.view.add(*self._aids)
            window: holo.Window = (*self._limits(), *self.pixels)
            images, clouds = [], []
            for layer in view.of_kind(Image):
                raster = rasterize(layer, *window)
                images.append((*_placed(raster.levels, raster.extent), np.empty((0, 0))))
                clouds += [] if raster.veil is None else [_placed(raster.veil, raster.extent)]
                self._label_colors(layer, raster)
                self._soon("values", _AT_REST, lambda image=images[-1], raster=raster: self._send_values(image, raster))  # type: ignore[misc]
            clouds += [_placed(shade(layer, *window), (*window[0], *window[1])) for layer in view.of_kind(Cloud)]
            if self._bar:
                self._bar.visible = bool(images)
            self._send("image", images)
            self._send("cloud", clouds)
            self.screen.flush()

    def _send_values(self, image: tuple[Any, ...], raster: Raster) -> None:
        """A frame is a byte a pixel. The true values, which hovering reads, are eight times as large."""
        with self.screen.lock:
            if _same([image], self._shown["image"]):
                self._send("image", [(*image[:-1], np.ascontiguousarray(raster.values))])
                self.screen.flush()

    def _label_colors(self, image: Image, raster: Raster) -> None:
        if image.scale == "phase" and not image.clim:
            labels = {-np.pi: "−π", 0: "0", np.pi: "π"}
        else:
            ticks = (LogLocator(numticks=7) if raster.log else MaxNLocator(4)).tick_values(raster.low, raster.high)
            ticks = [tick for tick in ticks if raster.low <= tick <= raster.high]
            shape = ".0e" if raster.log and len(ticks) > 1 else ".1e" if ticks and abs(raster.high) < 1 else ".4g"
            labels = {tick: format(tick, shape) for tick in (ticks if len(ticks) > 1 else (raster.low, raster.high))}
        levels = {round(1 + 254 * float(raster.share(tick)), 1): label for tick, label in labels.items()}
        self._bar.ticker.ticks = list(levels)
        self._bar.update(major_label_overrides=levels, title=plain(image.label))
        if (colors := _palette(image.scale, image.cmap)) is not self._shown.get("palette"):  # checking one is slow
            self._shown["palette"] = self._bar.color_mapper.palette = colors

    def _send_shapes(self, view: View) -> None:
        rows: dict[str, list[tuple[Any, ...]]] = {"zones": [], "bands": [], "lines": [], "points": []}
        for layer in view.layers:
            match layer:
                case Zone(_, low, high, color):
                    xs, ys = holo.zone_box(view, layer)
                    if low == high:
                        rows["lines"].append((np.array(xs, float), np.array(ys, float), color, 1.5, "solid"))
                    else:
                        rows["zones"].append((*xs, *ys, *holo.zone_look(view, layer)))
                case Band(color=color):
                    x, lower, upper = holo.band_edges(view, layer)
                    rows["bands"].append(([[[*x, *x[::-1]]]], [[[*lower, *upper[::-1]]]], color, 0.25, " "))
                case Hatch(polygons):
                    outlines = (
                        [[ring[:, axis].tolist() for ring in polygon] for polygon in polygons] for axis in (0, 1)
                    )
                    rows["bands"].append((*outlines, "#eeeeee", 0.8, "/"))
                case Curve(x, y, _, color, style):
                    x, y = view.drawable("x", x), view.drawable("y", y)
                    if style in MARKERS:
                        look = color, color, *holo.marker_look(style)
                        rows["points"] += [(*at, *look) for at in zip(x.tolist(), y.tolist(), strict=True)]
                    else:
                        rows["lines"].append((x, y, color, *holo.LINES[style]))
        for kind, found in rows.items():
            self._send(kind, found)


@lru_cache
def _palette(scale: str, cmap: str | None) -> list[str]:
    return holo.hex_colors(palette(Image(None, "", scale, cmap=cmap)))  # type: ignore[arg-type]


def _placed(pixels: np.ndarray, extent: Sequence[float]) -> tuple[Any, ...]:
    left, right, bottom, top = extent
    return (pixels.view(np.uint32)[..., 0] if pixels.ndim == 3 else pixels), left, bottom, right - left, top - bottom


def _same(a: list[tuple[Any, ...]], b: list[tuple[Any, ...]]) -> bool:
    return len(a) == len(b) and all(
        np.array_equal(one, other, equal_nan=True) if isinstance(one, np.ndarray) else one == other
        for row, twin in zip(a, b, strict=True)
        for one, other in zip(row, twin, strict=True)
    )


def legend(view: View) -> str:
    """The labelled layers as HTML, to go under the plot where they cover nothing."""
    keys = []
    for layer in view.of_kind(Curve) + view.of_kind(Band):
        line = (
            f"3px {holo.LINES.get(layer.style, (0, 'solid'))[1]} {layer.color}"
            if isinstance(layer, Curve)
            else f"9px solid {layer.color}44"
        )
        if layer.label:
            keys.append(
                f'<span><i style="border-top:{html.escape(line)}"></i> {html.escape(plain(layer.label))}</span>'
            )
    return " ".join(keys)
