"""A map without its fold, on the plane whose angles are known only up to whole periods. Points are rows of x and y."""

from copy import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy import ndarray

from ..._kernels import curves, cycles, plane
from ...runtime.observer import stop_if_cancelled
from ...systems import Map
from ...systems.angles import turning_axis
from ...systems.map import check_noiseless, rule_of
from .basin import basin_scales

_WORK = 20_000  # points that a kernel is given at a time, so that Ctrl-C is heard
# Newton's step goes 1/m of the way to a root of order m, and noise is at times a few times its mean.
BLURS = 10
_GHOST_WITHIN = 0.02  # of the sizes: the widest that a root of fifth order is smeared by a rule good to 1e-10


class Cover:
    def __init__(self, map: Map) -> None:
        self.map = map
        self.rule = map.probe
        self.periods = np.array(map.domain.periods)
        self.low, high = np.transpose([map.x_range, map.y_range])
        self.axis = turning_axis(map) or 0
        self.work = rule_of(map).default_size("points at a time", _WORK)
        self.widths = np.where(self.periods > 0, self.periods, high - self.low)
        sizes, noise = basin_scales(map)
        self.sizes = np.where(self.periods > 0, self.periods, self.widths if map.domain.fold else sizes)
        self.plane = plane.Plane(*np.concatenate([self.low, self.sizes, self.periods, [noise]]).tolist())
        self.closed_within = max(1e-11, 30 * self.plane.noise)
        self.same_within = max(1e-8, 3000 * self.plane.noise)
        # The part of the ranges, one size across, in which the map's start lies.
        self.corner = np.clip(map.default_start - self.sizes / 2, self.low, self.low + self.widths - self.sizes)

    @staticmethod
    def of(map: Map) -> "Cover":
        check_noiseless(map, "a periodic orbit, a manifold or a flux")
        return _known(map, map.rule.can_step)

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
        axis = self.axis
        points = self.corner + self.sizes * np.random.default_rng(0).random((256, 2))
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
        for first in range(0, len(flat), many := 20 * self.work // (steps + 1 + 20 * behind) + 1):
            plane.follow(self.rule, self.plane, flat[first : first + many], behind)
        return orbits

    def jacobians(self, points: ndarray) -> ndarray:
        """In shares of the sizes, each with a third row that holds the errors of its columns."""
        flat = np.ascontiguousarray(points).reshape(-1, 2)
        parts = [
            plane.jacobians(self.rule, self.plane, flat[n : n + self.work // 4])
            for n in range(0, len(flat), self.work // 4)
        ]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(*points.shape[:-1], 3, 2)

    def close(self, guesses: ndarray, settled: float = np.inf) -> ndarray:
        """Turn these guesses into periodic orbits, in place. Returns which have become one, to within `settled`."""
        n, q = guesses.shape[:2]
        many = self.work // (20 * q) + 1
        rounds = min(max(_WORK // q, 2), 40)
        left = np.empty((n, 2))
        for first in range(0, n, many):
            for _ in range(40 // rounds):
                left[first : first + many] = cycles.close(self.rule, self.plane, guesses[first : first + many], rounds)
                stop_if_cancelled()
        return (left[:, 0] < self.closed_within) & ~(left[:, 1] > settled)

    def closed(self, guess: ndarray) -> ndarray | None:
        """The points of a periodic orbit, or None."""
        points = np.array(guess[None], float, order="C")
        return self.wrapped(points[0]) if self.close(points)[0] else None

    def blurs(self, orbits: ndarray, jacobians: ndarray | None = None) -> ndarray:
        """How far each point of these orbits may be from the true one, along x and y, in shares of the sizes."""
        jacobians = self.jacobians(orbits) if jacobians is None else jacobians
        return cycles.blurs(self.rule, self.plane, np.ascontiguousarray(orbits), jacobians)

    def misses(self, orbits: ndarray) -> ndarray:
        """The most by which an image misses the next point, for each orbit."""
        return self.distance(self.image(orbits), np.roll(orbits, -1, axis=-2)).max(axis=-1)

    def is_stalled(self, orbits: ndarray, blurs: ndarray) -> ndarray:
        """Whether Newton's method gave up in a curved valley, short of the noise. Its step then understates the way."""
        return (blurs > self.same_within) & (self.misses(orbits) > 30 * self.plane.noise)

    def least_period(self, points: ndarray) -> int:
        """That of a shorter orbit, if these points cannot be told from it."""
        q = len(points)
        for d in (d for d in range(1, q // 2 + 1) if q % d == 0):
            apart = self.distance(points[d:], points[:-d]).max()
            if apart < self.same_within or (apart < _GHOST_WITHIN and self._is_ghost(points, d)):
                return d
        return q

    def _is_ghost(self, points: ndarray, period: int) -> bool:
        """Whether they are an orbit of this shorter period, smeared. At a bifurcation all points near one close.

        Each must lie within the other's blur. A weak chain has a wide blur too, but the centre that it circles has not.
        """
        rounds = points.reshape(-1, period, 2)
        offsets = self.shortest(rounds - rounds[0])
        if abs(offsets / self.sizes).max() > _GHOST_WITHIN:
            return False
        shorter = self.closed(rounds[0] + offsets.mean(axis=0))
        if shorter is None:
            return False
        repeated = np.tile(shorter, (len(rounds), 1))
        own, other = BLURS * abs(self.blurs(np.array([points, repeated]))).max(axis=(1, 2))
        reach = min(own, other * max(self.misses(points) / self.plane.noise, 1), _GHOST_WITHIN)
        return bool(self.distance(points, repeated).max() < reach)

    def folded(self, points: ndarray) -> ndarray:
        """Where the points are on the map's grid, or NaN if they are off it."""
        return curves.fold(self.rule, self.plane, np.ascontiguousarray(points))

    def holds(self, points: ndarray) -> bool:
        """Whether an orbit is one of the map's: on its grid, unless that only ends where the picture does."""
        return bool(self.map.domain.fold or np.isfinite(Cover.of(self.map.unbounded).folded(points)).all())


@lru_cache(16)
def _known(map: Map, runs: bool) -> Cover:
    return Cover(map)
