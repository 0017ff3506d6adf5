"""Chains of islands: their two orbits, and the flux through them (MacKay, Meiss and Percival 1984)."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError
from ...storage.files import Result
from ...systems.map import Map, check_map
from .chain_search import Chain, Family, continue_from_weaker_kick, families, find_chains, is_strongly_kicked
from .lifted_map import LiftedMap
from .periodic import PeriodicOrbit, make_periodic_orbit, warn_below_rounding
from .stability import distances_to_instability

_MAX_PERIOD = 1000
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True, eq=False, repr=False)
class Resonance(Result, kind="resonance"):
    """A chain of islands. Make one with `resonance`.

    Attributes
    ----------
    label : str
        Its rotation number "p/q": p turns in q steps.
    elliptic, hyperbolic : PeriodicOrbit
        The orbit of positive residue, even once it has become unstable, and the orbit of negative residue. Where area
        is not preserved, the first is born as a sink or a source.
    flux : float
        The area that crosses the whole chain each way in a step, in the map's units.
    """

    label: str
    elliptic: PeriodicOrbit
    hyperbolic: PeriodicOrbit
    area: float  # the flux, or NaN where there is none

    @property
    def flux(self) -> float:
        """The area that crosses the chain each way in a step."""
        if math.isnan(self.area):
            raise BadArgumentError(
                f"{self.elliptic.map!r} does not preserve area smoothly along the chain {self.label}, so no flux is "
                "defined. Use coordinates in which it does."
            )
        return self.area

    def __repr__(self) -> str:
        residues = f"residues {self.elliptic.residue:.6g} and {self.hyperbolic.residue:.6g}"
        return f"Resonance({self.elliptic.map!r}, {self.label}, {residues}, flux={self.area:.6g})"


def resonance(map: Map, label: str, *, near: Point | None = None) -> Resonance:
    """The chain "p/q", whose orbits turn p times in q steps. The label of a mode is accepted as it is.

    Several chains can share a label: some go round the map's angle, and some round a fixed point. The
    one nearest to `near` is taken. Without `near`, the least unstable chain round the angle is taken.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    label : str
        "p/q" in lowest terms, with q up to 1000. Whole turns count, so on a cylinder "2/1" is not "0/1".
    near : (float, float), optional
        A point near the chain. A mode's label hides whole turns, so a chain there that differs only by whole turns is
        taken too, and has its true label.

    Returns
    -------
    Resonance

    Examples
    --------
    >>> round(ul.resonance(ul.StandardMap(K=1), "0/1").flux, 6)
    0.050661
    """
    check_map(map)
    p, q = _parse_label(label)
    lift = LiftedMap.of(map)
    near_point = None if near is None else np.array(checks.pair("near", near))

    def rank(chain: Resonance) -> float:
        """Lower is better: the distance from `near`, or without it the difference of the two residues."""
        if near_point is None:
            return round((_signed_residue(chain.elliptic) - _signed_residue(chain.hyperbolic)) / 4, 9)
        return round(_distance_from(lift, np.vstack([chain.elliptic.points, chain.hyperbolic.points]), near_point), 9)

    def within_ranges(found: Iterable[Chain]) -> list[Chain]:
        return [chain for chain in found if lift.contains_orbit(chain.orbits.reshape(-1, 2))]

    near_enough = 0.1 / q  # a tenth of the spacing of the islands
    chains: list[Resonance] = []
    with np.errstate(all="ignore"):
        for family in families(lift, q):
            for name, turns in _candidate_turns(lift, family, p, q, near_point):
                found = within_ranges(find_chains(lift, family, turns, q))
                # Where whole turns are hidden, several true chains share a label, and a continuation finds only some.
                is_unique = family.counts_turns or lift.periods.all()
                if family.axis == 0 and (
                    not found or (is_unique and any(is_strongly_kicked(lift, one) for one in found))
                ):
                    continued = within_ranges(continue_from_weaker_kick(lift, family, turns, q))
                    found = continued if continued and near_point is None else continued + found
                candidates = [_resonance(lift, name, chain, near_point) for chain in found]
                chains += [one for one in candidates if name == f"{p}/{q}" or rank(one) < near_enough]
                chains.sort(key=rank)
                if chains and (near_point is None or rank(chains[0]) < near_enough):
                    break
            if chains and (near_point is None or rank(chains[0]) < near_enough):
                break
    if not chains:
        raise BadArgumentError(
            f"No chain {p}/{q} with isolated orbits was found within the ranges of {map!r}. It may not exist at these "
            "parameters, or have residues below rounding. If the portrait shows it, try periodic_orbit() from a point."
        )
    warn_below_rounding(chains[0].elliptic, chains[0].hyperbolic)
    return chains[0]


def _signed_residue(orbit: PeriodicOrbit) -> float:
    """Four times Greene's residue. At any determinant it has opposite signs on the two orbits of a chain."""
    return distances_to_instability(orbit.monodromy, orbit.determinant)[0]


