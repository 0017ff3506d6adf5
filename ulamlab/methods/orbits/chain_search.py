"""The search for the periodic orbits of a chain of islands p/q.

1. Rays are laid across the chains that go round an angle, or round a fixed point. Those chains are one `Family`.
2. On each ray, bisection finds where an orbit turns p times in q steps. Newton's method makes it periodic.
3. More guesses between the points of that orbit give the chain's other orbits.

A very unstable chain is found at a weaker kick, and is then continued to the true one.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..._kernels.periodic_orbits import monodromy_of
from .covering_map import CoveringMap
from .stability import distances_to_instability

# Where to look. Distances and heights are shares of the cover's sizes.
_RAYS = 24  # lines across a family's chains. A multiple of 2, 3 and 4, so that some lie on lines of symmetry.
_SAMPLES = 48  # heights along a ray, which puts several between a chain and its twin
_OVERHANG = 0.01  # of the rays beyond the ranges, so that a chain on the edge has a sample on either side
_EVEN_WITHIN = 1 / 8  # of the middle, samples of a loose range are evenly spaced. Further out they thin in proportion.
_MESH = 48  # points along each side of the mesh on which fixed points are sought, as fine as a ray's samples
_CENTRE_GUESSES = 200  # of the mesh's points, those that move least, start Newton's method: a dozen for each centre
_MOST_CENTRES = 16  # each costs a whole search, and a steep map has no end of them
_SAME_CENTRE = 1e-6  # far above the error of a fixed point, and far below the smallest chain round it
_SMALLEST = 1e-4  # distance out from a centre. The residues of a smaller chain are mostly lost in rounding.
_RADII = 3 * _SAMPLES  # from there to 1, so that each is 7% above the last

# Guesses.
_MOST_CROSSINGS = 1000  # are refined. In chaos the rotation crosses p / q between most samples.
_SECTIONS = 16  # into which a crossing's bracket is cut in each round
_ROUNDS = 3  # of that, which leave 1/4096 of it: near enough for Newton's method on a short orbit
_LONG = 20  # steps, from which an orbit stretches errors enough to need another round, and is costly to converge
_VERY_LONG = 100  # steps, from which it needs yet another
_STRAY_TURNS = 0.1  # allowed in a count of turns that should be whole. A wrong count is out by about 1.
_E_FOLDS = 4  # of the distance from a centre, which count as much as the whole height of a cylinder
_SAME_LEVEL = 0.06  # three samples: guesses whose heights are this near are taken to aim at one chain
_TRIES = 6  # at one level, after which it is taken to hold no chain
_MOST_TRIES = 8 * _TRIES  # at all levels, so that a refusal is quick
_MOST_CHAINS = 5  # beyond which the search ends. A twist map has one with a label, and a nontwist map two.

# The orbits of a chain.
_STEP_TOLERANCE = 2e-5  # of a gap between points: the largest last step of Newton's method, well within _SAME_ORBIT
_SAME_ORBIT = 1e-4  # of a gap. The most guesses that are tried in one are twenty times further apart.
_TIED = 1e-10  # turns by which points may be out of order from rounding. Those of a cantorus all but coincide.
_FEW_GUESSES = 8  # across a gap, which serve for a chain of one copy
_GUESSES = (_FEW_GUESSES, 31, 127, 509)  # then primes, so that they are in step with no number of copies
_GUESSES_AN_ORBIT = 4  # with this many for each orbit that was found, none is likely to have been missed
_SPOKES = 8  # of the guesses are also tried at other distances from the centre
_RADIAL_FACTORS = 1.4 ** np.arange(
    -8, 9
)  # those distances: from 1/15 to 15 times, in steps that Newton's method bridges
_FLAT_TRACE = 1e-10  # a trace that is this near to 2 is within the error of the slopes that Newton's method uses

# Continuation from a weaker kick.
_WEAKENINGS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.96)  # the least first, since the way back from it is the shortest
_STRONG_KICK = (
    2  # a step's trace less 2, which is up to K. From about K = 3 other ordered orbits of one rotation are born.
)
_TWINS = 2  # heights of the right mean rotation that are tried: a nontwist map has one on each side of its peak
_FIRST_STEP = 0.02  # of the weakening. It is small, since it is not yet known how fast the orbits move.
_GROWTH = 1.5  # of the step after a success
_CUT = 3  # after a failure. It is the larger, so that most steps succeed.
_LEAST_STEP = 1e-5  # a chain that needs a smaller one ends in a bifurcation
_MOST_STEPS = 400  # a bound on the time: eight times what the way takes if the first step never grows
_DISTINCT = 100  # times the cover's `same_point_within`. Two orbits that come nearer have fallen onto one.


class Family(NamedTuple):
    """Chains that go round the angle x or y, or round a fixed point."""

    turns: Callable[[ndarray], ndarray]  # how far round each point is
    rays: Callable[[ndarray, ndarray], ndarray]  # the point that is so far round, and so far out
    heights: ndarray  # the distances out at which to look
    axis: int | None  # the angle, if it is one
    counts_turns: bool = False  # whether whole turns in a step are seen, and tell chains apart
    centre: Any = None  # the fixed point, if it is one


class Chain(NamedTuple):
    """The orbits of a chain in their order along it. Each begins between two neighbouring points of the first."""

    orbits: ndarray
    chords: ndarray  # from each point to that of the next orbit


def families(cover: CoveringMap, q: int) -> Iterator[Family]:
    """First the chains round the map's angle, and then those round each elliptic fixed point."""
    corner = cover.corner
    sizes = cover.sizes
    if cover.periods.any():
        axis = cover.axis
        lowest = (cover.low - corner)[1 - axis] / sizes[1 - axis]
        shares = np.linspace(-_OVERHANG, 1 + _OVERHANG, _SAMPLES)
        whole = lowest + shares * (cover.widths / sizes)[1 - axis]
        ends = np.arcsinh((whole[[0, -1]] - 0.5) / _EVEN_WITHIN)
        between = 0.5 + np.sinh(np.linspace(ends[0], ends[1], _SAMPLES)) * _EVEN_WITHIN
        tight = whole[-1] < 1 + 2 * _OVERHANG and whole[0] > -2 * _OVERHANG
        yield Family(
            lambda points: points[..., axis] / sizes[axis],
            lambda turns, out: corner + sizes * np.stack(np.broadcast_arrays(turns, out)[:: 1 - 2 * axis], axis=-1),
            shares if tight else np.unique([*shares, *whole, *between]),
            axis,
            not cover.periods.all() and not cover.hides_turns,
        )
    if q <= 2:  # round a point, half a turn or a whole one makes no chain
        return
    cells = np.stack(np.meshgrid(*[np.arange(_MESH) + 0.5] * 2), axis=-1).reshape(-1, 1, 2)
    mesh = corner + sizes * (cells / _MESH)
    mesh = mesh[np.argsort(cover.distance(cover.image(mesh), mesh)[:, 0])[:_CENTRE_GUESSES]]
    centres = list[ndarray]()
    for centre in cover.wrapped(mesh[cover.converge(mesh), 0]):
        if all(cover.distance(centre, other) > _SAME_CENTRE for other in centres) and len(centres) < _MOST_CENTRES:
            centres.append(centre)
            a, b, _, d = cover.jacobians(centre[None])[0, :2].ravel()
            if abs(a + d) < 2:
                yield _family_round_centre(
                    cover, centre, np.array([b, (d - a) / 2 + 1j * math.sqrt(1 - (a + d) ** 2 / 4)])
                )


