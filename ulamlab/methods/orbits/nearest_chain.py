"""The chain to which some orbits stick.

A label alone does not find it. It hides whole turns, twin chains share it, and on a map that turns the plane round,
as the web map does, the chain's period is a multiple of its q. So the islands are sought where the orbits are.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np
from numpy import ndarray

from ...checks import Point
from ...errors import BadArgumentError
from ...systems import Map
from .covering_map import CoveringMap
from .periodic import PeriodicOrbit, make_periodic_orbit
from .resonances import resonance

_MULTIPLES = 12  # of q, among which the period is sought
_NEAR = 0.15  # of the spacing of a chain's islands, within which orbits that stick to it pass one of its points
_LONGEST = 120
_ROUNDS = 24  # of a period, over which an orbit's returns are averaged


def nearest_chain(map: Map, label: str, points: Sequence[Point]) -> tuple[str, Point, int]:
    """The name by which `resonance` finds the chain, a point of it, and its period.

    The name is empty if only the islands' centres are to be had, by `periodic_orbit`.
    """
    map = map.noiseless
    cover = CoveringMap.of(map)
    stuck_points = np.array(points, float)
    turns = Fraction(label.rstrip("?"))
    with np.errstate(all="ignore"):
        found = [
            (_distance_to_orbit(cover, orbit, stuck_points), orbit)
            for orbit in _island_centres(cover, stuck_points, turns.denominator)
        ]
    if not found:
        raise BadArgumentError(f"No chain {label} was found where these orbits are.")
    # Long orbits lie nearer to anything by chance. A chain of period q is taken before the islands round its islands.
    of_period_q = [
        (distance, orbit)
        for distance, orbit in found
        if orbit.period == turns.denominator and distance * orbit.period < _NEAR
    ]
    orbit = min(of_period_q or found, key=lambda one: _rank(*one))[1]
    near = float(orbit.x[0]), float(orbit.y[0])
    with suppress(BadArgumentError):
        chain = resonance(map, label, near=near)
        if min(_distance_to_orbit(cover, one, orbit.points) for one in (chain.elliptic, chain.hyperbolic)) < 1e-6:
            return label.rstrip("?"), near, orbit.period
    return "", near, orbit.period


def _rank(distance: float, orbit: PeriodicOrbit) -> tuple[bool, bool, float]:
    """Near ones first, and of those the centres of islands."""
    return distance > _NEAR / 2, not 0 < orbit.residue < 1, distance * orbit.period


def _island_centres(cover: CoveringMap, points: ndarray, q: int) -> Iterator[PeriodicOrbit]:
    """Newton's method starts from the mean of each orbit's returns, which is its island's centre if it circles one."""
    for period in range(q, max(min(_MULTIPLES * q, _LONGEST), q) + 1, q):
        orbits = cover.orbits(points, period * _ROUNDS)[:, :-1].reshape(len(points), _ROUNDS, period, 2)
        offsets = cover.shortest(orbits - orbits[:, :1])
        guesses = np.concatenate([orbits[:, 0] + offsets.mean(axis=1), orbits[:, 0]])
        guesses = np.ascontiguousarray(guesses[np.isfinite(guesses).all(axis=(1, 2))])
        seen: list[ndarray] = []
        for cycle in cover.wrapped(guesses[cover.converge(guesses)]) if guesses.size else ():
            if all(cover.distance(cycle, other).min() > cover.same_point_within for other in seen):
                seen.append(cycle[0])
                with suppress(BadArgumentError):
                    if cover.contains_orbit(cycle) and cover.least_period(cycle) == period:
                        yield make_periodic_orbit(cover, cycle, cycle[0])


def _distance_to_orbit(cover: CoveringMap, orbit: PeriodicOrbit, points: ndarray) -> float:
    """Within what distance of the orbit a quarter of the points lie. The others may be on its mirror images."""
    own = np.vstack([orbit.points, cover.folded(orbit.points)])
    return float(np.quantile(np.nanmin(cover.distance(points[:, None], own), axis=1), 0.25))