def _distance_from(lift: LiftedMap, points: ndarray, near_point: ndarray) -> float:
    """The least distance between `near_point` and the points, where each also counts at its folded position."""
    targets = np.array([near_point, *lift.folded(near_point[None])])
    return float(np.nanmin(lift.distance(np.vstack([points, lift.folded(points)])[:, None], targets)))


def _candidate_turns(
    lift: LiftedMap, family: Family, p: int, q: int, near_point: ndarray | None
) -> list[tuple[str, int]]:
    """The chains of a family that a label may mean: each one's own label, and its turns in q steps."""
    label = f"{p}/{q}"
    is_proper = 0 <= p < q
    if family.axis is None:  # Round a centre 3/5 is the same chain as 2/5, unless the map also has an angle.
        return [(label, min(p, q - p))] if 0 < p < (q / 2 if lift.periods.any() else q) else []
    if not family.counts_turns:
        if abs(p) >= q and not lift.periods.all():
            raise BadArgumentError(
                f"label={label!r} counts whole turns, which the rule of {lift.map!r} hides by wrapping. Take the "
                f"wrapping out and give wrap=, or ask for '{p % q}/{q}' with near=."
            )
        return [(label, p % q)]
    candidates = [(label, p), (label, p - q)] if is_proper and p else [(label, p)]  # p / q is modulo 1.
    if is_proper and near_point is not None:  # A mode's label is modulo 1 too, so count the turns at the point.
        measured = float(np.diff(family.angle_of(lift.orbits(near_point, q)[[0, -1]]))[0])
        turns = p + q * round((measured - p) / q) if math.isfinite(measured) else p
        candidates += [(f"{turns}/{q}", turns)] if turns not in (p, p - q) or (turns and not p) else []
    return candidates


def _parse_label(label: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(-?\d{1,9})\s*/\s*(\d{1,9})\s*\??\s*", str(label))
    p, q = (int(match[1]), int(match[2])) if match else (0, 0)
    if not 0 < q <= _MAX_PERIOD or math.gcd(p, q) != 1:
        raise BadArgumentError(
            f"label={label!r:.40} names no chain. Give a fraction in lowest terms, such as '2/7', "
            f"with q up to {_MAX_PERIOD}."
        )
    return p, q


def _resonance(lift: LiftedMap, label: str, chain: Chain, near_point: ndarray | None) -> Resonance:
    """The result for a chain. If it has several copies of each orbit, the copies nearest to the point are given."""
    start = lift.low if near_point is None else near_point
    orbits = [make_periodic_orbit(lift, points, start) for points in chain.orbits]
    orbits.sort(key=lambda orbit: round(float(lift.distance(orbit.points[0], start)), 9))
    elliptic, hyperbolic = (
        next((one for one in orbits if sign * _signed_residue(one) > 0), orbits[0]) for sign in (1, -1)
    )
    # What goes up between one pair of orbits comes down between the next.
    return Resonance(label, elliptic, hyperbolic, sum(_flux(lift, *pair) for pair in zip(*chain, strict=True)) / 2)


def _flux(lift: LiftedMap, points: ndarray, chords: ndarray) -> float:
    """The area between a chord that joins two orbits and its q-th image, or NaN if the map does not keep area there.

    Area is kept, so it is the sum of the areas between each step's chord and the image of the chord before. Each of
    those areas is the integral of (x dy - y dx) / 2 along the image, by Gauss-Legendre quadrature.
    """
    samples = points[:, None] + chords[:, None] * np.append(0, np.append((_GAUSS_NODES + 1) / 2, 1))[:, None]
    images = np.cumsum(lift.shortest(np.diff(lift.image(samples), axis=1)), axis=1) / lift.scales
    with_errors = lift.jacobians(samples[:, 1:-1])
    chords = chords / lift.scales
    jacobians = with_errors[..., :2, :]
    error = 30 * with_errors[..., 2, :].max() * abs(with_errors).max()
    ends_match = abs(images[:, -1] - np.roll(chords, -1, axis=0)).max() < lift.same_point_within
    if not (ends_match and abs(np.linalg.det(jacobians) - 1).max() < 1e-6 + min(error, 1e-3)):
        return math.nan
    x, y = images[:, :-1].T
    dx, dy = np.einsum("pnij,pj->inp", jacobians, chords)
    return float(abs(_GAUSS_WEIGHTS @ (x * dy - y * dx).sum(axis=1)) / 4 * lift.scales.prod())
