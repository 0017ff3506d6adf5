"""How each kind of layer looks on a screen, on the canvas and in HoloViews alike."""

import numpy as np
from matplotlib.colors import to_hex

from ..checks import Point
from .layers import Band, Image, Zone
from .scene import Scene

# By style: a line's width and dashes; a marker's shape, size and fill.
LINES = {"solid": (2, "solid"), "thin": (1, "solid"), "dashed": (2, "dashed"), "dotted": (2.5, "dotted")}
_POINTS = {"dot": ("circle", 6, 1), "ring": ("circle", 15, 0), "cross": ("cross", 16, 0)}


def marker_look(style: str) -> tuple[str, int, int]:
    return _POINTS.get(style, (style, 6, 0))


def zone_box(view: Scene, zone: Zone) -> tuple[Point, Point]:
    span = float(zone.low), float(zone.high)
    return (span, view.limits("y")) if zone.axis == "x" else (view.limits("x"), span)


def zone_look(view: Scene, zone: Zone) -> tuple[str, float, str]:
    """Its fill, opacity and hatching."""
    return (
        ("#eeeeee", 0.8, "/") if zone.axis == "y" else (to_hex(zone.color), 0.6 if view.of_kind(Image) else 0.12, " ")
    )


def band_edges(view: Scene, band: Band) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x, low, high = (np.asarray(values, float) for values in (band.x, band.low, band.high))
    kept = np.isfinite(view.drawable("x", x) + view.drawable("y", high))
    return x[kept], low[kept].clip(view.limits("y")[0]), high[kept]
