"""The positions of all tracks, end to end, and read a part at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError
from ..domain import DEFAULT_LABELS, Domain

TRACK_GAP = 2**31  # the ticks that are put between two tracks, so that no lag reaches from one to the next
CHUNK = 2**17  # the number of points that are read at a time


class Options(NamedTuple):
    """The arguments of `recorded_matrix` that say how to read the tracks."""

    x_range: Any = None
    y_range: Any = None
    wrap: Any = None
    columns: Any = None
    interval: Any = None
    open: Any = False
    timed: bool = True  # False if the points are only drawn. A table's times are then not read.

    def periods(self, is_longitude: bool) -> Point:
        """The periods of x and y, with 0 for a coordinate that is not an angle."""
        periods = [360.0 * is_longitude, 0.0]
        for axis, (name, span) in enumerate([("x", self.x_range), ("y", self.y_range)]):
            if isinstance(self.wrap, str) and name in self.wrap and not periods[axis]:
                if span is None:
                    raise BadArgumentError(f"wrap={self.wrap!r} needs the period of {name}. Give one as {name}_range.")
                periods[axis] = float(np.ptp(checks.pair(f"{name}_range", span)))
        return periods[0], periods[1]


@dataclass(frozen=True, eq=False)
class Samples:
    points: ndarray  # the user's own array of shape (track, time, 2), which may be a memory map
    ticks: ndarray | None = None  # each point's time in samples, ascending, where tracks are unequal or have gaps
    interval: float = 1.0  # the time between samples, in `unit`
    unit: str = "samples"
    labels: tuple[str, str] = DEFAULT_LABELS
    is_longitude: bool = False
    domain: Domain | None = None  # the map's domain, if the tracks are orbits of a map
    count: int = 0  # the number of tracks, if they come from a table

    @property
    def size(self) -> int:
        return self.points.shape[0] * self.length

    @property
    def length(self) -> int:
        return self.points.shape[1]

    def read(self, first: int, end: int) -> ndarray:
        """The points from `first` up to `end` of all tracks joined, as (x, y) rows. Masked values become NaN."""
        first_track, offset = divmod(first, self.length)
        last_track = (end - 1) // self.length
        if last_track == first_track:
            part = self.points[first_track, offset : offset + end - first]
        elif last_track == first_track + 1:
            join = np.ma.concatenate if np.ma.isMaskedArray(self.points) else np.concatenate
            part = join([self.points[first_track, offset:], self.points[last_track, : end - last_track * self.length]])
        else:
            part = self.points[first_track : last_track + 1].reshape(-1, 2)[offset : offset + end - first]
        part = np.ma.filled(part.astype(float), np.nan) if np.ma.isMaskedArray(part) else part
        return np.ascontiguousarray(part, float)

    def chunks(self, first: int, end: int) -> Iterator[ndarray]:
        return (self.read(start, min(start + CHUNK, end)) for start in range(first, end, CHUNK))

    def subsample(self, most: int) -> tuple[ndarray, ndarray]:
        """A row of x and a row of y for up to `most` points, and the number of each point's track.

        The choice is random, since a fixed stride could miss a phase of a periodic motion.
        """
        random = np.random.default_rng(0)
        indices = np.arange(self.size) if self.size <= most else np.sort(random.integers(self.size, size=most))
        tracks, times = np.divmod(indices, self.length)
        points = np.ma.filled(self.points[tracks, times].astype(float), np.nan)
        if self.ticks is not None:
            tracks = np.cumsum(np.diff(self.ticks, prepend=0) >= TRACK_GAP)[indices]
        is_finite = np.isfinite(points).all(axis=1)
        return points[is_finite].T, tracks[is_finite]


def longitude_range(samples: Samples) -> Point:
    """The range of longitudes. It begins after the widest gap, so that it cuts no group of tracks in two."""
    x = samples.points[..., 0][np.isfinite(samples.points[..., 0])]
    degrees = np.flatnonzero(np.bincount(np.floor(x).astype(np.int64) % 360, minlength=360))
    gaps = np.diff(degrees, prepend=degrees[-1] - 360)
    if gaps.max() < 10:
        return -180.0, 180.0
    west = (degrees[gaps.argmax()] + 180) % 360 - 180
    x = x - 360 * np.floor((x - west) / 360)
    return float(x.min()) - 1e-9, float(x.max()) + 1e-9  # the margin covers the rounding of a shift by 360
