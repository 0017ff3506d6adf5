"""A plot whose view keeps changing.

HoloViews draws the figure once, with one element for each kind of layer. Its own update takes several times
as long as a frame may, so live.js writes each new view into the data sources that it made.
"""

import html
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import anywidget
import holoviews as hv
import numpy as np
import traitlets
from bokeh import models
from bokeh.document import Document

from . import holo
from .layers import MARKERS, Band, Cloud, Curve, Hatch, Image, Zone
from .raster import DATASHADER, Raster, color_ticks, palette, rasterize, shade
from .text import plain
from .view import View

_PICTURE = ("image", "x", "y", "dw", "dh")
_COLUMNS = {  # in the order in which they are painted
    "image": _PICTURE,
    "zones": ("left", "right", "bottom", "top", "fill_color", "fill_alpha", "hatch_pattern"),
    "cloud": _PICTURE,
    "bands": ("xs", "ys", "fill_color", "fill_alpha", "hatch_pattern"),
    "lines": ("xs", "ys", "line_color", "line_width", "line_dash"),
    "points": ("x", "y", "line_color", "fill_color", "marker", "size", "fill_alpha"),
}
Rows = list[tuple[Any, ...]]


def _overlay() -> Any:
    corner, filled = (1, 1, 2, 2), {"line_color": None, "hooks": [holo.hatching(" ")]}
    bar = {"width": 10, "padding": 4, "display_low": 0.5}
    levels = {"cmap": _palette(Image(None, "")), "clim": (-0.5, 255.5), "colorbar": True, "colorbar_opts": bar}
    looks: list[tuple[Any, dict[str, Any]]] = [
        (hv.Image(np.zeros((2, 2)), bounds=corner), levels),
        (hv.Rectangles([corner]), filled),
        (hv.RGB(np.zeros((2, 2, 3)), bounds=corner), {}),
        (hv.Polygons([[(1, 1), (2, 2), (1, 2)]]), filled),
        (hv.Path([[(1, 1), (2, 2)]]), {}),
        (hv.Points([(1, 1)]), {"line_width": 1.5}),
    ]
    overlay = hv.Overlay([holo.styled(one, **look, **holo.tools()) for one, look in looks])
    return holo.framed(overlay, View((), " ", " ", " ", "", (1, 10), (1, 10)), responsive=True)


@cache
def _document() -> str:
    """The empty figure, as Bokeh's JSON. The page finds its parts by their names."""
    document = Document()
    with DATASHADER:
        plot = holo.renderer().get_plot(_overlay(), document)
    figure = plot.state
    figure.update(min_border_left=4, min_border_right=8, min_border_bottom=2, min_border_top=2)
    figure.toolbar.autohide, figure.axis.major_label_policy = True, models.NoOverlap()
    places = {"image": ("$x", "$y", "@value"), "lines": ("$snap_x", "$snap_y"), "points": ("@x", "@y")}
    for (kind, columns), part in zip(_COLUMNS.items(), plot.subplots.values(), strict=True):
        drawn = part.handles["glyph_renderer"]
        drawn.data_source.update(name=kind, data={column: [] for column in columns})
        drawn.glyph.update(**{column: {"field": column} for column in columns})
        drawn.update(selection_glyph=None, nonselection_glyph=None, muted_glyph=None, hover_glyph=None)
        if place := places.get(kind):
            tooltips = [(name, f"{at}{{%.6g}}") for name, at in zip(("x", "y", "value"), place, strict=False)]
            hover = models.HoverTool(renderers=[drawn], tooltips=tooltips, formatters=dict.fromkeys(place, "printf"))
            hover.update(name=f"hover {kind}", line_policy="nearest", visible=False, limit=1)
            figure.add_tools(hover)
    figure.select_one({"type": models.ColorBar}).update(name="bar", title=None, ticker=models.FixedTicker(ticks=[]))
    # A colour bar's own title would stand between it and the picture.
    label = models.LinearAxis(name="bar label", ticker=[], axis_line_color=None, axis_label_text_font_size="10pt")
    label.update(major_tick_out=0, major_label_standoff=0, axis_label_standoff=9, axis_label_orientation=np.pi / 2)
    figure.add_layout(label, "right")
    figure.add_tools(models.BoxSelectTool(name="box", renderers=[], visible=False))
    document.add_root(figure)
    return json.dumps(document.to_json(deferred=False))


