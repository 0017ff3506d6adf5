"""The search for the periodic orbits of a chain of islands p/q.

1. The chains that go round one angle, or round one fixed point, are a `Family`. Lines called *rays* are laid across
   them. A *height* is a position along a ray, and a *gap* lies between two neighbouring points of an orbit.
2. On each ray, bisection finds where an orbit turns p times in q steps. Newton's method makes it periodic.
3. More guesses between the points of that orbit give the chain's other orbits.

A very unstable chain is found at a weaker kick, and is then continued to the true kick.

A *twin* is a second chain with the same p/q, which a nontwist map has at another height. A chain has n *copies* if it
is made of n stable and n unstable orbits. Neighbouring points of an orbit are `pow(p, -1, q)` steps apart.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._kernels.periodic_orbits import monodromy_of
from .lifted_map import LiftedMap
from .stability import distances_to_instability

# Where to look. Distances and heights are relative to the map's length scales, `LiftedMap.scales`.
_RAYS = 24  # A multiple of 2, 3 and 4, so that some rays lie on lines of symmetry.
_HEIGHTS_PER_RAY = 48  # Several samples then lie between a chain and its twin.
_OVERHANG = 0.01  # Rays reach this far beyond the ranges, so that a chain on the edge has a sample on either side.
_EVEN_SPACING_WITHIN = 1 / 8  # On a very wide range, samples further than this from the middle thin out in proportion.
_MESH_SIDE = 48  # Fixed points are sought on a square mesh that is as fine as a ray's samples.
_CENTRE_GUESSES = 200  # The mesh points that move least start Newton's method. This gives a dozen for each centre.
_MAX_CENTRES = 16  # Each centre costs a whole search, and a steep map has very many.
_SAME_CENTRE_WITHIN = 1e-6  # Far above the error of a fixed point, and far below the smallest chain round it.
_MIN_RADIUS = 1e-4  # The residues of a smaller chain round a centre are mostly lost in rounding.
_RADII_PER_RAY = 3 * _HEIGHTS_PER_RAY  # From _MIN_RADIUS to 1, each radius is then 7% above the last.

# Guesses. A crossing is a place on a ray where the rotation number passes p / q.
_MAX_CROSSINGS = 1000  # In chaos there is a crossing between most samples, and not all can be refined.
_SUBDIVISIONS = 16  # Each refinement cuts the bracket round a crossing into this many parts.
_REFINEMENTS = 3  # These leave 1/4096 of the bracket, which is near enough for Newton's method on a short orbit.
_LONG_PERIOD = 20  # A longer orbit stretches errors enough to need another refinement, and is costly to converge.
_VERY_LONG_PERIOD = 100  # A longer orbit needs a further refinement.
_TURNS_TOLERANCE = 0.1  # A count of turns may miss a whole number by this much. A wrong count is out by about 1.
_E_FOLDS_PER_LEVEL = 4  # Round a centre, a factor e^4 in the radius counts as much as the whole height of a cylinder.
_SAME_LEVEL_WITHIN = 0.06  # Guesses within three samples of each other are taken to aim at one chain.
_TRIES_PER_LEVEL = 6  # After this many failures a level is taken to hold no chain.
_MAX_TRIES = 8 * _TRIES_PER_LEVEL  # The limit over all levels keeps a refusal quick.
_MAX_CHAINS = 5  # The search ends beyond this number. A twist map has one chain with a label, and a nontwist map two.

# The orbits of a chain. The two tolerances are fractions of a gap.
_STEP_TOLERANCE = 2e-5  # The last step of Newton's method must be well within _SAME_ORBIT_WITHIN.
_SAME_ORBIT_WITHIN = 1e-4  # The densest guesses are twenty times further apart.
_ORDER_TOLERANCE = 1e-10  # Rounding may disorder points by this many turns. The points of a cantorus all but coincide.
_FEW_GUESSES = 8  # This many across a gap serve for a chain of one copy.
_GUESS_COUNTS = (_FEW_GUESSES, 31, 127, 509)  # Primes, so that the guesses are in step with no number of copies.
_GUESSES_PER_ORBIT = 4  # With this many for each orbit that was found, no orbit is likely to have been missed.
_SPOKES = 8  # This many of the guesses are also tried at other distances from the centre.
_RADIAL_FACTORS = 1.4 ** np.arange(-8, 9)  # From 1/15 to 15 times the distance, in steps that Newton's method bridges.
_TRACE_TOLERANCE = 1e-10  # A trace this near to 2 is within the error of the Jacobians that Newton's method uses.

# Continuation from a weaker kick. A weakening is the fraction of the map that is replaced by a plain twist.
_WEAKENINGS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.96)  # The least comes first, since the way back from it is the shortest.
# A kick is measured by |trace - 2| of one step, which is up to K on the standard map. From about K = 3, other
# well-ordered orbits with the same rotation number are born.
_STRONG_KICK = 2
_MAX_TWINS = 2  # A nontwist map has the wanted mean rotation at one height on each side of its peak.
_FIRST_STEP = 0.02  # The first change of the weakening is small, since it is not yet known how fast the orbits move.
_STEP_GROWTH = 1.5  # A success multiplies the step by this factor.
_STEP_REDUCTION = 3  # A failure divides the step by this factor. It exceeds the growth, so that most steps succeed.
_MIN_STEP = 1e-5  # A chain that needs a smaller step ends in a bifurcation.
_MAX_STEPS = 400  # Eight times as many as the continuation takes if the first step never grows.
_MIN_SEPARATION = 100  # Two orbits that are nearer than this multiple of `same_point_within` have merged.


class Family(NamedTuple):
    """Chains that go round the angle x or y, or round a fixed point, and coordinates that suit them."""

    angle_of: Callable[[ndarray], ndarray]  # gives each point's angle, in turns
    point_at: Callable[[ndarray, ndarray], ndarray]  # gives the point with an angle and a height
    heights: ndarray  # the heights at which each ray is sampled
    axis: int | None  # 0 for chains round x, 1 for chains round y, and None for chains round a fixed point
    counts_turns: bool = False  # whether whole turns in a step are seen, and tell chains apart
    centre: ndarray | None = None  # the fixed point, if the chains go round one


class Chain(NamedTuple):
    """The orbits of a chain in their order along it. Each begins between two neighbouring points of the first."""

    orbits: ndarray  # of shape (orbits, q, 2)
    chords: ndarray  # the vector from each point to the corresponding point of the next orbit


def families(lift: LiftedMap, q: int) -> Iterator[Family]:
    """First the chains round the map's angle, and then those round each elliptic fixed point."""
    corner = lift.start_box_corner
    sizes = lift.scales
    if lift.periods.any():
        axis = lift.axis
        lowest = (lift.low - corner)[1 - axis] / sizes[1 - axis]
        # Heights across one length scale, across the whole range, and at spacings that grow from one to the other.
        narrow = np.linspace(-_OVERHANG, 1 + _OVERHANG, _HEIGHTS_PER_RAY)
        wide = lowest + narrow * (lift.widths / sizes)[1 - axis]
        ends = np.arcsinh((wide[[0, -1]] - 0.5) / _EVEN_SPACING_WITHIN)
        graded = 0.5 + np.sinh(np.linspace(ends[0], ends[1], _HEIGHTS_PER_RAY)) * _EVEN_SPACING_WITHIN
        range_is_narrow = wide[-1] < 1 + 2 * _OVERHANG and wide[0] > -2 * _OVERHANG
        order = -1 if axis else 1  # The angle is the first coordinate, or the second.
        yield Family(
            lambda points: points[..., axis] / sizes[axis],
            lambda angle, height: corner + sizes * np.stack(np.broadcast_arrays(angle, height)[::order], axis=-1),
            narrow if range_is_narrow else np.unique([*narrow, *wide, *graded]),
            axis,
            not lift.periods.all() and not lift.hides_turns,
        )
    if q <= 2:  # round a point, half a turn or a whole one makes no chain
        return
    cells = np.stack(np.meshgrid(*[np.arange(_MESH_SIDE) + 0.5] * 2), axis=-1).reshape(-1, 1, 2)
    mesh = corner + sizes * (cells / _MESH_SIDE)
    mesh = mesh[np.argsort(lift.distance(lift.image(mesh), mesh)[:, 0])[:_CENTRE_GUESSES]]
    centres = list[ndarray]()
    for centre in lift.wrapped(mesh[lift.converge(mesh), 0]):
        is_new = all(lift.distance(centre, other) > _SAME_CENTRE_WITHIN for other in centres)
        if is_new and len(centres) < _MAX_CENTRES:
            centres.append(centre)
            a, b, _, d = lift.jacobians(centre[None])[0, :2].ravel()
            if abs(a + d) < 2:
                eigenvector = np.array([b, (d - a) / 2 + 1j * math.sqrt(1 - (a + d) ** 2 / 4)])
                yield _family_round_centre(lift, centre, eigenvector)


