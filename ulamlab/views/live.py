"""A view drawn by Bokeh. The figure is made once, and each new view replaces only its data."""

import html
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh import events, models
from bokeh.plotting import figure
from matplotlib.colors import to_hex

from .raster import palette, rasterize, shade
from .screen import Screen
from .view import MARKERS, Band, Cloud, Curve, Image, View, Zone, plain

# By style: a line's width and dashes; a marker's shape, size and fill.
_LINES = {"solid": (2, "solid"), "thin": (1, "solid"), "dashed": (2, "dashed"), "dotted": (2.5, "dotted")}
_POINTS = {"dot": ("circle", 6, 1), "ring": ("circle", 15, 0), "cross": ("cross", 16, 0)}
_PICTURE = ("image", "x", "y", "dw", "dh")
_COLUMNS = {
    "image": _PICTURE,
    "cloud": _PICTURE,
    "zones": ("left", "right", "bottom", "top", "fill_color", "fill_alpha", "hatch_pattern"),
    "bands": ("xs", "ys", "fill_color"),
    "lines": ("xs", "ys", "line_color", "line_width", "line_dash"),
    "points": ("x", "y", "line_color", "marker", "size", "fill_alpha"),
}


class LivePlot:
    def __init__(self, name: str, width: int, height: int, log: str = "", *, colorbar: bool = False) -> None:
        self.view: View | None = None
        self._size = width, height
        self._shown: dict[str, Any] = {}
        self._zooming: threading.Timer | None = None
        axes = {f"{axis}_axis_type": "log" if axis in log else "linear" for axis in "xy"}
        ranges = {f"{axis}_range": models.Range1d(1, 10) if axis in log else models.Range1d(0, 1) for axis in "xy"}
        self.figure = plot = figure(
            name=name, width=width, height=height, title=" ", tools="box_zoom,wheel_zoom,pan,reset",
            toolbar_location="right", active_drag="box_zoom", **axes, **ranges,
        )  # fmt: skip
        plot.toolbar.logo, plot.title.text_font_style, plot.grid.visible = None, "normal", not colorbar
        self._sources = {
            kind: models.ColumnDataSource({column: [] for column in columns}, name=f"{name} {kind}")
            for kind, columns in _COLUMNS.items()
        }
        self._levels = models.LinearColorMapper(["white"], low=-0.5, high=255.5)
        for kind, glyph, fixed in (
            ("image", plot.image, {"color_mapper": self._levels}),
            ("zones", plot.quad, {"line_color": None, "hatch_color": "#888888", "hatch_scale": 8}),
            ("cloud", plot.image_rgba, {}),
            ("bands", plot.patches, {"line_color": None, "fill_alpha": 0.25}),
            ("lines", plot.multi_line, {}),
            ("points", plot.scatter, {"fill_color": "line_color", "line_width": 1.5}),
        ):
            glyph(source=self._sources[kind], **{column: column for column in _COLUMNS[kind]}, **fixed)
        self._bars = {}
        if colorbar:
            for scale in ("linear", "log", "phase"):
                mapper = models.LogColorMapper if scale == "log" else models.LinearColorMapper
                colors = mapper(list(map(to_hex, palette(scale)[1:])), low=0.1, high=1)
                bar = self._bars[scale] = models.ColorBar(color_mapper=colors, width=12, padding=4, visible=False)
                if scale == "linear":
                    bar.formatter = models.PrintfTickFormatter(format="%.1e")
                plot.add_layout(bar, "right")
            plot.on_event(events.RangesUpdate, self._zoomed)
        plot.on_event(events.Tap, self._tapped)
        self.on_click: Callable[[float, float], None] = lambda x, y: None
        self.screen = Screen(plot)

    def _tapped(self, event: Any) -> None:
        (left, right), (bottom, top) = self._limits()
        if event.x is not None and left <= event.x <= right and bottom <= event.y <= top:
            self.on_click(event.x, event.y)

    def _limits(self) -> Any:
        return tuple((axis.start, axis.end) for axis in (self.figure.x_range, self.figure.y_range))

    def as_seen(self) -> View | None:
        """The view, zoomed as it is on the screen."""
        xlim, ylim = self._limits()
        return self.view and self.view.set(xlim=xlim, ylim=ylim)

    def _zoomed(self, event: Any) -> None:
        if self._zooming:
            self._zooming.cancel()
        self._zooming = threading.Timer(0.05, self._redraw_pictures)
        self._zooming.start()

    def show(self, view: View) -> None:
        with self.screen.lock:
            plot, self.view = self.figure, view
            plot.title.text = plain(view.title) or " "
            plot.xaxis.axis_label, plot.yaxis.axis_label = plain(view.xlabel), plain(view.ylabel)
            for axis, span in (("x", plot.x_range), ("y", plot.y_range)):
                start, end = limits = view.limits(axis)
                if self._shown.get(axis) != limits:  # otherwise the user's zoom stays
                    self._shown[axis] = limits
                    span.update(start=start, end=end, reset_start=start, reset_end=end)
            self._send_shapes(view)
            self._redraw_pictures()

    def _send(self, kind: str, rows: list[tuple[Any, ...]]) -> None:
        data = {column: [row[n] for row in rows] for n, column in enumerate(_COLUMNS[kind])}
        if not _same(rows, self._shown.get(kind, [])):  # each message costs the browser a repaint
            self._shown[kind], self._sources[kind].data = rows, data

    def _redraw_pictures(self) -> None:
        with self.screen.lock:
            if self.view is None:
                return
            (xlim, ylim), (width, height) = self._limits(), self._size
            images, clouds, scale = [], [], None
            for layer in self.view.of_kind(Image):
                raster, scale = rasterize(layer, xlim, ylim, width, height), layer.scale
                left, right, bottom, top = raster.extent
                images.append((raster.levels, left, bottom, right - left, top - bottom))
                if self._shown.get("scale") != scale:
                    self._shown["scale"], self._levels.palette = scale, list(map(to_hex, palette(scale)))
                self._bars[scale].title = plain(layer.label)
                self._bars[scale].color_mapper.update(low=raster.low, high=raster.high)
            for name, bar in self._bars.items():
                bar.visible = name == scale
            for layer in self.view.of_kind(Cloud):
                picture = shade(layer, xlim, ylim, width * 3 // 4, height * 3 // 4).view(np.uint32)[..., 0]
                clouds.append((picture, xlim[0], ylim[0], xlim[1] - xlim[0], ylim[1] - ylim[0]))
            self._send("image", images)
            self._send("cloud", clouds)
            self.screen.flush()

    def _send_shapes(self, view: View) -> None:
        rows: dict[str, list[tuple[Any, ...]]] = {"zones": [], "bands": [], "lines": [], "points": []}
        xlim, ylim = view.limits("x"), view.limits("y")
        for layer in view.layers:
            match layer:
                case Zone(axis, low, high, color):
                    xs, ys = ((low, high), ylim) if axis == "x" else (xlim, (low, high))
                    if low == high:
                        rows["lines"].append((list(map(float, xs)), list(map(float, ys)), color, 1.5, "solid"))
                    elif axis == "y":
                        rows["zones"].append((*xs, *ys, "#eeeeee", 0.8, "/"))
                    else:
                        rows["zones"].append((*xs, *ys, color, 0.6 if view.of_kind(Image) else 0.12, " "))
                case Band(x, low, high, _, color):
                    kept = np.isfinite(view.drawable("x", x) + view.drawable("y", high))
                    outline = np.append(low[kept].clip(ylim[0]), high[kept][::-1])
                    rows["bands"].append((np.append(x[kept], x[kept][::-1]).astype(float), outline, color))
                case Curve(x, y, _, color, style):
                    x, y = view.drawable("x", x), view.drawable("y", y)
                    if style in MARKERS:
                        look = _POINTS.get(style, (style, 6, 0))
                        rows["points"] += [(*at, color, *look) for at in zip(x.tolist(), y.tolist(), strict=True)]
                    else:
                        rows["lines"].append((x, y, color, *_LINES[style]))
        for kind, found in rows.items():
            self._send(kind, found)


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
            f"3px {_LINES.get(layer.style, (0, 'solid'))[1]} {layer.color}"
            if isinstance(layer, Curve)
            else f"9px solid {layer.color}44"
        )
        if layer.label:
            look = f"display:inline-block;width:20px;vertical-align:middle;border-top:{html.escape(line)}"
            swatch = f'<span style="{look}"></span>'
            keys.append(
                f'<span style="white-space:nowrap;margin-right:12px">{swatch} {html.escape(plain(layer.label))}</span>'
            )
    return f'<div style="line-height:1.5;margin-left:50px">{" ".join(keys)}</div>'
