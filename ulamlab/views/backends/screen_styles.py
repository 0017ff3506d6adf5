"""How each kind of layer looks on a screen, on the canvas and in HoloViews alike."""

from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgba

from ...checks import Point
from ..layers import Band, Curve, Image, Zone
from ..scene import Scene

# By style: a line's width and dashes; a marker's shape, and its size in pixels.
LINES = {
    "solid": (2, "solid"),
    "thin": (1, "solid"),
    "dashed": (2, "dashed"),
    "dotted": (2.5, "dotted"),
    "dashdot": (2, "dashdot"),
}
_FAR = 1e4  # plots' widths, beyond which a canvas no longer draws a line true
_HOLLOW = {"ring": ("circle", 15), "cross": ("cross", 16)}


def dot_size(curve: Curve) -> float:
    """The diameter of a filled marker in pixels, of which there are 96 to an inch on paper too."""
    if curve.style == "disc":
        return 5
    return 1 if len(curve.x) > 5000 else 2 if len(curve.x) > 500 else 3


def marker_look(curve: Curve) -> tuple[str, float, bool]:
    """Its shape and size, and whether it is filled. Only a hollow one has an outline."""
    if curve.style in ("dot", "disc"):
        return "circle", dot_size(curve), True
    return *_HOLLOW.get(curve.style, (curve.style, 6)), False


def css(color: Any) -> str:
    """Any colour of matplotlib's, for a page."""
    return to_hex(color, keep_alpha=True) if to_rgba(color)[3] < 1 else to_hex(color)


def along(values: Any, limits: Point, log: bool) -> np.ndarray:
    """Where values lie on an axis, from 0 at its first limit to 1 at its second."""
    values, (low, high) = (np.log(values), np.log(limits)) if log else (np.asarray(values), limits)
    return np.clip((values - low) / (high - low), -_FAR, _FAR)


def shares(view: Scene, x: Any, y: Any) -> np.ndarray:
    """Rows of x and y in shares of the plot, with NaN where a line breaks."""
    pairs = ("x", x), ("y", y)
    return np.column_stack(
        [along(view.drawable(axis, one), view.limits(axis), axis in view.log) for axis, one in pairs]
    )


def zone_box(view: Scene, zone: Zone) -> tuple[Point, Point]:
    span = float(zone.low), float(zone.high)
    return (span, view.limits("y")) if zone.axis == "x" else (view.limits("x"), span)


def zone_look(view: Scene, zone: Zone) -> tuple[str, float, str]:
    """Its fill, opacity and hatching."""
    return (
        ("#eeeeee", 0.8, "/") if zone.axis == "y" else (to_hex(zone.color), 0.6 if view.of_kind(Image) else 0.12, " ")
    )


def band_edges(view: Scene, band: Band) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x, low, high = np.broadcast_arrays(*(np.asarray(values, float) for values in (band.x, band.low, band.high)))
    kept = np.isfinite(view.drawable("x", x) + view.drawable("y", high))
    floor = min(view.limits("y")) if "y" in view.log else -np.inf
    return x[kept], np.where(low > 0, low, np.maximum(low, floor))[kept], high[kept]
