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
from .covering_map import CoveringMap
from .stability import AREA_KEPT_WITHIN, distances_to_instability

_SEED = 1e-4  # the first, straight piece, as a share of the sizes over the period
_MOST_STEPS = 20_000
_LENGTH_MARGIN = 1.5  # a curve is first carried at this many times the length asked for
_REST = 0.01  # of the seed's first advance: an end that moves less has come to a periodic point


@dataclass(frozen=True)
class _Branch:
    curves: ndarray  # as `branches` gives them
    end: ndarray  # x and y
    length: float
    state: ndarray  # in which `grow_curve` has left it


def branches(
    cover: CoveringMap, points: ndarray, direction: ndarray, length: float, multiplier: float, *, warn_of_ends: bool
) -> ndarray:
    """Both branches at every point of an orbit, folded onto the grid, with a row of NaN at each break.

    A short piece along `direction` at the first point is carried round the orbit until it is long enough. It goes
    backward if that direction's `multiplier` contracts. A branch that ends of itself is whole, and needs no warning.
    """
    q = len(points)
    backward = abs(multiplier) < 1
    rows = length / (MAX_SPACING * cover.sizes.max())
    if (needs := 2000 * q * rows) > 1e8 and needs > (free := memory.available()):
        raise BadArgumentError(
            f"length={length:g} needs about {needs / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"Choose a length of at most {length * free / needs:.2g}."
        )
    share = max(_SEED / q, 1e4 * cover.plane.rounding_error)
    seed = direction * share / np.hypot(*direction / cover.sizes)
    order = np.concatenate([points[:1], points[:0:-1]]) if backward else points
    # A negative multiplier swaps the branches each time round, so one piece then gives both.
    sides, kept = ([1], 2 * q) if multiplier < 0 else ([1, -1], q)
    rate = abs(np.log(max(abs(multiplier), 1e-300)))
    rest_distance = _REST * share * min(rate, 1)
    grown = [_grow(cover, order, side * seed, length, rest_distance, backward, kept) for side in sides]
    for branch in (branch for branch in grown if branch.state[STEPS_LONG_ENOUGH] < kept):
        if (
            cover.map.open
            and not cover.is_inside(branch.end, margin=MAX_SPACING)
            and branch.state[STEPS_AT_REST] < kept
        ):
            continue  # it has escaped
        if ending := _ending(cover, branch, kept):
            x, y = (cover.wrapped(branch.end) / cover.sizes).round(5) * cover.sizes + 0  # without the sign of -0
            message = f"ends after a length of {branch.length:.3g}, {ending} at ({x:.4g}, {y:.4g}). It is given whole"
        elif branch.state[STEPS_BROKEN]:
            message = f"grew only to a length of {branch.length:.3g}. The map is singular or not smooth at its end"
        else:
            is_weak = rate * _MOST_STEPS / q < 2 * np.log(1 / share)
            why = "The orbit is very weakly unstable" if is_weak else "Its end has all but stopped moving"
            message = f"grew only to a length of {branch.length:.3g} in {_MOST_STEPS} steps. {why}"
        if warn_of_ends or not ending:
            warn(f"A branch of the manifold {message}.", ConvergenceWarning)
    return np.concatenate([branch.curves for branch in grown])


def _ending(cover: CoveringMap, branch: _Branch, kept: int) -> str:
    """On what a short branch ends, or nothing if it could only not be followed further."""
    if branch.state[STEPS_AT_REST] < kept:
        has_left = branch.state[STEPS_BROKEN] and not cover.is_inside(branch.end, margin=MAX_SPACING)
        return "where it leaves the ranges and the map can carry it no further," if has_left else ""
    monodromy, determinant, _ = monodromy_of(cover.jacobians(cover.orbits(branch.end, kept - 1)))
    at_one, at_minus_one = distances_to_instability(monodromy, determinant)
    if at_one * at_minus_one < 0:
        return "on a saddle"
    if at_one * at_minus_one > 0 and abs(abs(determinant) - 1) > AREA_KEPT_WITHIN:
        return "on a sink" if abs(determinant) < 1 else "on a source"
    return "on a periodic point"


def _grow(
    cover: CoveringMap, points: ndarray, seed: ndarray, length: float, rest_distance: float, backward: bool, kept: int
) -> _Branch:
    """The last `kept` images of the piece."""
    ring = np.empty((kept + 1, 512, 4))
    rows = np.zeros(kept + 1, np.int64)
    piece = [*seed, np.hypot(*seed / cover.sizes), np.hypot(*seed)]
    ring[0, :5] = np.arange(5)[:, None] / 4 * piece + [*points[0], 0, 0]
    rows[0] = 5
    state = np.array([0, _LENGTH_MARGIN * length, 0, 0, 0])
    with Progress("Growing the manifold", kept) as progress:
        while is_growing(state, kept) and state[STEPS_MADE] < _MOST_STEPS + 4 * kept:
            if not grow_curve(cover.rule, cover.plane, backward, points, ring, rows, length, rest_distance, state):
                memory.require("length", int(length) + 1, lambda _, size=ring.nbytes: 6 * size)  # type: ignore[misc]
                ring = np.concatenate([ring, np.empty((kept + 1, 3 * ring.shape[1], 4))], axis=1)
            progress.update(state[STEPS_LONG_ENOUGH])
    last = int(state[STEPS_MADE]) % len(ring)
    end = ring[last, rows[last] - 1]
    rows[(last + 1) % len(ring)] = 0
    return _Branch(fold_curves(cover.rule, cover.plane, ring, rows, length), end[:2].copy(), float(end[3]), state)
