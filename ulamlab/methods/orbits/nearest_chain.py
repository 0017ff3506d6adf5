"""The chain to which some orbits stick.

A label p/q alone does not identify the chain. The label hides whole turns, and two chains can have the same label. On a
map that rotates the plane, as the web map does, the chain's period is a multiple of q. So the islands are sought where
the orbits are.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np
from numpy import ndarray

from ...checks import Point
from ...errors import BadArgumentError
from ...systems import Map
from .lifted_map import LiftedMap
from .periodic import PeriodicOrbit, make_periodic_orbit
from .resonances import resonance

_MAX_MULTIPLE = 12  # The period is sought among q, 2 q, ... up to this multiple.
_STICKING_DISTANCE = 0.15  # Orbits that stick to a chain pass within this fraction of the spacing of its islands.
_MAX_PERIOD = 120
_RETURNS = 24  # An orbit's position is averaged over this many periods.


def nearest_chain(map: Map, label: str, points: Sequence[Point]) -> tuple[str, Point, int]:
    """The label, a point and the period of the chain to which the orbits through `points` stick.

    The label is empty if `resonance` does not find that chain. `periodic_orbit` then still finds the islands' centres.
    """
    map = map.noiseless
    lift = LiftedMap.of(map)
    stuck_points = np.array(points, float)
    q = Fraction(label.rstrip("?")).denominator
    with np.errstate(all="ignore"):
        found = [
            (_distance_to_orbit(lift, orbit, stuck_points), orbit) for orbit in _island_centres(lift, stuck_points, q)
        ]
    if not found:
        raise BadArgumentError(f"No chain {label} was found where these orbits are.")
    # Long orbits lie nearer to anything by chance. A chain of period q is taken before the islands round its islands.
    of_period_q = [(distance, one) for distance, one in found if one.period == q and distance * q < _STICKING_DISTANCE]
    orbit = min(of_period_q or found, key=lambda one: _rank(*one))[1]
    near = float(orbit.x[0]), float(orbit.y[0])
    with suppress(BadArgumentError):
        chain = resonance(map, label, near=near)
        if min(_distance_to_orbit(lift, one, orbit.points) for one in (chain.elliptic, chain.hyperbolic)) < 1e-6:
            return label.rstrip("?"), near, orbit.period
    return "", near, orbit.period


def _rank(distance: float, orbit: PeriodicOrbit) -> tuple[bool, bool, float]:
    """A sort key that puts near orbits first, and among those the stable ones, which are the centres of islands."""
    return distance > _STICKING_DISTANCE / 2, not 0 < orbit.residue < 1, distance * orbit.period


def _island_centres(lift: LiftedMap, points: ndarray, q: int) -> Iterator[PeriodicOrbit]:
    """The periodic orbits near the points, with periods that are multiples of q.

    Newton's method starts from the mean of each orbit's returns, which is its island's centre if it circles one.
    """
    for period in range(q, max(min(_MAX_MULTIPLE * q, _MAX_PERIOD), q) + 1, q):
        orbits = lift.orbits(points, period * _RETURNS)[:, :-1].reshape(len(points), _RETURNS, period, 2)
        offsets = lift.shortest(orbits - orbits[:, :1])
        guesses = np.concatenate([orbits[:, 0] + offsets.mean(axis=1), orbits[:, 0]])
        guesses = np.ascontiguousarray(guesses[np.isfinite(guesses).all(axis=(1, 2))])
        seen: list[ndarray] = []
        for cycle in lift.wrapped(guesses[lift.converge(guesses)]) if guesses.size else ():
            if all(lift.distance(cycle, other).min() > lift.same_point_within for other in seen):
                seen.append(cycle[0])
                with suppress(BadArgumentError):
                    if lift.contains_orbit(cycle) and lift.least_period(cycle) == period:
                        yield make_periodic_orbit(lift, cycle, cycle[0])


def _distance_to_orbit(lift: LiftedMap, orbit: PeriodicOrbit, points: ndarray) -> float:
    """The distance from the orbit within which a quarter of the points lie. The rest may be on its mirror images."""
    orbit_points = np.vstack([orbit.points, lift.folded(orbit.points)])
    return float(np.quantile(np.nanmin(lift.distance(points[:, None], orbit_points), axis=1), 0.25))