def _family_round_centre(cover: CoveringMap, centre: ndarray, eigenvector: ndarray) -> Family:
    """Turns are counted in the coordinates in which the motion near the centre is a plain forward rotation."""
    basis = np.array([eigenvector.real, -eigenvector.imag]) / abs(eigenvector).max() * cover.sizes
    inverse = np.linalg.inv(basis)

    def rays(turns: ndarray, out: ndarray) -> ndarray:
        place = 0.5 * out * np.exp(2j * np.pi * turns)
        return centre + np.stack([place.real, place.imag], axis=-1) @ basis

    def turns(points: ndarray) -> ndarray:
        return np.angle(cover.shortest(points - centre) @ inverse @ [1, 1j]) / math.tau

    return Family(turns, rays, np.geomspace(_SMALLEST, 1 + _OVERHANG, _RADII), None, centre=centre)


def _excess_turns(family: Family, starts: ndarray, ends: ndarray, rotation: float) -> ndarray:
    """By how much these steps turn more than the rotation number would have it, in all."""
    steps = family.turns(ends) - family.turns(starts) - rotation
    return (steps if family.counts_turns else steps - np.rint(steps)).sum(axis=-1)


def _guesses(cover: CoveringMap, family: Family, p: int, q: int) -> tuple[ndarray, ndarray]:
    """Orbits that turn p times in q steps, from each ray, and their heights. The most nearly periodic are first."""
    turns, out = np.broadcast_arrays(np.arange(_RAYS)[:, None] / _RAYS, family.heights)

    def excess(orbits: ndarray) -> ndarray:
        return _excess_turns(family, orbits[..., :-1, :], orbits[..., 1:, :], p / q)

    ahead = excess(cover.orbits(family.rays(turns, out), q)) > 0
    crossings = np.nonzero(ahead[:, 1:] != ahead[:, :-1])
    ray, sample = (found[:: found.size // _MOST_CROSSINGS + 1] for found in crossings)
    turns, inner, sign = (values[ray, sample, None] for values in (turns, out, ahead))
    width = np.diff(family.heights)[sample, None]
    for _ in range(_ROUNDS + (q > _LONG) + (q > _VERY_LONG)):  # the first change of sign, each time
        width = width / _SECTIONS
        starts = family.rays(turns, inner + width * np.arange(1, _SECTIONS + 1))
        changed = (excess(cover.orbits(starts, q)) > 0) != sign
        inner = inner + width * changed.argmax(axis=1)[:, None]
    orbits = cover.orbits(family.rays(turns, inner)[:, 0], q)
    heights = inner[:, 0] if family.axis is None else np.median(orbits / cover.sizes, axis=1)[:, 1 - family.axis]
    gaps = cover.distance(orbits[:, 0], orbits[:, -1]) / (heights if family.axis is None else 1)
    order = np.argsort(gaps)
    order = order[abs(excess(orbits[order])) < _STRAY_TURNS]  # the others straddle a jump
    return orbits[order, :-1], np.log(heights[order]) / _E_FOLDS if family.axis is None else heights[order]


def _is_well_ordered(cover: CoveringMap, family: Family, points: ndarray, p: int) -> bool:
    """Whether the points follow each other round as those of a rotation by p / q do."""
    q = len(points)
    turns = family.turns(points)
    gaps = (np.roll(turns, -pow(p, -1, q)) - turns + _TIED) % 1
    if abs(gaps.sum() - (q > 1)) > _STRAY_TURNS:
        return False
    hidden = family.axis is not None and not family.counts_turns
    return hidden or bool(abs(_excess_turns(family, points, cover.image(points), p / q)) < _STRAY_TURNS)


def _is_chain_orbit(cover: CoveringMap, family: Family, points: ndarray, p: int) -> bool:
    return cover.least_period(points) == len(points) and _is_well_ordered(cover, family, points, p)


def find_chains(cover: CoveringMap, family: Family, p: int, q: int) -> Iterator[Chain]:
    """The chains p/q of a family. A nontwist map can have several, at different heights."""
    tried = list[float]()
    found = list[float]()
    for guess, level in zip(*_guesses(cover, family, p, q), strict=True):
        tries = sum(abs(level - other) < _SAME_LEVEL for other in tried)
        if tries >= _TRIES or any(abs(level - other) < _SAME_LEVEL for other in found):
            continue
        if found and not _is_well_ordered(cover, family, guess, p):
            continue
        tried.append(level)
        even = guess.copy()  # a plain rotation, which is the better guess for an orbit that is very unstable
        if family.axis is not None:
            even[:] = guess[0] + cover.shortest(guess - guess[0]).mean(axis=0) * np.eye(2)[1 - family.axis]
            even[:, family.axis] += np.arange(q) * p / q * cover.sizes[family.axis]
        both = np.array([guess, even])
        for first in cover.wrapped(both[cover.converge(both, step_tolerance=_STEP_TOLERANCE / q)]):
            if _is_chain_orbit(cover, family, first, p) and (chain := _complete_chain(cover, family, first, p)):
                found.append(level)
                yield chain
                break
        if len(tried) > _MOST_TRIES or len(found) > _MOST_CHAINS or (found and family.axis is None):
            return


def _complete_chain(cover: CoveringMap, family: Family, first: ndarray, p: int) -> Chain | None:
    """All the orbits between each point of the first and its neighbour. A chain of n copies has 2 n of them."""
    q = len(first)
    axis = family.axis
    neighbours = np.roll(first, -pow(p, -1, q), axis=0)
    gaps = cover.shortest(neighbours - first)
    span = (family.turns(neighbours) - family.turns(first) + _TIED) % 1 - _TIED + (q == 1)
    if axis is not None:
        gaps[:, axis] = span * cover.sizes[axis]
    widest = span.argmax()
    found = {0.0: first}

    def twist(points: ndarray) -> float:
        return 1.0 if axis is None else np.sign(cover.jacobians(points)[:, axis, 1 - axis].sum())

    own_twist = twist(first)  # a twin chain has the other
    for tries in _GUESSES:
        before = len(found)
        guesses = first + ((np.arange(tries) + 0.5) / tries)[:, None, None] * gaps
        guesses = np.concatenate([[first + gaps / 2], guesses])
        again = tries > _FEW_GUESSES
        if axis is None and again and len(found) == 1:  # near a strong resonance the two orbits differ in size
            spokes = cover.shortest(guesses[:: tries // _SPOKES] - family.centre)
            guesses = np.concatenate([family.centre + factor * spokes for factor in _RADIAL_FACTORS])
        for points in cover.wrapped(guesses[cover.converge(guesses, step_tolerance=_STEP_TOLERANCE * span.max())]):
            shares = (family.turns(points) - family.turns(first[widest])) % 1 / span[widest]
            points = np.roll(points, widest - shares.argmin(), axis=0)
            share = float(shares.min())
            new = share < 1 and all(_SAME_ORBIT < abs(share - other) < 1 - _SAME_ORBIT for other in found)
            if new and _is_chain_orbit(cover, family, points, p) and twist(points) == own_twist:
                found[share] = points
        orbits = np.array([found[share] for share in sorted(found)])
        margins = np.array(
            [distances_to_instability(*monodromy_of(cover.jacobians(points))[:2])[0] for points in orbits]
        )
        if abs(margins).max() < _FLAT_TRACE:  # a whole curve of orbits, as far as can be told
            return None
        stable = margins > 0
        alternate = (stable != np.roll(stable, 1)).all()
        complete = len(found) == before or _GUESSES_AN_ORBIT * len(found) <= tries
        if (complete or not alternate) if q >= _LONG else (complete and again):
            break
    if not alternate:
        return None
    places = np.array([*sorted(found), 1])[:, None, None] * gaps
    offsets = places + cover.shortest(np.append(orbits, [neighbours], axis=0) - first - places)
    return Chain(orbits, np.diff(offsets, axis=0))


def is_strongly_kicked(cover: CoveringMap, chain: Chain) -> bool:
    """Whether the kick along a chain is so strong that its orbits may not be those of the weakly kicked chain."""
    a, _, _, d = cover.jacobians(chain.orbits)[..., :2, :].reshape(-1, 4).T
    return bool(abs(a + d - 2).max() > _STRONG_KICK)


def continue_from_weaker_kick(cover: CoveringMap, family: Family, p: int, q: int) -> Iterator[Chain]:
    """Find very unstable chains: replace part of the map by its mean twist, and put it back little by little."""
    points = family.rays(*np.broadcast_arrays(np.arange(_RAYS) / _RAYS, family.heights[:, None]))
    advance = (cover.image(points) - points)[..., 0].mean(axis=1) / cover.sizes[0]
    excess = advance - p / q if family.counts_turns else (advance - p / q + 0.5) % 1 - 0.5
    y = points[:, 0, 1]
    unbroken = family.counts_turns | (abs(np.diff(excess)) < 0.5)  # a jump of half a turn or more is the wrap
    for n in np.flatnonzero((excess[1:] * excess[:-1] <= 0) & unbroken)[:_TWINS]:
        twist = (excess[n + 1] - excess[n]) / (y[n + 1] - y[n]) * cover.sizes[0]
        twisted = cover.replace(level=y[n], advance=advance[n] * cover.sizes[0], twist=twist)
        for weakening in _WEAKENINGS:
            chain = next(find_chains(twisted.replace(weakening=weakening), family, p, q), None)
            if (
                chain
                and weakening < _WEAKENINGS[-1]
                and is_strongly_kicked(twisted.replace(weakening=weakening), chain)
            ):
                continue
            if chain and (chain := _continue_to_full_kick(twisted, family, chain, p, weakening)):
                yield chain
                break


def _continue_to_full_kick(cover: CoveringMap, family: Family, chain: Chain, p: int, weakening: float) -> Chain | None:
    step = _FIRST_STEP
    derivative = np.zeros_like(chain.orbits)
    for _ in range(_MOST_STEPS):
        step = min(step, weakening)
        now = cover.replace(weakening=weakening - step)
        orbits = chain.orbits + step * derivative
        if now.converge(orbits).all() and all(_is_chain_orbit(now, family, points, p) for points in orbits):
            moved = orbits - chain.orbits
            then = np.append(moved[1:], np.roll(moved[:1], -pow(p, -1, orbits.shape[1]), axis=1), axis=0)
            chords = chain.chords + then - moved
            if abs(chords / cover.sizes).max(axis=(1, 2)).min() > _DISTINCT * cover.same_point_within:
                chain = Chain(orbits, chords)
                derivative = moved / step
                weakening = weakening - step
                step = _GROWTH * step
                if not weakening:
                    return Chain(cover.wrapped(orbits), chords)
                continue
        if (step := step / _CUT) < _LEAST_STEP:
            break
    return None
