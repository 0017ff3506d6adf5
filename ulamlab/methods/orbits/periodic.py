"""Periodic orbits, by Newton's method on all their points at once."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels.periodic_orbits import monodromy_of
from ...checks import Point
from ...errors import BadArgumentError, ConvergenceWarning
from ...runtime.observer import warn
from ...storage.files import Result, array
from ...systems.map import Map, check_map, runnable_rule
from .lifted_map import LiftedMap
from .manifolds import branches
from .stability import AREA_KEPT_WITHIN, distances_to_instability, residue

_MAX_PERIOD = 10_000
_SIGNIFICANCE = 10  # Two numbers are distinct if they differ by this many errors.
_NEGLIGIBLE_ERROR = 300  # An error of the points below this many rounding errors hardly changes the Jacobians.
_LINEAR_SHIFT = 1e-4  # The trace is taken to be linear in shifts of the orbit up to this, relative to the sizes.


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicOrbit(Result, kind="periodic orbit"):
    """A cycle of a map. Make one with `periodic_orbit`.

    Attributes
    ----------
    x, y : array
        Its points, not folded by a symmetry. Each angle is within its period, modulo which the orbit closes.
    period : int
        In steps.
    residue, residue_error : float
        A number that is between 0 and 1 exactly if the orbit is stable, and its error, which comes from rounding and
        from the errors of the points. Where area is preserved it is Greene's (2 - trace) / 4.
    stability : {"elliptic", "sink", "source", "saddle", "marginal"}
        What the orbits near it do. It is marginal if a multiplier cannot be told from 1 or -1.
    multipliers : array
        The eigenvalues of the Jacobian of a whole period.
    """

    map: Map
    x: ndarray = array("point")
    y: ndarray = array("point")
    monodromy: ndarray = array("row", "column")  # the Jacobian of a whole period, from the first point
    determinant: float = 1.0  # the product of the steps' determinants, since the monodromy loses it to rounding
    residue_error: float = math.nan

    @property
    def period(self) -> int:
        return self.x.size

    @property
    def points(self) -> ndarray:
        return np.column_stack([self.x, self.y])

    @property
    def residue(self) -> float:
        """Between 0 and 1 exactly if the orbit is stable, and Greene's (2 - trace) / 4 where area is preserved.

        At any determinant it is 0 where a multiplier is 1, and 1 where one is -1. A source has NaN.
        """
        return residue(self.monodromy, self.determinant)

    @property
    def stability(self) -> Literal["elliptic", "sink", "source", "saddle", "marginal"]:
        """What the orbits near it do. It is marginal if a multiplier cannot be told from 1 or -1."""
        if self.is_saddle:
            return "saddle"
        margin = min(abs(one) for one in distances_to_instability(self.monodromy, self.determinant))
        if margin < _SIGNIFICANCE * 4 * self.residue_error < np.inf:
            return "marginal"
        if math.isnan(self.residue):
            return "source"
        if not 0 < self.residue < 1:
            return "marginal"
        return "sink" if self.determinant < 1 - AREA_KEPT_WITHIN else "elliptic"

    @property
    def multipliers(self) -> ndarray:
        """The eigenvalues of the monodromy, the larger first. The orbit is stable if no modulus is above 1."""
        half_trace = np.trace(self.monodromy) / 2
        root = abs(half_trace) if abs(half_trace) > 1e100 else np.emath.sqrt(half_trace**2 - self.determinant)
        larger = half_trace + (-root if half_trace < 0 and np.isreal(root) else root)
        return np.array([larger, self.determinant / larger if larger else 0])

    def manifold(self, kind: Literal["stable", "unstable"], length: float) -> ndarray:
        """Both branches at each point, folded onto the map's grid.

        A branch may be shorter than `length`, since it ends on a sink, a source, another saddle, a wall or a
        singularity of the map. The whole branch is then returned, and a `ConvergenceWarning` says where it ends.

        Parameters
        ----------
        kind : {"stable", "unstable"}
            Which manifold.
        length : float
            The arc length of each branch, with ds² = dx² + dy² in the map's units.

        Returns
        -------
        array
            Rows of x and y, with a row of NaN at each break.
        """
        return self._manifold(kind, length, warn_of_ends=True)

    def _manifold(self, kind: str, length: float, *, warn_of_ends: bool) -> ndarray:
        if kind not in ("stable", "unstable"):
            raise BadArgumentError(f"kind={kind!r} is unknown. Choose 'stable' or 'unstable'.")
        length = checks.number("length", length, 1e-300)
        larger, smaller = self.multipliers
        if not self.is_saddle:
            raise BadArgumentError(
                f"{self!r} is not a saddle, so it has no manifolds. Take a saddle from periodic_orbits(), or a chain's "
                ".hyperbolic orbit."
            )
        own, other = (smaller, larger) if kind == "stable" else (larger, smaller)
        lift = LiftedMap.of(self.map).rescaled_for(self.points)
        # By the Cayley-Hamilton theorem, both columns lie along the wanted eigenvector. The longer is more exact.
        columns = self.monodromy / larger - other / larger * np.eye(2)
        direction = columns[:, np.hypot(*columns / lift.scales[:, None]).argmax()]
        return branches(lift, self.points, direction, length, float(own), warn_of_ends=warn_of_ends)

    @property
    def is_saddle(self) -> bool:
        larger, smaller = abs(self.multipliers)
        marginal = (
            abs(np.trace(self.monodromy)) - abs(1 + self.determinant) < _SIGNIFICANCE * 4 * self.residue_error < np.inf
        )
        return bool(larger > 1 + 1e-7 and smaller < 1 - 1e-7 and not marginal)

    def __repr__(self) -> str:
        start = f"({self.x[0]:.6g}, {self.y[0]:.6g})"
        return f"PeriodicOrbit({self.map!r}, period={self.period}, through {start}, {stability_text(self, 6)})"


def stability_text(orbit: PeriodicOrbit, digits: int) -> str:
    """An orbit's kind and its residue, as text. Where area changes, the multipliers follow."""
    parts = [orbit.stability, *([] if math.isnan(orbit.residue) else [f"residue {orbit.residue:.{digits}g}"])]
    if abs(orbit.determinant - 1) > AREA_KEPT_WITHIN:
        parts.append("multipliers {:.4g} and {:.4g}".format(*orbit.multipliers))
    return ", ".join(parts)


