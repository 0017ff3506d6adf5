"""The lift of a map: the same map on the whole plane, without wrapping or folding. Points are rows (x, y)."""

from copy import copy
from functools import cached_property, lru_cache

import numpy as np
from numpy import ndarray

from ..._kernels import manifolds, periodic_orbits, plane
from ...runtime.observer import stop_if_cancelled
from ...systems import Map
from ...systems.angles import rotation_axis
from ...systems.map import check_noiseless, runnable_rule
from .basin import basin_scales

_POINTS_PER_CALL = 20_000  # A kernel gets this many points at a time, so that Ctrl-C can come between the calls.
_NEWTON_ITERATIONS = 40
# The true error of a point can be this many times its estimate. Newton's step goes only 1/m of the way to a root of
# order m, and a rounding error is at times a few times its mean.
ERROR_MARGIN = 10
# An orbit this near to a shorter one may only repeat it. This is the relative error of a root of fifth order, if the
# rule is good to 1e-10.
_REPETITION_WITHIN = 0.02


class LiftedMap:
    """Images, Jacobians and periodic orbits of a map. Distances are relative to its length `scales`."""

    def __init__(self, map: Map) -> None:
        self.map = map
        self.rule = map.probe
        self.periods = np.array(map.domain.periods)
        self.low, high = np.transpose([map.x_range, map.y_range])
        self.axis = rotation_axis(map) or 0
        self.points_per_call = runnable_rule(map).default_size("points at a time", _POINTS_PER_CALL)
        self.widths = np.where(self.periods > 0, self.periods, high - self.low)
        sizes, rounding_error = basin_scales(map)
        self.scales = np.where(self.periods > 0, self.periods, self.widths if map.domain.fold else sizes)
        self.plane = plane.Plane(*np.concatenate([self.low, self.scales, self.periods, [rounding_error]]).tolist())
        self.residual_tolerance = max(1e-11, 30 * self.plane.rounding_error)
        self.same_point_within = max(1e-8, 3000 * self.plane.rounding_error)
        # The lower left corner of a box of one length scale round the map's start, within the ranges.
        self.start_box_corner = np.clip(
            map.default_start - self.scales / 2, self.low, self.low + self.widths - self.scales
        )

    @staticmethod
    def of(map: Map) -> "LiftedMap":
        """The cached lift of a map, which must have no noise."""
        check_noiseless(map, "a periodic orbit, a manifold or a flux")
        return _cached_lift(map, map.rule.can_step)

    def replace(self, **fields: float) -> "LiftedMap":
        """A copy with other fields in its `plane`."""
        other = copy(self)
        other.plane = self.plane._replace(**{name: float(value) for name, value in fields.items()})
        other.scales = np.array([other.plane.x_size, other.plane.y_size])
        return other

    def rescaled_for(self, points: ndarray) -> "LiftedMap":
        """A copy whose scales suit the motion near these points. Under a weak kick that is far flatter than the map."""
        shear, kick = abs(self.jacobians(points)[:, [0, 1], [1, 0]]).sum(axis=0)
        flatness = float(np.sqrt(kick / shear)) if kick > 0 and shear > 0 else 1.0
        shrunk = self.scales * np.clip([4 / flatness, 4 * flatness], 1e-4, 1)
        return self.replace(
            x_size=shrunk[0], y_size=shrunk[1], rounding_error=self.plane.rounding_error * (self.scales / shrunk).max()
        )

    @cached_property
    def hides_turns(self) -> bool:
        """Whether the rule wraps its angle itself, so that whole turns cannot be counted."""
        axis = self.axis
        points = self.start_box_corner + self.scales * np.random.default_rng(0).random((256, 2))
        angles = (self.image(points)[:, axis] - self.low[axis]) / self.scales[axis]
        return not ((angles < -1e-9) | (angles > 1 + 1e-9)).any()

    def shortest(self, offsets: ndarray) -> ndarray:
        """The offsets, taken the short way round each angle."""
        return offsets - self.periods * np.rint(offsets / self.widths)

    def distance(self, a: ndarray, b: ndarray) -> ndarray:
        """The distance the short way round, relative to the sizes."""
        relative = self.shortest(a - b) / self.scales
        return np.hypot(relative[..., 0], relative[..., 1])

    def wrapped(self, points: ndarray) -> ndarray:
        """Wrap the angles. A point just below the lower end stays, so that x = 0 does not become 1."""
        return points - self.periods * np.floor((points - self.low) / self.widths + 1e-13)

    def is_inside(self, point: ndarray, margin: float) -> bool:
        """Whether the point is on the map's grid, with a margin that is relative to the sizes."""
        return bool(np.isfinite(self.folded(point + margin * self.scales * np.array([[1, 1], [-1, -1]]))).all())

    def image(self, points: ndarray) -> ndarray:
        return self.orbits(points, 1)[..., 1, :]

    def orbits(self, starts: ndarray, steps: int, behind: int = 0) -> ndarray:
        """Orbits, with time as the last axis but one. The last `behind` points are preimages of the start."""
        orbits = np.empty((*starts.shape[:-1], steps + 1, 2))
        orbits[..., 0, :] = starts
        flat = orbits.reshape(-1, steps + 1, 2)
        batch = 20 * self.points_per_call // (steps + 1 + 20 * behind) + 1  # A preimage counts as 20 steps.
        for first in range(0, len(flat), batch):
            plane.fill_orbits(self.rule, self.plane, flat[first : first + batch], behind)
        return orbits

    def jacobians(self, points: ndarray) -> ndarray:
        """Jacobians in units of the sizes. Each has a third row, with the errors of its two columns."""
        flat = np.ascontiguousarray(points).reshape(-1, 2)
        parts = [
            plane.jacobians(self.rule, self.plane, flat[n : n + self.points_per_call // 4])
            for n in range(0, len(flat), self.points_per_call // 4)
        ]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(*points.shape[:-1], 3, 2)

    def converge(self, guesses: ndarray, step_tolerance: float = np.inf) -> ndarray:
        """Run Newton's method on guesses of periodic orbits, in place. Returns which of them have converged."""
        n, q = guesses.shape[:2]
        batch = self.points_per_call // (20 * q) + 1
        iterations_per_call = min(max(_POINTS_PER_CALL // q, 2), _NEWTON_ITERATIONS)
        errors = np.empty((n, 2))
        for first in range(0, n, batch):
            part = slice(first, first + batch)
            for _ in range(_NEWTON_ITERATIONS // iterations_per_call):
                errors[part] = periodic_orbits.newton(self.rule, self.plane, guesses[part], iterations_per_call)
                stop_if_cancelled()
        residuals, last_steps = errors.T
        return (residuals < self.residual_tolerance) & ~(last_steps > step_tolerance)

    def converge_one(self, guess: ndarray) -> ndarray | None:
        """The points of the periodic orbit to which one guess converges, or None."""
        points = np.array(guess[None], float, order="C")
        return self.wrapped(points[0]) if self.converge(points)[0] else None

    def point_errors(self, orbits: ndarray, jacobians: ndarray | None = None) -> ndarray:
        """How far each point of these orbits may be from the true one, along x and y, relative to the sizes."""
        jacobians = self.jacobians(orbits) if jacobians is None else jacobians
        return periodic_orbits.point_errors(self.rule, self.plane, np.ascontiguousarray(orbits), jacobians)

    def residuals(self, orbits: ndarray) -> ndarray:
        """The most by which an image misses the next point, for each orbit."""
        return self.distance(self.image(orbits), np.roll(orbits, -1, axis=-2)).max(axis=-1)

    def is_stalled(self, orbits: ndarray, point_errors: ndarray) -> ndarray:
        """Whether Newton's method stopped short of the rounding error. Its last step then understates the error."""
        return (point_errors > self.same_point_within) & (self.residuals(orbits) > 30 * self.plane.rounding_error)

    def least_period(self, points: ndarray) -> int:
        """The number of points, or the period of a shorter orbit from which they cannot be distinguished."""
        q = len(points)
        for period in (d for d in range(1, q // 2 + 1) if q % d == 0):
            distance = self.distance(points[period:], points[:-period]).max()
            if distance < self.same_point_within or (
                distance < _REPETITION_WITHIN and self._repeats_shorter_orbit(points, period)
            ):
                return period
        return q

    def _repeats_shorter_orbit(self, points: ndarray, period: int) -> bool:
        """Whether the points are only an inexact repetition of an orbit of this shorter period.

        At a bifurcation every point near such an orbit seems periodic. Each of the two orbits must lie within the error
        of the other: a weak chain has a large error too, but the centre that it circles has not.
        """
        repeats = points.reshape(-1, period, 2)
        offsets = self.shortest(repeats - repeats[0])
        if abs(offsets / self.scales).max() > _REPETITION_WITHIN:
            return False
        shorter = self.converge_one(repeats[0] + offsets.mean(axis=0))
        if shorter is None:
            return False
        repeated = np.tile(shorter, (len(repeats), 1))
        own_error, shorter_error = ERROR_MARGIN * abs(self.point_errors(np.array([points, repeated]))).max(axis=(1, 2))
        tolerance = min(
            own_error, shorter_error * max(self.residuals(points) / self.plane.rounding_error, 1), _REPETITION_WITHIN
        )
        return bool(self.distance(points, repeated).max() < tolerance)

    def folded(self, points: ndarray) -> ndarray:
        """Where the points are on the map's grid, or NaN if they are off it."""
        return manifolds.fold(self.rule, self.plane, np.ascontiguousarray(points))

    def contains_orbit(self, points: ndarray) -> bool:
        """Whether an orbit belongs to the map: it stays within the ranges, unless those only bound the picture."""
        return bool(self.map.domain.fold or np.isfinite(LiftedMap.of(self.map.unbounded).folded(points)).all())


@lru_cache(16)
def _cached_lift(map: Map, can_step: bool) -> LiftedMap:
    """A map from a file equals its original but cannot step, so `can_step` is part of the cache's key."""
    return LiftedMap(map)