def _family_round_centre(lift: LiftedMap, centre: ndarray, eigenvector: ndarray) -> Family:
    """The chains round a centre, in the coordinates in which the motion near it is a plain forward rotation."""
    basis = np.array([eigenvector.real, -eigenvector.imag]) / abs(eigenvector).max() * lift.scales
    inverse = np.linalg.inv(basis)

    def point_at(angle: ndarray, radius: ndarray) -> ndarray:
        offset = 0.5 * radius * np.exp(2j * np.pi * angle)
        return centre + np.stack([offset.real, offset.imag], axis=-1) @ basis

    def angle_of(points: ndarray) -> ndarray:
        return np.angle(lift.shortest(points - centre) @ inverse @ [1, 1j]) / math.tau

    return Family(angle_of, point_at, np.geomspace(_MIN_RADIUS, 1 + _OVERHANG, _RADII_PER_RAY), None, centre=centre)


def _excess_turns(family: Family, starts: ndarray, ends: ndarray, rotation: float) -> ndarray:
    """The sum, over the steps from `starts` to `ends`, of the angle's advance less `rotation`, in turns."""
    steps = family.angle_of(ends) - family.angle_of(starts) - rotation
    return (steps if family.counts_turns else steps - np.rint(steps)).sum(axis=-1)


