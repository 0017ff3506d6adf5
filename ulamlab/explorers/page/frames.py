"""Converts a view to a frame: the images, paths and texts that the browser draws on a canvas.

Positions are fractions of the plot's width and height, so a frame can be drawn at any size. js/canvas.js paints it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgba_array

from ...views import Band, Cloud, Curve, Image, View, Zone
from ...views.backends.raster import Raster, bar_raster, color_ticks, latest_orbit, palette, rasterize
from ...views.backends.screen_styles import (
    LINES,
    axis_fraction,
    band_edges,
    css,
    marker_style,
    plot_fractions,
    zone_box,
    zone_style,
)
from ...views.backends.ticks import view_ticks
from ...views.layers import GREY, MARKERS, ColorBar, Hatch
from ...views.text import plain

Mark = dict[str, Any]


def frame(view: View, pixels: tuple[int, int]) -> dict[str, Any]:
    """The view within its limits. Its images have at most so many pixels."""
    limits = [tuple(map(float, view.limits(axis))) for axis in "xy"]
    marks = [mark for layer in view.layers for mark in _marks(view, layer, pixels)]
    bars = [mark.pop("bar") for mark in marks if "bar" in mark]
    bars += [_color_bar(layer, bar_raster(layer), _as_bytes(palette(layer))) for layer in view.of_kind(ColorBar)]
    return {
        "title": plain(view.title),
        "labels": [plain(view.xlabel), plain(view.ylabel)],
        "limits": limits,
        "log": view.log,
        "aspect": abs(np.diff(limits[1]) / np.diff(limits[0])).item() if view.square and not view.log else None,
        "grid": not view.is_phase_plane,
        "ticks": [_tick_positions(view, axis) for axis in "xy"],
        "marks": marks,
        "bar": bars[-1] if bars else None,
        "legend": [_legend_entry(layer) for layer in view.legend_layers],
    }


def _tick_positions(view: View, axis: str) -> list[tuple[float, str]]:
    ticks = view_ticks(view, axis)
    return list(
        zip(axis_fraction(list(ticks), view.limits(axis), axis in view.log).tolist(), ticks.values(), strict=True)
    )


def _color_bar(layer: Image | ColorBar, raster: Raster, colors: bytes) -> dict[str, Any]:
    ticks = [(float(raster.fraction(at)), plain(text)) for at, text in color_ticks(layer, raster).items()]
    return {"label": plain(layer.label), "ticks": ticks, "palette": colors}


def _points(view: View, x: Any, y: Any) -> bytes:
    return plot_fractions(view, x, y).astype("<f4").tobytes()


def _image_mark(view: View, levels: np.ndarray, colors: bytes, extent: Sequence[float], **more: Any) -> Mark:
    """An indexed image: one byte per pixel, and a palette with the RGBA of each level."""
    corners = _points(view, extent[:2], extent[2:])
    return {"levels": levels[::-1].tobytes(), "size": levels.shape[::-1], "palette": colors, "points": corners, **more}


def _as_bytes(colors: np.ndarray) -> bytes:
    return (255 * colors).round().astype(np.uint8).tobytes()


@lru_cache(32)
def _palette(image: Image) -> bytes:
    return _as_bytes(palette(image))


def _marks(view: View, layer: Any, pixels: tuple[int, int]) -> Iterator[Mark]:
    xlim = view.limits("x")
    ylim = view.limits("y")
    match layer:
        case Image():
            raster = rasterize(layer, xlim, ylim, *pixels, view.log)
            colors = _palette(replace(layer, field=None, clim=None))
            yield _image_mark(view, raster.levels, colors, raster.extent, bar=_color_bar(layer, raster, colors))
            if raster.fade is not None:
                shades = np.column_stack([np.tile(raster.fade[0, 0, :3], (256, 1)), np.arange(256)])
                yield _image_mark(view, raster.fade[..., 3], _as_bytes(shades / 255), raster.extent)
        case Cloud():
            numbers = np.nan_to_num(latest_orbit(layer, xlim, ylim, *pixels, view.log), nan=-1).astype(np.int32)
            distinct, indices = np.unique(to_rgba_array(layer.colors), axis=0, return_inverse=True)
            levels = np.where(numbers < 0, 0, indices.ravel()[numbers % indices.size] % 255 + 1).astype(np.uint8)
            yield _image_mark(view, levels, _as_bytes(np.vstack([np.zeros(4), distinct])), (*xlim, *ylim))
        case Zone(_, low, high, color) if low == high:
            yield {"points": _points(view, *zone_box(view, layer)), "stroke": to_hex(color), "width": 1.5}
        case Zone():
            (left, right), (bottom, top) = zone_box(view, layer)
            color, opacity, pattern = zone_style(view, layer)
            outline = _points(view, [left, right, right, left], [bottom, bottom, top, top])
            yield {"points": outline, "fill": color, "opacity": opacity, "hatched": pattern == "/"}
        case Hatch(polygons) if polygons:
            x, y = np.vstack([part for rings in polygons for ring in rings for part in (ring, [[np.nan] * 2])]).T
            yield {"points": _points(view, x, y), "fill": "#eeeeee", "opacity": 0.8, "hatched": True, "stroke": GREY}
        case Band(color=color):
            x, lower, upper = band_edges(view, layer)
            outline = _points(view, [*x, *x[::-1]], [*lower, *upper[::-1]])
            yield {"points": outline, "fill": to_hex(color), "opacity": layer.opacity}
        case Curve(x, y, _, color, style) if style in MARKERS:
            shape, size, filled = marker_style(layer)
            paint = {"fill": css(color)} if filled else {"stroke": css(color), "width": 1.5}
            yield {"points": _points(view, x, y), "marker": shape, "size": size, **paint}
        case Curve(x, y, _, color, style):
            width, dashes = LINES[style]
            yield {"points": _points(view, x, y), "stroke": css(color), "width": width, "dashes": dashes}


def _legend_entry(layer: Curve | Band) -> tuple[str, str, str]:
    """An entry of the legend: its text, and the colour and the CSS of its line."""
    if isinstance(layer, Band):
        return plain(layer.label), f"{to_hex(layer.color)}{round(255 * layer.opacity):02x}", "9px solid"
    dashes = LINES.get(layer.style, (0, "dotted"))[1].replace("dashdot", "dashed")  # CSS has no dashdot.
    return plain(layer.label), css(layer.color), f"3px {dashes}"
