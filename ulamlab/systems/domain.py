"""The rectangle of a map. It is all that holes, matrices, views and files need to know of the map."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError
from .grid import Grid

DEFAULT_LABELS = ("x", "y")


@dataclass(frozen=True)
class Domain:
    """A rectangle of the (x, y) plane, and what its edges mean."""

    x_range: Point
    y_range: Point
    orbit_start: Point  # a point of the chaotic component
    default_start: Point  # where the orbits of a decay start
    default_y_cut: float
    wrap: str | None = None  # the angles that the package wraps, or None if that is left to the rule
    open: bool = False  # whether a step off the rectangle is an escape
    labels: tuple[str, str] = DEFAULT_LABELS
    fold: str = ""  # how a symmetry folds the whole plane onto the rectangle, in words for the user
    fold_period: float = 0.0  # the period of y before the fold, or 0 if y has none
    has_top: bool = True  # False if the top of y_range only limits the grid, and not the orbits
    margin: float = 0.0  # how far orbits may go beyond the ends of a range, as a fraction of its width
    # In a domain that `unbounded` has made, the domain before it was widened.
    bounded: "Domain | None" = field(default=None, compare=False, repr=False)
    # Finds out which coordinates the rule wraps itself. It is called only when needed, since it runs the rule a lot.
    find_wraps: Callable[[], Mapping[str, bool | None]] = field(default=dict, compare=False, repr=False)

    @property
    def ranges(self) -> tuple[Point, Point]:
        return self.x_range, self.y_range

    @property
    def widths(self) -> Point:
        return self.x_range[1] - self.x_range[0], self.y_range[1] - self.y_range[0]

    @property
    def wrapped(self) -> ndarray:
        """For x and y, whether the package wraps that coordinate. `own_wraps` tells what the rule wraps itself."""
        return np.array([name in (self.wrap or "") for name in "xy"])

    @property
    def unbounded(self) -> "Domain":
        """The domain widened to wherever orbits may go beyond the grid."""
        x_margin, y_margin = (self.margin * np.array(self.widths) * ~self.wrapped).tolist()
        x_range = self.x_range[0] - x_margin, self.x_range[1] + x_margin
        y_range = self.y_range[0] - y_margin, self.y_range[1] + y_margin if self.has_top else 1e300
        return replace(self, x_range=x_range, y_range=y_range, has_top=True, margin=0.0, bounded=self)

    @cached_property
    def own_wraps(self) -> Mapping[str, bool | None]:
        """For x and y, whether the rule wraps it by itself, or None if that cannot be told."""
        return {"x": None, "y": None, **self.find_wraps()}

    def is_angle(self, coordinate: str) -> bool:
        """Whether "x" or "y" wraps round, with its range as the period."""
        if self.wrap is not None:
            return coordinate in self.wrap
        if (is_wrapped := self.own_wraps[coordinate]) is None:
            raise BadArgumentError(
                f"It cannot be told whether {coordinate} is an angle of this map. Say which coordinates are, as in "
                f"CustomMap(..., wrap='x'), with one period as their range, or give wrap=''."
            )
        return is_wrapped

    def grid(self, M: int) -> Grid:
        """M columns and M rows, or half as many rows where the plane is folded in half."""
        width, height = self.widths
        rows = M / 2 if self.fold else M
        return Grid(self.x_range[0], self.y_range[0], M / width, rows / height, M, int(rows + 0.5))

    def contains(self, x: ndarray, y: ndarray) -> ndarray:
        """Whether each point is on the grid."""
        return (x >= self.x_range[0]) & (x <= self.x_range[1]) & (y >= self.y_range[0]) & (y <= self.y_range[1])

    def check_point(self, name: str, value: Any) -> Point:
        x, y = checks.pair(name, value)
        (x_min, x_max), (y_min, y_max) = self.ranges
        if not (x_min <= x <= x_max and y_min <= y <= y_max):
            raise BadArgumentError(
                f"{name}=({x:g}, {y:g}) lies off the grid. "
                f"Choose x from {x_min:g} to {x_max:g} and y from {y_min:g} to {y_max:g}."
            )
        return x, y

    @property
    def periods(self) -> Point:
        """The periods of x and y before any fold, with 0 for a coordinate that is not an angle."""
        width, height = self.widths
        return width * self.is_angle("x"), self.fold_period or height * self.is_angle("y")


def make_domain(
    x_range: Any, y_range: Any, orbit_start: Any = None, wrap: Any = None, open: Any = False, labels: Any = None
) -> Domain:
    """Check a user's arguments. By default the start is the middle, and a closed map's hole is the lowest tenth."""
    if not (wrap is None or (isinstance(wrap, str) and "".join(sorted(wrap)) in ("", "x", "y", "xy"))):
        raise BadArgumentError(f"wrap={wrap!r} cannot be used. Give the angles: 'x', 'y', 'xy' or ''.")
    checks.instance("open", open, bool, "True or False")
    labels = DEFAULT_LABELS if labels is None else labels
    if not (isinstance(labels, tuple | list) and len(labels) == 2 and all(isinstance(label, str) for label in labels)):
        raise BadArgumentError(f"labels={labels!r:.60} cannot be used. Give the names of both axes, as in ('θ', 'p').")
    x_range = _check_range("x_range", x_range)
    y_range = _check_range("y_range", y_range)
    low, high = y_range
    tenth = 0.9 * low + 0.1 * high
    # Rounding makes the number short, but would spoil it in a tiny range.
    y_cut = low if open else round(tenth, 15) if high - low > 1e-9 else tenth
    start = (sum(x_range) / 2, sum(y_range) / 2) if orbit_start is None else checks.pair("orbit_start", orbit_start)
    return Domain(x_range, y_range, start, start, y_cut, wrap and "".join(sorted(wrap)), open, (labels[0], labels[1]))


def _check_range(name: str, value: Any) -> Point:
    low, high = checks.pair(name, value)
    if low >= high:
        raise BadArgumentError(f"{name}={value!r} is empty. Give (low, high) with low < high.")
    return low, high
