"""Stable and unstable manifolds, as curves."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..._kernels.manifolds import (
    MAX_SPACING,
    STEPS_AT_REST,
    STEPS_BROKEN,
    STEPS_LONG_ENOUGH,
    STEPS_MADE,
    fold_curves,
    grow_curve,
    is_growing,
)
from ..._kernels.periodic_orbits import monodromy_of
from ...errors import BadArgumentError, ConvergenceWarning
from ...runtime import memory
from ...runtime.observer import warn
from ...runtime.progress import Progress
from .lifted_map import LiftedMap
from .stability import AREA_KEPT_WITHIN, distances_to_instability

_SEED_LENGTH = 1e-4  # The seed is the first, straight piece. Its length is this over the period, relative to the sizes.
_MAX_STEPS = 20_000
_LENGTH_MARGIN = 1.5  # A curve is first carried at this many times the length asked for.
_AT_REST_FRACTION = 0.01  # An end that moves less than this fraction of the seed's first advance is at rest.


@dataclass(frozen=True)
class _Branch:
    curves: ndarray  # rows of x and y, with a row of NaN at each break
    end: ndarray  # x and y of the far end
    length: float
    state: ndarray  # the counters of `grow_curve`, indexed by STEPS_MADE and the like


def branches(
    lift: LiftedMap, points: ndarray, direction: ndarray, length: float, multiplier: float, *, warn_of_ends: bool
) -> ndarray:
    """Both branches at every point of an orbit, folded onto the grid, with a row of NaN at each break.

    A short piece along `direction` at the first point is carried round the orbit until it is long enough. It goes
    backward if that direction's `multiplier` contracts. A branch that stays too short gives a warning. If it has a true
    end, such as a sink, it does so only with `warn_of_ends`.
    """
    q = len(points)
    backward = abs(multiplier) < 1
    min_points = length / (MAX_SPACING * lift.scales.max())
    if (needs := 2000 * q * min_points) > 1e8 and needs > (free := memory.available()):  # in bytes
        raise BadArgumentError(
            f"length={length:g} needs about {needs / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"Choose a length of at most {length * free / needs:.2g}."
        )
    seed_length = max(_SEED_LENGTH / q, 1e4 * lift.plane.rounding_error)
    seed = direction * seed_length / np.hypot(*direction / lift.scales)
    visited = np.concatenate([points[:1], points[:0:-1]]) if backward else points
    # A negative multiplier swaps the branches each time round, so one piece then gives both.
    sides, n_curves = ([1], 2 * q) if multiplier < 0 else ([1, -1], q)
    growth_rate = abs(np.log(max(abs(multiplier), 1e-300)))
    rest_distance = _AT_REST_FRACTION * seed_length * min(growth_rate, 1)
    grown = [_grow(lift, visited, side * seed, length, rest_distance, backward, n_curves) for side in sides]
    for branch in (branch for branch in grown if branch.state[STEPS_LONG_ENOUGH] < n_curves):
        is_moving = branch.state[STEPS_AT_REST] < n_curves
        if lift.map.open and not lift.is_inside(branch.end, margin=MAX_SPACING) and is_moving:
            continue  # The branch has escaped.
        if ending := _describe_end(lift, branch, n_curves):
            x, y = (lift.wrapped(branch.end) / lift.scales).round(5) * lift.scales + 0  # Adding 0 makes -0 into 0.
            message = (
                f"ends after a length of {branch.length:.3g}, {ending} at ({x:.4g}, {y:.4g}). All of it is returned"
            )
        elif branch.state[STEPS_BROKEN]:
            message = f"grew only to a length of {branch.length:.3g}. The map is singular or not smooth at its end"
        else:
            is_weak = growth_rate * _MAX_STEPS / q < 2 * np.log(1 / seed_length)
            why = "The orbit is very weakly unstable" if is_weak else "Its end has almost stopped moving"
            message = f"grew only to a length of {branch.length:.3g} in {_MAX_STEPS} steps. {why}"
        if warn_of_ends or not ending:
            warn(f"A branch of the manifold {message}.", ConvergenceWarning)
    return np.concatenate([branch.curves for branch in grown])


def _describe_end(lift: LiftedMap, branch: _Branch, n_curves: int) -> str:
    """The words for what a short branch ends on, or "" if it has no true end, and the growth merely gave out."""
    if branch.state[STEPS_AT_REST] < n_curves:
        has_left = branch.state[STEPS_BROKEN] and not lift.is_inside(branch.end, margin=MAX_SPACING)
        return "where it leaves the ranges and the map can carry it no further," if has_left else ""
    monodromy, determinant, _ = monodromy_of(lift.jacobians(lift.orbits(branch.end, n_curves - 1)))
    at_one, at_minus_one = distances_to_instability(monodromy, determinant)
    if at_one * at_minus_one < 0:
        return "on a saddle"
    if at_one * at_minus_one > 0 and abs(abs(determinant) - 1) > AREA_KEPT_WITHIN:
        return "on a sink" if abs(determinant) < 1 else "on a source"
    return "on a periodic point"


def _grow(
    lift: LiftedMap, points: ndarray, seed: ndarray, length: float, rest_distance: float, backward: bool, count: int
) -> _Branch:
    """Map the seed along the orbit until its last `count` images are long enough. Those images are the branch.

    `ring` is a ring buffer of the images. Each point in it has x, y, and the arc length so far, first relative to the
    sizes and then in the map's units.
    """
    ring = np.empty((count + 1, 512, 4))
    n_points = np.zeros(count + 1, np.int64)
    piece = [*seed, np.hypot(*seed / lift.scales), np.hypot(*seed)]
    ring[0, :5] = np.arange(5)[:, None] / 4 * piece + [*points[0], 0, 0]
    n_points[0] = 5
    state = np.array([0, _LENGTH_MARGIN * length, 0, 0, 0])
    with Progress("Growing the manifold", count) as progress:
        while is_growing(state, count) and state[STEPS_MADE] < _MAX_STEPS + 4 * count:
            if not grow_curve(lift.rule, lift.plane, backward, points, ring, n_points, length, rest_distance, state):
                memory.require("length", int(length) + 1, lambda _, size=ring.nbytes: 6 * size)  # type: ignore[misc]
                ring = np.concatenate([ring, np.empty((count + 1, 3 * ring.shape[1], 4))], axis=1)
            progress.update(state[STEPS_LONG_ENOUGH])
    last = int(state[STEPS_MADE]) % len(ring)
    x, y, _, arc_length = ring[last, n_points[last] - 1]
    n_points[(last + 1) % len(ring)] = 0  # The oldest image is one too many.
    curves = fold_curves(lift.rule, lift.plane, ring, n_points, length)
    return _Branch(curves, np.array([x, y]), float(arc_length), state)
