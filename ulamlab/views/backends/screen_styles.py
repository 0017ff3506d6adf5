"""How each kind of layer looks on a screen, on the canvas and in HoloViews alike."""

from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgba

from ...checks import Point
from ..layers import Band, Curve, Image, Zone
from ..scene import Scene

# Each line style's width in pixels, and its dashes.
LINES = {
    "solid": (2, "solid"),
    "thin": (1, "solid"),
    "dashed": (2, "dashed"),
    "dotted": (2.5, "dotted"),
    "dashdot": (2, "dashdot"),
}
_CLIP_DISTANCE = 1e4  # in plot widths. A canvas draws a line to a point further away inaccurately.
_HOLLOW_MARKERS = {"ring": ("circle", 15), "cross": ("cross", 16)}  # shape, and size in pixels


def dot_size(curve: Curve) -> float:
    """The diameter of a filled marker in pixels, of which there are 96 to an inch on paper too."""
    if curve.style == "disc":
        return 5
    return 1 if len(curve.x) > 5000 else 2 if len(curve.x) > 500 else 3


def marker_style(curve: Curve) -> tuple[str, float, bool]:
    """A marker's shape and size, and whether it is filled. Only a hollow marker has an outline."""
    if curve.style in ("dot", "disc"):
        return "circle", dot_size(curve), True
    return *_HOLLOW_MARKERS.get(curve.style, (curve.style, 6)), False


def css(color: Any) -> str:
    """A matplotlib colour as a CSS colour."""
    return to_hex(color, keep_alpha=True) if to_rgba(color)[3] < 1 else to_hex(color)


def axis_fraction(values: Any, limits: Point, log: bool) -> np.ndarray:
    """Where values lie on an axis, from 0 at its first limit to 1 at its second."""
    values, (low, high) = (np.log(values), np.log(limits)) if log else (np.asarray(values), limits)
    return np.clip((values - low) / (high - low), -_CLIP_DISTANCE, _CLIP_DISTANCE)


def plot_fractions(view: Scene, x: Any, y: Any) -> np.ndarray:
    """Rows of x and y as fractions of the plot's width and height, with NaN where a line breaks."""
    pairs = ("x", x), ("y", y)
    return np.column_stack(
        [axis_fraction(view.drawable(axis, one), view.limits(axis), axis in view.log) for axis, one in pairs]
    )


def zone_box(view: Scene, zone: Zone) -> tuple[Point, Point]:
    """The x range and the y range that a zone covers."""
    span = float(zone.low), float(zone.high)
    return (span, view.limits("y")) if zone.axis == "x" else (view.limits("x"), span)


def zone_style(view: Scene, zone: Zone) -> tuple[str, float, str]:
    """A zone's fill colour, opacity and hatch pattern."""
    if zone.axis == "y":
        return "#eeeeee", 0.8, "/"
    return to_hex(zone.color), 0.6 if view.of_kind(Image) else 0.12, " "


def band_edges(view: Scene, band: Band) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A band's x, low and high where the axes can show them. On a log axis, low is raised to the lower limit."""
    x, low, high = np.broadcast_arrays(*(np.asarray(values, float) for values in (band.x, band.low, band.high)))
    kept = np.isfinite(view.drawable("x", x) + view.drawable("y", high))
    floor = min(view.limits("y")) if "y" in view.log else -np.inf
    return x[kept], np.where(low > 0, low, np.maximum(low, floor))[kept], high[kept]