def periodic_orbit(map: Map, near: Point, period: int) -> PeriodicOrbit:
    """The orbit of this period that Newton's method finds from a point. It begins nearest to that point.

    All its points are corrected together, so a long or unstable orbit converges too. A residue that cannot be told
    from 0, as at a bifurcation or on a whole curve of orbits, comes with a `ConvergenceWarning`.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    near : (float, float)
        A point near the orbit, in the map's units.
    period : int
        Its least period, up to 1e4 steps.

    Returns
    -------
    PeriodicOrbit

    Examples
    --------
    >>> round(ul.periodic_orbit(ul.StandardMap(K=1), (0.01, 0.49), 2).residue, 9)
    0.25
    """
    check_map(map)
    found = _search(LiftedMap.of(map), checks.pair("near", near), checks.count("period", period, 1, _MAX_PERIOD))
    warn_below_rounding(found)
    return found


def _search(lift: LiftedMap, near: Point, period: int) -> PeriodicOrbit:
    """The orbit of this least period to which Newton's method converges from the point."""
    start = np.array(near)
    least = 0  # the least period of the last orbit that was found
    # The first guess goes half forward and half backward from the point, which takes the square root of the factor by
    # which an error grows. The second guess goes all forward.
    for behind in dict.fromkeys((period // 2, 0)):
        points = lift.converge_one(lift.orbits(start, period - 1, behind))
        if points is not None and lift.contains_orbit(points) and (least := lift.least_period(points)) == period:
            return make_periodic_orbit(lift, points, start)
    if least:
        raise BadArgumentError(
            f"From near={near} the search for period={period} ends on an orbit of period {least}, which divides it. "
            "Start nearer to the orbit that you mean, which may not exist at these parameters."
        )
    raise BadArgumentError(
        f"From near={near} the search for an orbit of period={period} does not converge within the ranges. "
        "Start nearer to it, or use resonance() for a chain."
    )


def nearest_orbit(map: Map, near: Point, longest: int = 16) -> PeriodicOrbit:
    """The orbit with the least product of distance and period, among the orbits that are found from a point."""
    lift = LiftedMap.of(map)
    found = []
    for period in range(1, longest + 1):
        with suppress(BadArgumentError):
            found.append(_search(lift, near, period))
    if not found:
        raise BadArgumentError(f"No orbit of period up to {longest} was found from there. Try nearer to an island.")
    return min(found, key=lambda orbit: orbit.period * float(lift.distance(orbit.points[0], np.array(near))))


def make_periodic_orbit(lift: LiftedMap, points: ndarray, start: ndarray) -> PeriodicOrbit:
    """The result for these converged points, beginning with the point that is nearest to `start`."""
    first = int(lift.distance(points, start).argmin())
    points = np.concatenate([points[first:], points[:first]])
    jacobians = lift.jacobians(points)
    monodromy, determinant, trace_error = monodromy_of(jacobians)
    if not math.isfinite(monodromy.sum()):
        raise BadArgumentError(
            f"The orbit of period={len(points)} is too unstable for its residue to be a number. Choose a shorter one."
        )
    trace_error += _trace_error(lift, points, jacobians)
    if AREA_KEPT_WITHIN < abs(determinant - 1) < min(_SIGNIFICANCE * _determinant_error(lift, jacobians), 0.01):
        determinant = 1.0  # Otherwise a coarse integrator would make every island's centre a sink or a source.
    if abs(determinant - 1) > AREA_KEPT_WITHIN and 0 < residue(monodromy, determinant) < 1:
        trace_error *= 2 / (1 + determinant)  # the residue of a sink changes that much faster with the trace
    monodromy *= lift.scales[:, None] / lift.scales  # into the map's units
    return PeriodicOrbit(lift.map, points[:, 0].copy(), points[:, 1].copy(), monodromy, determinant, trace_error / 4)


def _determinant_error(lift: LiftedMap, jacobians: ndarray) -> float:
    """The error of the monodromy's determinant, from the errors of the Jacobians and of a flow's integrator."""
    column_sizes = abs(jacobians[:, :2]).sum(axis=1)
    column_errors = jacobians[:, 2]
    return float((column_sizes[:, ::-1] * column_errors).sum()) + len(jacobians) * runnable_rule(lift.map).area_error


def _trace_error(lift: LiftedMap, points: ndarray, jacobians: ndarray) -> float:
    """By how much the trace changes within the error of the points. At a bifurcation that is the whole residue."""
    point_error = lift.point_errors(points[None], jacobians[None])[0]
    largest = abs(point_error).max()
    if not _NEGLIGIBLE_ERROR * lift.plane.rounding_error < largest < math.inf:
        return 0.0
    shift = point_error * lift.scales * min(_LINEAR_SHIFT / largest, 1)
    above, below = (np.trace(monodromy_of(lift.jacobians(points + side * shift))[0]) for side in (1, -1))
    bend = abs(above + below - 2 * np.trace(monodromy_of(jacobians)[0])) if lift.is_stalled(points, largest) else 0
    return float((abs(above - below) + bend) * max(min(largest, 1) / _LINEAR_SHIFT, 1))


def is_below_rounding(orbit: PeriodicOrbit) -> bool:
    """Whether the residue cannot be distinguished from 0."""
    return abs(orbit.residue) < _SIGNIFICANCE * orbit.residue_error < math.inf


def warn_below_rounding(*orbits: PeriodicOrbit) -> None:
    """Warn once, of the first orbit whose residue cannot be told from 0."""
    if orbit := next(filter(is_below_rounding, orbits), None):
        warn(
            f"The residue {orbit.residue:.1g} of this orbit of period {orbit.period} is below rounding: all that is "
            f"known is that it is under {_SIGNIFICANCE * orbit.residue_error:.1g}. The orbit may be at a bifurcation, "
            "or one of a whole curve. Take other parameters, such as a stronger kick, or a shorter orbit.",
            ConvergenceWarning,
        )