class LivePlot(anywidget.AnyWidget):
    """A frame is one message, and is the widget's state, so a page that missed one is right after the next."""

    _esm = traitlets.Unicode(files(__package__).joinpath("live.js").read_text(encoding="utf-8")).tag(sync=True)
    document = traitlets.Unicode().tag(sync=True)
    name = traitlets.Unicode().tag(sync=True)
    draws_box = traitlets.Bool(False).tag(sync=True)  # for `on_box`. Otherwise a drag zooms.
    window = traitlets.Any(None).tag(sync=True)  # the limits of x and y, if the user has zoomed
    pixels = traitlets.Any((460, 300)).tag(sync=True)  # the frame's width and height
    axes, title, bar, palette, values = (traitlets.Dict().tag(sync=True) for _ in range(5))
    image, zones, cloud, bands, lines, points = (traitlets.Dict().tag(sync=True) for _ in _COLUMNS)

    def __init__(self, name: str) -> None:
        super().__init__(name=name, document=_document())
        self.view: View | None = None
        self.on_click: Callable[[float, float], None] = lambda x, y: None
        self.on_box: Callable[..., None] = lambda x, y: None
        self._raster: Raster | None = None
        self.on_msg(self._heard)

    @traitlets.validate("window", "pixels")
    def _as_tuples(self, proposal: Any) -> Any:
        return proposal.value and tuple(tuple(one) if isinstance(one, list) else one for one in proposal.value)

    def _heard(self, _: Any, message: dict[str, Any], buffers: Any) -> None:
        (self.on_box if "box" in message else self.on_click)(*message.get("box") or message["click"])

    def as_seen(self) -> View | None:
        """The view, zoomed as it is on the screen."""
        return self.view.zoom(*self.window) if self.view and self.window else self.view

    def show(self, view: View, *aids: Any, title: str = "") -> None:
        """The aids, such as a cursor, and the title are for the screen alone."""
        home = view.limits("x"), view.limits("y")
        whole = view.add(*aids).set(xlim=home[0], ylim=home[1])
        window: holo.Window = (*(self.window or home), *self.pixels)
        rows, raster = _shapes(whole), None
        frame: dict[str, dict[str, Any]] = {"bar": {}, "values": {}, "title": {"text": plain(title or view.title)}}
        for image in whole.of_kind(Image):
            raster = rasterize(image, *window)
            rows["image"].append(_placed(raster.levels, raster.extent))
            rows["cloud"] += [] if raster.veil is None else [_placed(raster.veil, raster.extent)]
            ticks = [
                (1 + 254 * float(raster.share(at)), plain(text)) for at, text in color_ticks(image, raster).items()
            ]
            frame["bar"] = {"label": plain(image.label), "ticks": ticks}
            frame["palette"] = {"colors": _palette(replace(image, field=None, clim=None))}
        rows["cloud"] += [_placed(shade(cloud, *window), (*window[0], *window[1])) for cloud in whole.of_kind(Cloud)]
        for kind, columns in _COLUMNS.items():
            frame[kind] = {column: [_packed(row[n]) for row in rows[kind]] for n, column in enumerate(columns)}
        frame["axes"] = {
            "home": np.array(home, float).tolist(), "labels": [plain(view.xlabel), plain(view.ylabel)],
            "log": view.log, "square": view.square, "field": view.is_phase_plane,
        }  # fmt: skip
        self.view, self._raster = view, raster
        self._send_frame(frame)

    def settle(self) -> None:
        """A frame is a byte a pixel. The true values, which hovering reads, follow when the hand rests."""
        if (raster := self._raster) is not None:
            self._raster = None
            self._send_frame({"values": _packed(raster.values.astype(float, copy=False))})

    def _send_frame(self, frame: dict[str, dict[str, Any]]) -> None:
        # In place, since ipywidgets' hold_sync can lose a change when two threads use it.
        changed = [part for part, content in frame.items() if content != getattr(self, part)]
        for part in changed:
            getattr(self, part).clear()
            getattr(self, part).update(frame[part])
        if changed:
            self.send_state(changed)


def _shapes(view: View) -> dict[str, Rows]:
    rows: dict[str, Rows] = {kind: [] for kind in _COLUMNS}
    for layer in view.layers:
        match layer:
            case Zone(_, low, high, color):
                xs, ys = holo.zone_box(view, layer)
                if low == high:
                    rows["lines"].append((np.array(xs, float), np.array(ys, float), color, 1.5, "solid"))
                else:
                    rows["zones"].append((*map(float, (*xs, *ys)), *holo.zone_look(view, layer)))
            case Band(color=color):
                x, lower, upper = holo.band_edges(view, layer)
                rows["bands"].append(([[[*x, *x[::-1]]]], [[[*lower, *upper[::-1]]]], color, layer.opacity, " "))
            case Hatch(polygons):
                outlines = ([[ring[:, axis].tolist() for ring in polygon] for polygon in polygons] for axis in (0, 1))
                rows["bands"].append((*outlines, "#eeeeee", 0.8, "/"))
            case Curve(x, y, _, color, style):
                x, y = view.drawable("x", x), view.drawable("y", y)
                if style in MARKERS:
                    look, seen = (color, color, *holo.marker_look(style)), np.isfinite(x + y)
                    rows["points"] += [(*at, *look) for at in zip(x[seen].tolist(), y[seen].tolist(), strict=True)]
                else:
                    rows["lines"].append((x, y, color, *holo.LINES[style]))
    return rows


@lru_cache
def _palette(image: Image) -> list[str]:
    return holo.hex_colors(palette(image))


def _placed(pixels: np.ndarray, extent: Sequence[float]) -> tuple[Any, ...]:
    left, right, bottom, top = map(float, extent)
    return (pixels.view(np.uint32)[..., 0] if pixels.ndim == 3 else pixels), left, bottom, right - left, top - bottom


def _packed(cell: Any) -> Any:
    if isinstance(cell, np.ndarray):
        return {"dtype": cell.dtype.name, "shape": cell.shape, "bytes": cell.tobytes()}
    return cell


def legend(view: View) -> str:
    """The labelled layers as HTML, to go under the plot where they cover nothing."""
    keys = []
    for layer in view.of_kind(Curve) + view.of_kind(Band):
        line = (
            f"3px {holo.LINES.get(layer.style, (0, 'solid'))[1]} {layer.color}"
            if isinstance(layer, Curve)
            else f"9px solid {layer.color}{round(255 * layer.opacity):02x}"
        )
        if layer.label:
            keys.append(
                f'<span><i style="border-top:{html.escape(line)}"></i> {html.escape(plain(layer.label))}</span>'
            )
    return " ".join(keys)
