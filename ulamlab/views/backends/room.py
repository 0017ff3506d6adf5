"""Free room within a plot, for a legend. All is in shares of the plot's width and height."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from ...checks import Point
from ..scene import INSIDE

_ALONG = {"left": 0.0, "lower": 0.0, "center": 0.5, "right": 1.0, "upper": 1.0}
_STOPS = np.linspace(0, 1, 9)


class Ink(NamedTuple):
    """Something that a legend must not cover."""

    points: np.ndarray  # rows of x and y, with NaN at each break
    kind: str  # "markers", "line" or "area"

    def touches(self, box: Bbox) -> bool:
        if box.count_contains(self.points):
            return True
        return self.kind != "markers" and Path(self.points).intersects_bbox(box, filled=self.kind == "area")


def _named() -> Iterator[tuple[str, Point]]:
    for name in INSIDE:
        up, _, across = name.partition(" ")
        yield name, (_ALONG[across or up], _ALONG[up])


def free_place(inks: Sequence[Ink], size: Point, margin: Point, *, anywhere: bool) -> str | Point | None:
    """The name of a place where a box of this size covers nothing, or else its lower left corner, or else None."""
    slack = 1 - np.add(size, np.multiply(margin, 2))
    if slack.min() < 0:
        return None
    outermost = sorted(product(_STOPS, _STOPS), key=lambda at: -abs(at[0] - 0.5) - abs(at[1] - 0.5))
    for name, at in [*_named(), *(("", at) for at in outermost if anywhere)]:
        corner = slack * at + margin
        box = Bbox([corner - np.divide(margin, 2), corner + size + np.divide(margin, 2)])
        if not any(ink.touches(box) for ink in inks):
            return name or (float(corner[0]), float(corner[1]))
    return None
