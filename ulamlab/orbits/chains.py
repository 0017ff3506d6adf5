"""The search for the orbits of a chain of islands."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._kernels.cycles import product
from .cover import Cover

_RAYS, _SAMPLES, _TRIES = 24, 48, 6
_SOFTENINGS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.96)


class Family(NamedTuple):
    """Chains that go round the angle x or y, or round a fixed point."""

    turns: Callable[[ndarray], ndarray]  # how far round each point is
    rays: Callable[[ndarray, ndarray], ndarray]  # the point that is so far round, and so far out
    heights: ndarray  # the distances out at which to look
    axis: int | None  # the angle, if it is one
    counted: bool = False  # whether whole turns in a step are seen, and tell chains apart
    centre: Any = None  # the fixed point, if it is one


class Chain(NamedTuple):
    """Its orbits in their order round the way, each from its point within the first one's first gap."""

    orbits: ndarray
    ways: ndarray  # from each point to that of the next orbit


def families(cover: Cover, q: int) -> Iterator[Family]:
    corner, sizes = cover.corner, cover.sizes
    if cover.periods.any():
        axis = int(cover.periods[0] == 0)
        lowest = (cover.low - corner)[1 - axis] / sizes[1 - axis]
        shares = np.linspace(-0.01, 1.01, _SAMPLES)
        whole = lowest + shares * (cover.widths / sizes)[1 - axis]
        between = 0.5 + np.sinh(np.linspace(np.arcsinh(8 * whole[0] - 4), np.arcsinh(8 * whole[-1] - 4), _SAMPLES)) / 8
        yield Family(
            lambda points: points[..., axis] / sizes[axis],
            lambda turns, out: corner + sizes * np.stack(np.broadcast_arrays(turns, out)[:: 1 - 2 * axis], axis=-1),
            shares if whole[-1] < 1.02 and whole[0] > -0.02 else np.unique([*shares, *whole, *between]),
            axis,
            not cover.periods.all() and not cover.hides_turns,
        )
    mesh = corner + sizes * (np.stack(np.meshgrid(*[np.arange(48) + 0.5] * 2), axis=-1).reshape(-1, 1, 2) / 48)
    mesh, centres = (
        mesh[np.argsort(cover.distance(cover.image(mesh), mesh)[:, 0])[: 200 if q > 2 else 0]],
        list[ndarray](),
    )
    for centre in cover.wrapped(mesh[cover.close(mesh), 0]):
        if all(cover.distance(centre, other) > 1e-6 for other in centres) and len(centres) < 16:
            centres.append(centre)
            a, b, _, d = cover.jacobians(centre[None])[0, :2].ravel()
            if abs(a + d) < 2:
                yield _round(cover, centre, np.array([b, (d - a) / 2 + 1j * math.sqrt(1 - (a + d) ** 2 / 4)]))


def _round(cover: Cover, centre: ndarray, eigenvector: ndarray) -> Family:
    """In the coordinates in which the motion near the centre is a plain rotation, the way that it goes."""
    basis = np.array([eigenvector.real, -eigenvector.imag]) / abs(eigenvector).max() * cover.sizes
    inverse = np.linalg.inv(basis)

    def rays(turns: ndarray, out: ndarray) -> ndarray:
        place = 0.5 * out * np.exp(2j * np.pi * turns)
        return centre + np.stack([place.real, place.imag], axis=-1) @ basis

    def turns(points: ndarray) -> ndarray:
        return np.angle(cover.shortest(points - centre) @ inverse @ [1, 1j]) / math.tau

    return Family(turns, rays, np.geomspace(1e-4, 1.01, 3 * _SAMPLES), None, centre=centre)


def _excess(family: Family, starts: ndarray, ends: ndarray, rotation: float) -> ndarray:
    """By how much these steps turn more than the rotation number would have it, in all."""
    steps = family.turns(ends) - family.turns(starts) - rotation
    return (steps if family.counted else steps - np.rint(steps)).sum(axis=-1)


