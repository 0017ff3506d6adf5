"""A map without its fold, on the plane whose angles are known only up to whole periods. Points are rows of x and y."""

from copy import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy import ndarray

from .._kernels import curves, cycles, plane
from ..maps import Map
from ..runtime.progress import stop_if_cancelled

_WORK = 20_000  # points that a kernel is given at a time, so that Ctrl-C is heard


class Cover:
    def __init__(self, map: Map) -> None:
        self.map, self.rule, self.periods = map, map.probe, np.array(map.periods)
        self.low, high = np.transpose([map.x_range, map.y_range])
        self.widths = np.where(self.periods > 0, self.periods, high - self.low)
        self.sizes = np.where(self.periods > 0, self.periods, self.widths if map.keeps_area else map.scales.sizes)
        self.plane = plane.Plane(*np.concatenate([self.low, self.sizes, self.periods, [map.scales.noise]]).tolist())
        self.closed_within = max(1e-11, 30 * self.plane.noise)
        self.same_within = max(1e-8, 3000 * self.plane.noise)
        # The part of the ranges, one size across, in which the map's start lies.
        self.corner = np.clip(map.default_start - self.sizes / 2, self.low, self.low + self.widths - self.sizes)

    @staticmethod
    def of(map: Map) -> "Cover":
        return _known(map, map.runs)

    def changed(self, **fields: Any) -> "Cover":
        """With other fields of its plane."""
        other = copy(self)
        other.plane = self.plane._replace(**{name: float(value) for name, value in fields.items()})
        other.sizes = np.array(other.plane[2:4])
        return other

    def balanced(self, points: ndarray) -> "Cover":
        """With sizes that suit the motion round these points, where a weak kick makes it far flatter than the map."""
        shear, kick = abs(self.jacobians(points)[:, [0, 1], [1, 0]]).sum(axis=0)
        flatness = float(np.sqrt(kick / shear)) if kick > 0 < shear else 1.0
        shrunk = self.sizes * np.clip([4 / flatness, 4 * flatness], 1e-4, 1)
        return self.changed(x_size=shrunk[0], y_size=shrunk[1], noise=self.plane.noise * (self.sizes / shrunk).max())

    @cached_property
    def hides_turns(self) -> bool:
        """Whether the rule wraps its first angle itself, so that whole turns cannot be counted."""
        axis, points = int(self.periods[0] == 0), self.corner + self.sizes * np.random.default_rng(0).random((256, 2))
        shares = (self.image(points)[:, axis] - self.low[axis]) / self.sizes[axis]
        return not ((shares < -1e-9) | (shares > 1 + 1e-9)).any()

    def shortest(self, offsets: ndarray) -> ndarray:
        return offsets - self.periods * np.rint(offsets / self.widths)

    def distance(self, a: ndarray, b: ndarray) -> ndarray:
        """As a share of the sizes."""
        shares = self.shortest(a - b) / self.sizes
        return np.hypot(shares[..., 0], shares[..., 1])

    def wrapped(self, points: ndarray) -> ndarray:
        """Into the ranges. A hair below the lower end stays there, so that x = 0 does not turn into 1."""
        return points - self.periods * np.floor((points - self.low) / self.widths + 1e-13)

    def is_inside(self, point: ndarray, margin: float) -> bool:
        return bool(np.isfinite(self.folded(point + margin * self.sizes * np.array([[1, 1], [-1, -1]]))).all())

    def image(self, points: ndarray) -> ndarray:
        return self.forward(points, 1)[..., 1, :]

    def forward(self, starts: ndarray, steps: int, behind: int = 0) -> ndarray:
        """Orbits, with time as the last axis but one. The last `behind` points are those before the start."""
        orbits = np.empty((*starts.shape[:-1], steps + 1, 2))
        orbits[..., 0, :], flat = starts, orbits.reshape(-1, steps + 1, 2)
        for first in range(0, len(flat), many := 20 * _WORK // (steps + 1 + 20 * behind) + 1):
            plane.follow(self.rule, self.plane, flat[first : first + many], behind)
        return orbits

    def jacobians(self, points: ndarray) -> ndarray:
        """In shares of the sizes, each with a third row that holds the errors of its columns."""
        flat = np.ascontiguousarray(points).reshape(-1, 2)
        parts = [
            plane.jacobians(self.rule, self.plane, flat[n : n + _WORK // 4]) for n in range(0, len(flat), _WORK // 4)
        ]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(*points.shape[:-1], 3, 2)

    def close(self, guesses: ndarray, settled: float = np.inf) -> ndarray:
        """Turn these guesses into periodic orbits, in place. Returns which have become one, to within `settled`."""
        n, q = guesses.shape[:2]
        many, rounds, left = _WORK // (20 * q) + 1, min(max(_WORK // q, 2), 40), np.empty((n, 2))
        for first in range(0, n, many):
            for _ in range(40 // rounds):
                left[first : first + many] = cycles.close(self.rule, self.plane, guesses[first : first + many], rounds)
                stop_if_cancelled()
        return (left[:, 0] < self.closed_within) & ~(left[:, 1] > settled)

    def closed(self, guess: ndarray) -> ndarray | None:
        """The points of a periodic orbit, or None."""
        points = np.array(guess[None], float, order="C")
        return self.wrapped(points[0]) if self.close(points)[0] else None

    def least_period(self, points: ndarray) -> int:
        q = len(points)
        divisors = (d for d in range(1, q // 2 + 1) if q % d == 0)
        return next((d for d in divisors if self.distance(points[d:], points[:-d]).max() < self.same_within), q)

    def folded(self, points: ndarray) -> ndarray:
        """Where the points are on the map's grid, or NaN if they are off it."""
        return curves.fold(self.rule, self.plane, np.ascontiguousarray(points))

    def holds(self, points: ndarray) -> bool:
        """Whether an orbit is one of the map's: on its grid, unless that only ends where the picture does."""
        return bool(np.isfinite(Cover.of(self.map.unbounded).folded(points)).all()) if self.map.has_edges else True


@lru_cache(16)
def _known(map: Map, runs: bool) -> Cover:
    return Cover(map)
