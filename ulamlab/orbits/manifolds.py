"""Stable and unstable manifolds, as curves."""

import numpy as np
from numpy import ndarray

from .._kernels.curves import STEP, carry
from ..errors import BadArgumentError, ConvergenceWarning
from ..runtime import memory
from ..runtime.progress import Progress, warn
from .cover import Cover

_SEED = 1e-4  # the first, straight piece, as a share of the ranges over the period
_MOST_STEPS = 20_000
_SPARE = 2.5  # a curve is carried at this many times the length asked for, since some steps shorten it


def branches(
    cover: Cover, points: ndarray, direction: ndarray, length: float, *, backward: bool, flips: bool
) -> ndarray:
    """Both branches at every point of an orbit, folded onto the grid, with a row of NaN at each break.

    A short piece along `direction` at the first point is carried round the orbit until it is long enough.
    """
    q, spacing = len(points), STEP * cover.sizes.max()
    if (needs := 2000 * q * length / spacing) > (free := memory.available()):
        raise BadArgumentError(
            f"length={length:g} needs about {needs / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"Choose a length of at most {length * free / needs:.2g}."
        )
    seed = direction * _SEED / q / np.hypot(*direction / cover.sizes)
    order = np.roll(points[::-1], 1, axis=0) if backward else points
    # A negative multiplier swaps the branches each time round, so one piece then gives both.
    grown = [_grow(cover, order, side * seed, length, backward, q * (1 + flips)) for side in (1, -1)[: 2 - flips]]
    return np.concatenate([_folded(cover, _cut(curve, length)) for curves in grown for curve in curves])


def _grow(cover: Cover, points: ndarray, seed: ndarray, length: float, backward: bool, kept: int) -> list[ndarray]:
    """The last `kept` images of the piece. Each has rows of x, y and the length so far."""
    curves = [np.linspace(0, 1, 5)[:, None] * [*seed, np.hypot(*seed)] + [*points[0], 0]]
    reach, out, done, broken = _SPARE * length, np.empty((1024, 3)), 0, 0
    with Progress("Growing the manifold", kept) as progress:
        for step in range(1, _MOST_STEPS + 4 * kept):
            while True:
                out[0] = *points[step % len(points)], 0
                n, broke = carry(cover.rule, cover.plane, backward, curves[-1], out, reach)
                if n < len(out):
                    break
                memory.require("length", int(length) + 1, lambda _, n=n: 400 * n * kept)  # type: ignore[misc]
                out = np.empty((4 * n, 3))
            if out[n - 1, 2] < length <= curves[-1][-1, 2] and curves[-1][-1, 2] >= reach and not broken:
                reach *= 2
            curves = [*curves[len(curves) + 1 > kept :], out[:n].copy()]
            broken += broke or broken > 0
            done = done + 1 if out[n - 1, 2] >= length else 0
            progress.update(done)
            if done >= kept or broken > 3 * kept:  # one that breaks off, at a pole or an escape, gets no longer
                return curves
    warn(
        f"The orbit is so weakly unstable that its manifold grew only to a length of {curves[-1][-1, 2]:.2g}.",
        ConvergenceWarning,
    )
    return curves


def _cut(curve: ndarray, length: float) -> ndarray:
    lengths = np.append(curve[curve[:, 2] < length, 2], min(length, curve[-1, 2]))
    return np.column_stack([np.interp(lengths, curve[:, 2], curve[:, axis]) for axis in (0, 1)])


def _folded(cover: Cover, curve: ndarray) -> ndarray:
    """A fold keeps the length of a chord, unless the chord crosses it."""
    folded = cover.folded(curve)
    before, after = (np.hypot(*(np.diff(points, axis=0) / cover.sizes).T) for points in (curve, folded))
    return np.insert(folded, [*np.flatnonzero(abs(after - before) > 1e-9) + 1, len(folded)], np.nan, axis=0)