def _guesses(lift: LiftedMap, family: Family, p: int, q: int) -> tuple[ndarray, ndarray]:
    """Orbits from the rays that turn p times in q steps, and their levels. The most nearly periodic come first.

    An orbit's *level* is its median height round an angle, or the scaled logarithm of its radius round a centre.
    """
    angles, ray_heights = np.broadcast_arrays(np.arange(_RAYS)[:, None] / _RAYS, family.heights)

    def excess(orbits: ndarray) -> ndarray:
        return _excess_turns(family, orbits[..., :-1, :], orbits[..., 1:, :], p / q)

    is_ahead = excess(lift.orbits(family.point_at(angles, ray_heights), q)) > 0
    crossings = np.nonzero(is_ahead[:, 1:] != is_ahead[:, :-1])
    ray, sample = (index[:: index.size // _MAX_CROSSINGS + 1] for index in crossings)
    angles, lower, starts_ahead = (values[ray, sample, None] for values in (angles, ray_heights, is_ahead))
    width = np.diff(family.heights)[sample, None]
    # Narrow each bracket to the part in which the excess first changes its sign.
    for _ in range(_REFINEMENTS + (q > _LONG_PERIOD) + (q > _VERY_LONG_PERIOD)):
        width = width / _SUBDIVISIONS
        starts = family.point_at(angles, lower + width * np.arange(1, _SUBDIVISIONS + 1))
        changed = (excess(lift.orbits(starts, q)) > 0) != starts_ahead
        lower = lower + width * changed.argmax(axis=1)[:, None]
    orbits = lift.orbits(family.point_at(angles, lower)[:, 0], q)
    heights = lower[:, 0] if family.axis is None else np.median(orbits / lift.scales, axis=1)[:, 1 - family.axis]
    closing_errors = lift.distance(orbits[:, 0], orbits[:, -1]) / (heights if family.axis is None else 1)
    order = np.argsort(closing_errors)
    order = order[abs(excess(orbits[order])) < _TURNS_TOLERANCE]  # The others straddle a jump of the angle.
    return orbits[order, :-1], np.log(heights[order]) / _E_FOLDS_PER_LEVEL if family.axis is None else heights[order]


def _is_well_ordered(lift: LiftedMap, family: Family, points: ndarray, p: int) -> bool:
    """Whether the points lie in the same cyclic order as the points of a rigid rotation by p / q."""
    q = len(points)
    angles = family.angle_of(points)
    gaps = (np.roll(angles, -pow(p, -1, q)) - angles + _ORDER_TOLERANCE) % 1
    if abs(gaps.sum() - (q > 1)) > _TURNS_TOLERANCE:
        return False
    turns_are_hidden = family.axis is not None and not family.counts_turns
    return turns_are_hidden or bool(abs(_excess_turns(family, points, lift.image(points), p / q)) < _TURNS_TOLERANCE)


def _is_chain_orbit(lift: LiftedMap, family: Family, points: ndarray, p: int) -> bool:
    return lift.least_period(points) == len(points) and _is_well_ordered(lift, family, points, p)


def find_chains(lift: LiftedMap, family: Family, p: int, q: int) -> Iterator[Chain]:
    """The chains p/q of a family. A nontwist map can have several, at different heights."""
    tried_levels = list[float]()
    found_levels = list[float]()
    for guess, level in zip(*_guesses(lift, family, p, q), strict=True):
        tries = sum(abs(level - other) < _SAME_LEVEL_WITHIN for other in tried_levels)
        if tries >= _TRIES_PER_LEVEL or any(abs(level - other) < _SAME_LEVEL_WITHIN for other in found_levels):
            continue
        if found_levels and not _is_well_ordered(lift, family, guess, p):
            continue
        tried_levels.append(level)
        rigid = guess.copy()  # A rigid rotation is the better guess for an orbit that is very unstable.
        if family.axis is not None:
            rigid[:] = guess[0] + lift.shortest(guess - guess[0]).mean(axis=0) * np.eye(2)[1 - family.axis]
            rigid[:, family.axis] += np.arange(q) * p / q * lift.scales[family.axis]
        both = np.array([guess, rigid])
        for first in lift.wrapped(both[lift.converge(both, step_tolerance=_STEP_TOLERANCE / q)]):
            if _is_chain_orbit(lift, family, first, p) and (chain := _complete_chain(lift, family, first, p)):
                found_levels.append(level)
                yield chain
                break
        if len(tried_levels) > _MAX_TRIES or len(found_levels) > _MAX_CHAINS or (found_levels and family.axis is None):
            return


def _complete_chain(lift: LiftedMap, family: Family, first: ndarray, p: int) -> Chain | None:
    """The chain of the orbit `first`, or None if its orbits are not isolated, or some are missing.

    The other orbits are sought in the gaps of the first, from more and more guesses.
    """
    q = len(first)
    axis = family.axis
    neighbours = np.roll(first, -pow(p, -1, q), axis=0)
    gaps = lift.shortest(neighbours - first)
    differences = family.angle_of(neighbours) - family.angle_of(first)
    gap_angles = (differences + _ORDER_TOLERANCE) % 1 - _ORDER_TOLERANCE + (q == 1)
    if axis is not None:
        gaps[:, axis] = gap_angles * lift.scales[axis]
    widest = gap_angles.argmax()
    found = {0.0: first}  # the orbits, by their position in the widest gap, from 0 to 1

    def twist(points: ndarray) -> float:
        return 1.0 if axis is None else np.sign(lift.jacobians(points)[:, axis, 1 - axis].sum())

    first_twist = twist(first)  # A twin chain has the opposite sign.
    for count in _GUESS_COUNTS:
        known = len(found)
        guesses = first + ((np.arange(count) + 0.5) / count)[:, None, None] * gaps
        guesses = np.concatenate([[first + gaps / 2], guesses])
        is_retry = count > _FEW_GUESSES
        # Near a strong resonance the two orbits round a centre differ in size.
        if family.centre is not None and is_retry and len(found) == 1:
            spokes = lift.shortest(guesses[:: count // _SPOKES] - family.centre)
            guesses = np.concatenate([family.centre + factor * spokes for factor in _RADIAL_FACTORS])
        converged = lift.converge(guesses, step_tolerance=_STEP_TOLERANCE * gap_angles.max())
        for points in lift.wrapped(guesses[converged]):
            positions = (family.angle_of(points) - family.angle_of(first[widest])) % 1 / gap_angles[widest]
            points = np.roll(points, widest - positions.argmin(), axis=0)
            position = float(positions.min())
            is_new = all(_SAME_ORBIT_WITHIN < abs(position - other) < 1 - _SAME_ORBIT_WITHIN for other in found)
            if position < 1 and is_new and _is_chain_orbit(lift, family, points, p) and twist(points) == first_twist:
                found[position] = points
        orbits = np.array([found[position] for position in sorted(found)])
        monodromies = (monodromy_of(lift.jacobians(points)) for points in orbits)
        margins = np.array([distances_to_instability(matrix, determinant)[0] for matrix, determinant, _ in monodromies])
        if abs(margins).max() < _TRACE_TOLERANCE:  # The orbits seem to fill a whole curve.
            return None
        stable = margins > 0
        alternate = (stable != np.roll(stable, 1)).all()  # Stable and unstable orbits alternate along a whole chain.
        complete = len(found) == known or _GUESSES_PER_ORBIT * len(found) <= count
        if (complete or not alternate) if q >= _LONG_PERIOD else (complete and is_retry):
            break
    if not alternate:
        return None
    expected = np.array([*sorted(found), 1])[:, None, None] * gaps
    offsets = expected + lift.shortest(np.append(orbits, [neighbours], axis=0) - first - expected)
    return Chain(orbits, np.diff(offsets, axis=0))


def is_strongly_kicked(lift: LiftedMap, chain: Chain) -> bool:
    """Whether the kick along a chain is so strong that its orbits may not descend from the weakly kicked chain."""
    a, _, _, d = lift.jacobians(chain.orbits)[..., :2, :].reshape(-1, 4).T
    return bool(abs(a + d - 2).max() > _STRONG_KICK)


def continue_from_weaker_kick(lift: LiftedMap, family: Family, p: int, q: int) -> Iterator[Chain]:
    """Find very unstable chains: replace part of the map by its mean twist, and put it back little by little."""
    points = family.point_at(*np.broadcast_arrays(np.arange(_RAYS) / _RAYS, family.heights[:, None]))
    advance = (lift.image(points) - points)[..., 0].mean(axis=1) / lift.scales[0]
    excess = advance - p / q if family.counts_turns else (advance - p / q + 0.5) % 1 - 0.5
    y = points[:, 0, 1]
    is_continuous = family.counts_turns | (abs(np.diff(excess)) < 0.5)  # A jump of half a turn or more is a wrap.
    for n in np.flatnonzero((excess[1:] * excess[:-1] <= 0) & is_continuous)[:_MAX_TWINS]:
        twist = (excess[n + 1] - excess[n]) / (y[n + 1] - y[n]) * lift.scales[0]
        twisted = lift.replace(level=y[n], advance=advance[n] * lift.scales[0], twist=twist)
        for weakening in _WEAKENINGS:
            weakened = twisted.replace(weakening=weakening)
            chain = next(find_chains(weakened, family, p, q), None)
            if chain and weakening < _WEAKENINGS[-1] and is_strongly_kicked(weakened, chain):
                continue
            if chain and (chain := _continue_to_full_kick(twisted, family, chain, p, weakening)):
                yield chain
                break


def _continue_to_full_kick(lift: LiftedMap, family: Family, chain: Chain, p: int, weakening: float) -> Chain | None:
    """Follow a chain while the weakening falls to 0, by a linear prediction and Newton's method. None if it is lost."""
    step = _FIRST_STEP
    derivative = np.zeros_like(chain.orbits)
    for _ in range(_MAX_STEPS):
        step = min(step, weakening)
        trial = lift.replace(weakening=weakening - step)
        orbits = chain.orbits + step * derivative
        if trial.converge(orbits).all() and all(_is_chain_orbit(trial, family, points, p) for points in orbits):
            moved = orbits - chain.orbits
            next_moved = np.append(moved[1:], np.roll(moved[:1], -pow(p, -1, orbits.shape[1]), axis=1), axis=0)
            chords = chain.chords + next_moved - moved
            if abs(chords / lift.scales).max(axis=(1, 2)).min() > _MIN_SEPARATION * lift.same_point_within:
                chain = Chain(orbits, chords)
                derivative = moved / step
                weakening = weakening - step
                step = _STEP_GROWTH * step
                if not weakening:
                    return Chain(lift.wrapped(orbits), chords)
                continue
        if (step := step / _STEP_REDUCTION) < _MIN_STEP:
            break
    return None
