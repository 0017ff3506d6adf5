"""Chains of islands: their two orbits, and the flux through them (MacKay, Meiss and Percival 1984)."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeGuard

import numpy as np
from numpy import ndarray

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError
from ..maps.base import Map, check_map
from ..runtime.files import Result
from .cover import Cover
from .periodic import PeriodicOrbit, closed, described, least_period

_LONGEST = 1000
_RAYS, _SAMPLES, _TRIES = 24, 48, 6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True, eq=False, repr=False)
class Resonance(Result, kind="resonance"):
    """`elliptic` is the orbit of positive residue, even once it has turned unstable."""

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


class _Family(NamedTuple):
    """Chains that go round the angle x or y, or round a fixed point."""

    turns: Callable[[ndarray], ndarray]  # how far round each point is
    rays: Callable[[ndarray, ndarray], ndarray]  # the point that is so far round, and a share of the way out
    axis: int | None  # the angle, if it is one


def resonance(map: Map, label: str, *, near: Point | None = None) -> Resonance:
    """The chain "p/q", whose orbits turn p times in q steps. The label of a mode will do as it is.

    Several chains can share a label: some go round the map's angle, and some round a fixed point. The
    one nearest to `near` is taken. Without it, it is the least unstable of those that go round the angle.
    """
    check_map(map)
    (p, q), cover = _fraction(label), Cover(map)
    spot = None if near is None else np.array(checks.pair("near", near))

    def rank(chain: Resonance) -> float:
        if spot is None:
            return round(chain.elliptic.residue - chain.hyperbolic.residue, 9)
        points, places = np.vstack([chain.elliptic.points, chain.hyperbolic.points]), [spot, *cover.folded(spot[None])]
        return round(np.nanmin(cover.distance(np.vstack([points, cover.folded(points)])[:, None], np.array(places))), 9)

    chains: list[Resonance] = []
    with np.errstate(all="ignore"):
        for family in _families(cover, q):
            chains = sorted([*chains, *_chains(cover, family, p, q, spot)], key=rank)
            if chains and (spot is None or rank(chains[0]) < 0.1 / q):
                break
    if not chains:
        raise BadArgumentError(
            f"No chain {p}/{q} with two isolated orbits was found in {map!r}. It may not exist at these parameters, "
            "or be too unstable to find. If the portrait shows it, try periodic_orbit() from a point of it."
        )
    return chains[0]


def _fraction(label: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(-?\d{1,9})\s*/\s*(\d{1,9})\s*\??\s*", str(label))
    p, q = (int(found[1]), int(found[2])) if found else (0, 0)
    if not 0 < q <= _LONGEST or math.gcd(p, q) != 1:
        raise BadArgumentError(
            f"label={label!r:.40} names no chain. Give a fraction in lowest terms, such as '2/7', "
            f"with q up to {_LONGEST}."
        )
    return p % q, q


def _families(cover: Cover, q: int) -> Iterator[_Family]:
    low, sizes = cover.low, cover.sizes
    if cover.periods.any():
        axis = int(cover.periods[0] == 0)
        yield _Family(
            lambda points: points[..., axis] / sizes[axis],
            lambda turns, out: low + sizes * np.stack(np.broadcast_arrays(turns, out)[:: 1 - 2 * axis], axis=-1),
            axis,
        )
    mesh = low + sizes * (np.stack(np.meshgrid(*[np.arange(24) + 0.5] * 2), axis=-1).reshape(-1, 2) / 24)
    centres: list[ndarray] = []
    for guess in mesh[np.argsort(cover.distance(cover.image(mesh), mesh))[: 16 * (q > 2)]]:
        if (
            any(cover.distance(guess, centre) < 0.1 for centre in centres)
            or (found := closed(cover, guess[None])) is None
        ):
            continue
        centre, (a, b, _, d) = found[0], (cover.jacobians(found)[0] * sizes / sizes[:, None]).ravel()
        if all(cover.distance(centre, other) > 1e-6 for other in centres):
            centres.append(centre)
            if abs(a + d) < 2:
                yield _round(cover, centre, np.array([b, (d - a) / 2 + 1j * math.sqrt(1 - (a + d) ** 2 / 4)]))


def _round(cover: Cover, centre: ndarray, eigenvector: ndarray) -> _Family:
    """In the coordinates in which the motion near the centre is a plain rotation, the way that it goes."""
    basis = np.array([eigenvector.real, -eigenvector.imag]) / abs(eigenvector).max() * cover.sizes
    inverse = np.linalg.inv(basis)

    def rays(turns: ndarray, out: ndarray) -> ndarray:
        place = (1e-3 + out) * 0.5 * np.exp(2j * np.pi * turns)
        return centre + np.stack([place.real, place.imag], axis=-1) @ basis

    return _Family(lambda points: np.angle(cover.shortest(points - centre) @ inverse @ [1, 1j]) / math.tau, rays, None)


def _excess(family: _Family, orbits: ndarray, rotation: float) -> ndarray:
    """By how much each orbit turns more than the rotation number would have it. Whole turns in a step do not count."""
    steps = np.diff(family.turns(orbits)) - rotation
    return (steps - np.rint(steps)).sum(axis=-1)


def _guesses(cover: Cover, family: _Family, p: int, q: int) -> tuple[ndarray, ndarray]:
    """Orbits that turn p times in q steps, from along each ray, and their heights. The best closed come first."""
    turns, out = np.broadcast_arrays(np.arange(_RAYS)[:, None] / _RAYS, np.linspace(-0.01, 1.01, _SAMPLES))

    def excess(turns: ndarray, out: ndarray) -> ndarray:
        return _excess(family, cover.forward(family.rays(turns, out), q), p / q)

    ahead = excess(turns, out) > 0
    ray, sample = np.nonzero(ahead[:, 1:] != ahead[:, :-1])
    turns, inner, width, sign = (
        turns[ray, sample, None],
        out[ray, sample, None],
        out[0, 1] - out[0, 0],
        ahead[ray, sample, None],
    )
    for _ in range(3 + (q > 20) + (q > 100)):  # the first change of sign among sixteen, each time
        width /= 16
        changed = (excess(turns, inner + width * np.arange(1, 17)) > 0) != sign
        inner = inner + width * changed.argmax(axis=1)[:, None]
    orbits = cover.forward(family.rays(turns, inner)[:, 0], q)
    order = np.argsort(cover.distance(orbits[:, 0], orbits[:, -1]))
    order = order[abs(_excess(family, orbits[order], p / q)) < 0.1]  # the others straddle a jump
    return orbits[order, :-1], np.median(orbits[order, :-1, 1 - (family.axis or 0)], axis=1) / cover.sizes[
        1 - (family.axis or 0)
    ]


def _in_order(family: _Family, points: ndarray, p: int) -> bool:
    """Whether the points follow each other round as those of a rotation by p / q do."""
    q = len(points)
    rank = np.argsort(np.argsort(family.turns(points) % 1))
    return bool((np.diff(rank) % q == p).all() and abs(_excess(family, points[np.arange(q + 1) % q], p / q)) < 0.1)


def _belongs(points: ndarray | None, cover: Cover, family: _Family, p: int) -> TypeGuard[ndarray]:
    return points is not None and least_period(cover, points) == len(points) and _in_order(family, points, p)


def _chains(cover: Cover, family: _Family, p: int, q: int, spot: ndarray | None) -> list[Resonance]:
    p = p if family.axis is not None else min(p, q - p)  # round a point, a turn has no sign
    chains, tried, found = list[Resonance](), list[float](), list[float]()
    for guess, level in zip(*_guesses(cover, family, p, q), strict=True):
        if sum(abs(level - other) < 0.06 for other in tried) >= _TRIES or any(
            abs(level - other) < 0.06 for other in found
        ):
            continue
        if chains and not _in_order(family, guess, p):
            continue
        tried.append(level)
        even = guess.copy()  # a plain rotation, which is the better guess for an orbit that is very unstable
        if family.axis is not None:
            even[:] = guess[0] + cover.shortest(guess - guess[0]).mean(axis=0) * np.eye(2)[1 - family.axis]
            even[:, family.axis] += np.arange(q) * p / q * cover.sizes[family.axis]
        for points in (guess, even):
            if pair := _pair(cover, family, points, p):
                chains.append(_resonance(cover, f"{p}/{q}", *pair, spot))
                found += [level] * (family.axis is not None)
                break
        if len(tried) > 4 * _TRIES or (chains and family.axis is None):
            break
    return chains


def _pair(cover: Cover, family: _Family, guess: ndarray, p: int) -> tuple[ndarray, ndarray] | None:
    """An orbit of the chain, and from each of its points the way to the next point of the other orbit."""
    q, first = len(guess), closed(cover, guess)
    if not _belongs(first, cover, family, p):
        return None
    gaps = cover.shortest(np.roll(first, -pow(p, -1, q), axis=0) - first)
    if family.axis is not None:
        gaps[:, family.axis] = gaps[:, family.axis] % cover.sizes[family.axis] + cover.sizes[family.axis] * (q == 1)
    sign = np.sign(described(cover, first, first[0]).residue)
    for share in (0.5, 0.25, 0.75):
        other = closed(cover, first + share * gaps)
        if _belongs(other, cover, family, p) and sign * described(cover, other, other[0]).residue < 0:
            return first, share * gaps + cover.shortest(other - first - share * gaps)
    return None


def _resonance(cover: Cover, label: str, points: ndarray, ways: ndarray, spot: ndarray | None) -> Resonance:
    start = cover.low if spot is None else spot
    orbits = (described(cover, cover.wrapped(one), start) for one in (points, points + ways))
    hyperbolic, elliptic = sorted(orbits, key=lambda orbit: orbit.residue)
    return Resonance(label, elliptic, hyperbolic, _flux(cover, points, ways))


def _flux(cover: Cover, points: ndarray, ways: ndarray) -> float:
    """The area between a chord that joins the two orbits and its q-th image.

    Area is kept, so it is the sum of the areas between each step's chord and the image of the chord before.
    """
    along = points[:, None] + ways[:, None] * np.append(0, np.append((_NODES + 1) / 2, 1))[:, None]
    images = np.cumsum(cover.shortest(np.diff(cover.image(along), axis=1)), axis=1)
    jacobians = cover.jacobians(along[:, 1:-1])
    joined = abs((images[:, -1] - np.roll(ways, -1, axis=0)) / cover.sizes).max() < 1e-8
    if not (joined and abs(np.linalg.det(jacobians) - 1).max() < 1e-6):
        return math.nan
    (x, y), (dx, dy) = images[:, :-1].T, np.einsum("pnij,pj->inp", jacobians, ways)
    return float(abs(_WEIGHTS @ (x * dy - y * dx).sum(axis=1)) / 4)