def _guesses(cover: Cover, family: Family, p: int, q: int) -> tuple[ndarray, ndarray]:
    """Orbits that turn p times in q steps, from along each ray, and their heights. The best closed come first."""
    turns, out = np.broadcast_arrays(np.arange(_RAYS)[:, None] / _RAYS, family.heights)

    def excess(orbits: ndarray) -> ndarray:
        return _excess(family, orbits[..., :-1, :], orbits[..., 1:, :], p / q)

    ahead = excess(cover.forward(family.rays(turns, out), q)) > 0
    ray, sample = (found[:: found.size // 1000 + 1] for found in np.nonzero(ahead[:, 1:] != ahead[:, :-1]))
    turns, inner, sign = (values[ray, sample, None] for values in (turns, out, ahead))
    width = np.diff(family.heights)[sample, None]
    for _ in range(3 + (q > 20) + (q > 100)):  # the first change of sign among sixteen, each time
        width = width / 16
        changed = (excess(cover.forward(family.rays(turns, inner + width * np.arange(1, 17)), q)) > 0) != sign
        inner = inner + width * changed.argmax(axis=1)[:, None]
    orbits = cover.forward(family.rays(turns, inner)[:, 0], q)
    heights = inner[:, 0] if family.axis is None else np.median(orbits / cover.sizes, axis=1)[:, 1 - family.axis]
    gaps = cover.distance(orbits[:, 0], orbits[:, -1]) / (heights if family.axis is None else 1)
    order = np.argsort(gaps)
    order = order[abs(excess(orbits[order])) < 0.1]  # the others straddle a jump
    return orbits[order, :-1], np.log(heights[order]) / 4 if family.axis is None else heights[order]


def _in_order(cover: Cover, family: Family, points: ndarray, p: int) -> bool:
    """Whether the points follow each other round as those of a rotation by p / q do."""
    q, turns = len(points), family.turns(points)
    gaps = (np.roll(turns, -pow(p, -1, q)) - turns + 1e-10) % 1  # the points of a cantorus all but coincide
    if abs(gaps.sum() - (q > 1)) > 0.1:
        return False
    hidden = family.axis is not None and not family.counted
    return hidden or bool(abs(_excess(family, points, cover.image(points), p / q)) < 0.1)


def _belongs(cover: Cover, family: Family, points: ndarray, p: int) -> bool:
    return cover.least_period(points) == len(points) and _in_order(cover, family, points, p)


def find(cover: Cover, family: Family, p: int, q: int) -> Iterator[Chain]:
    tried, found = list[float](), list[float]()
    for guess, level in zip(*_guesses(cover, family, p, q), strict=True):
        if sum(abs(level - other) < 0.06 for other in tried) >= _TRIES or any(abs(level - one) < 0.06 for one in found):
            continue
        if found and not _in_order(cover, family, guess, p):
            continue
        tried.append(level)
        even = guess.copy()  # a plain rotation, which is the better guess for an orbit that is very unstable
        if family.axis is not None:
            even[:] = guess[0] + cover.shortest(guess - guess[0]).mean(axis=0) * np.eye(2)[1 - family.axis]
            even[:, family.axis] += np.arange(q) * p / q * cover.sizes[family.axis]
        both = np.array([guess, even])
        for first in cover.wrapped(both[cover.close(both, settled=2e-5 / q)]):
            if _belongs(cover, family, first, p) and (chain := _walk(cover, family, first, p)):
                found.append(level)
                yield chain
                break
        if len(tried) > 8 * _TRIES or len(found) > 5 or (found and family.axis is None):
            return


def _walk(cover: Cover, family: Family, first: ndarray, p: int) -> Chain | None:
    """All the orbits between each point of the first and its neighbour. A chain of n copies has 2 n of them."""
    q, axis = len(first), family.axis
    neighbours = np.roll(first, -pow(p, -1, q), axis=0)
    gaps, span = (
        cover.shortest(neighbours - first),
        (family.turns(neighbours) - family.turns(first) + 1e-10) % 1 - 1e-10 + (q == 1),
    )
    if axis is not None:
        gaps[:, axis] = span * cover.sizes[axis]
    widest, found = span.argmax(), {0.0: first}

    def twist(points: ndarray) -> float:
        return 1.0 if axis is None else np.sign(cover.jacobians(points)[:, axis, 1 - axis].sum())

    own_twist = twist(first)  # a twin chain has the other
    for tries in (8, 31, 127, 509):
        before, guesses = len(found), first + ((np.arange(tries) + 0.5) / tries)[:, None, None] * gaps
        guesses = np.concatenate([[first + gaps / 2], guesses])
        if axis is None and tries > 8 and len(found) == 1:  # near a strong resonance the two orbits differ in size
            spokes = cover.shortest(guesses[:: tries // 8] - family.centre)
            guesses = np.concatenate([family.centre + factor * spokes for factor in 1.4 ** np.arange(-8, 9)])
        for points in cover.wrapped(guesses[cover.close(guesses, settled=2e-5 * span.max())]):
            shares = (family.turns(points) - family.turns(first[widest])) % 1 / span[widest]
            points, share = np.roll(points, widest - shares.argmin(), axis=0), float(shares.min())
            new = share < 1 and all(1e-4 < abs(share - other) < 1 - 1e-4 for other in found)
            if new and _belongs(cover, family, points, p) and twist(points) == own_twist:
                found[share] = points
        orbits = np.array([found[share] for share in sorted(found)])
        traces = np.array([np.trace(product(cover.jacobians(points))[0]) for points in orbits])
        if abs(traces - 2).max() < 1e-10:  # a whole curve of orbits, as far as can be told
            return None
        stable = traces < 2
        alternate = (stable != np.roll(stable, 1)).all()
        if (tries > 8 or q >= 20) and (len(found) == before or 4 * len(found) <= tries or (q >= 20 and not alternate)):
            break
    if not alternate:
        return None
    places = np.array([*sorted(found), 1])[:, None, None] * gaps
    offsets = places + cover.shortest(np.append(orbits, [neighbours], axis=0) - first - places)
    return Chain(orbits, np.diff(offsets, axis=0))


def follow_from_a_softer_map(cover: Cover, family: Family, p: int, q: int) -> Iterator[Chain]:
    """Very unstable chains. Part of the map is replaced by its mean twist, and is then put back little by little."""
    points = family.rays(*np.broadcast_arrays(np.arange(_RAYS) / _RAYS, family.heights[:, None]))
    advance = (cover.image(points) - points)[..., 0].mean(axis=1) / cover.sizes[0]
    excess, y = advance - p / q if family.counted else (advance - p / q + 0.5) % 1 - 0.5, points[:, 0, 1]
    for n in np.flatnonzero((excess[1:] * excess[:-1] <= 0) & (family.counted | (abs(np.diff(excess)) < 0.5)))[:2]:
        twist = (excess[n + 1] - excess[n]) / (y[n + 1] - y[n]) * cover.sizes[0]
        twisted = cover.changed(level=y[n], advance=advance[n] * cover.sizes[0], twist=twist)
        for softening in _SOFTENINGS:
            chain = next(find(twisted.changed(softening=softening), family, p, q), None)
            if chain and (chain := _hardened(twisted, family, chain, p, softening)):
                yield chain
                break


def _hardened(cover: Cover, family: Family, chain: Chain, p: int, softening: float) -> Chain | None:
    step, pace = 0.02, np.zeros_like(chain.orbits)
    for _ in range(400):
        step = min(step, softening)
        now, orbits = cover.changed(softening=softening - step), chain.orbits + step * pace
        if now.close(orbits).all() and all(_belongs(now, family, points, p) for points in orbits):
            moved = orbits - chain.orbits
            then = np.append(moved[1:], np.roll(moved[:1], -pow(p, -1, orbits.shape[1]), axis=1), axis=0)
            if abs((ways := chain.ways + then - moved) / cover.sizes).max(axis=(1, 2)).min() > 100 * cover.same_within:
                chain, pace, softening, step = Chain(orbits, ways), moved / step, softening - step, 1.5 * step
                if not softening:
                    return Chain(cover.wrapped(orbits), ways)
                continue
        if (step := step / 3) < 1e-5:
            break
    return None
