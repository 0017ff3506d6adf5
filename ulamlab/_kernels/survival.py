"""The inner loop of the survival Monte Carlo method."""

from typing import Any, NamedTuple

from numpy import ndarray, uint64

from .holes import BLOCK, KernelHole, block_buffers, mark_inside, step_block
from .jit import inline, rule_kernel
from .numba_internals import WIDEST, aligned
from .rules import Layout, cell_of

LANES = WIDEST  # arrays of orbits are padded to a multiple of this, so that no orbit runs on its own
SMALLEST_P = 1e-300


class RealizationBatch(NamedTuple):
    """Realizations that are stepped together. Number r has the n[r] orbits from first[r] on, and is at time t[r].

    P[r] is its survival probability, and random[r] is the state of its generator. `ancestor` says from which of the
    initial orbits each orbit descends.
    """

    x: ndarray
    y: ndarray
    ancestor: ndarray
    first: ndarray
    n: ndarray
    t: ndarray
    P: ndarray
    random: ndarray


class Refill(NamedTuple):
    """When copies are made, how far from their parents, and within which bounds.

    At time t the number of orbits is kept at effort / t or more, with that minimum clipped to the range from N_f to
    N_i. A copy is uniform in a box of x_spread by y_spread round its parent.
    """

    N_i: int
    N_f: int
    effort: int
    x_spread: float
    y_spread: float
    x_min: float
    x_max: float
    y_min: float
    y_max: float
    reflects: bool  # whether a copy that would land beyond a bound is mirrored in it, or else is put on it


@inline
def _uniform(states: ndarray, r: int) -> float:
    """A number in [0, 1) from the SplitMix64 generator, whose whole state fits in a checkpoint."""
    states[r] += uint64(0x9E3779B97F4A7C15)
    z = states[r]
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return ((z ^ (z >> uint64(31))) >> uint64(11)) * 2.0**-53


@inline
def _within(value: float, low: float, high: float, reflects: bool) -> float:
    """Bring a value within the bounds, by reflection or by clipping."""
    if reflects:
        value = 2 * low - value if value < low else 2 * high - value if value > high else value
    return min(max(value, low), high)


@inline
def _end(batch: RealizationBatch, r: int) -> int:
    """The index after the last lane of realization r, with its padding."""
    return batch.first[r + 1] if r + 1 < batch.n.size else (batch.first[r] + batch.n[r] + LANES - 1) // LANES * LANES


@inline
def _pad(batch: RealizationBatch, r: int) -> None:
    """Fill a realization's spare lanes with copies of its first orbit, which can escape only when it does."""
    first = batch.first[r]
    for i in range(first + batch.n[r], _end(batch, r)):
        batch.x[i], batch.y[i] = batch.x[first], batch.y[first]


@inline
def _replace_escaped(
    hole: KernelHole, batch: RealizationBatch, r: int, t: int, refill: Refill, flagged: ndarray, bits: ndarray
) -> None:
    """Drop the orbits of realization r that have escaped at time t, lower its P, and refill it with copies.

    `flagged` says in which blocks an orbit has escaped. `bits` is scratch space for `mark_inside`.
    """
    y_cut, y_min = hole.y_cut, max(hole.y_cut, refill.y_min)
    x, y, ancestor, first = batch.x, batch.y, batch.ancestor, batch.first[r]
    end = old_end = first + batch.n[r]
    for block in range((old_end - 1) // BLOCK, first // BLOCK - 1, -1):
        if flagged[block]:
            for i in range(min(old_end, (block + 1) * BLOCK) - 1, max(first, block * BLOCK) - 1, -1):
                if y[i] < y_cut:
                    end -= 1
                    x[i], y[i], ancestor[i] = x[end], y[end], ancestor[end]
    if end == old_end:
        return
    alive = end - first  # parents are the orbits that lived through this step, never each other's copies
    batch.P[r] *= alive / batch.n[r]
    if batch.P[r] < SMALLEST_P:  # rounding would hold a denormal P constant
        batch.n[r], batch.P[r] = 0, 0.0
        return
    min_orbits = min(max((refill.effort + t - 1) // t, refill.N_f), refill.N_i)
    while end < first + min_orbits:
        parent = first + int(_uniform(batch.random, r) * alive)
        new_x = x[parent] + refill.x_spread * (_uniform(batch.random, r) - 0.5)
        new_y = y[parent] + refill.y_spread * (_uniform(batch.random, r) - 0.5)
        x[end] = _within(new_x, refill.x_min, refill.x_max, refill.reflects)
        y[end] = _within(new_y, y_min, refill.y_max, refill.reflects)
        if mark_inside(hole.program, x, y, end, 1, bits):  # no copy starts in the hole
            x[end], y[end] = x[parent], y[parent]
        ancestor[end] = ancestor[parent]
        end += 1
    batch.n[r] = end - first
    _pad(batch, r)


@rule_kernel
def survive(
    rule: Any, hole: KernelHole, batch: RealizationBatch, steps: int, refill: Refill, layout: Layout, histogram: ndarray
) -> int:
    """Advance a batch by `steps`, or until a realization has no orbit left. Returns the number of steps made.

    Unless `histogram` is empty, the positions of the first realization are added to it before every step.
    """
    x, y, realizations = batch.x, batch.y, batch.n.size
    for r in range(realizations):
        _pad(batch, r)
    padded = _end(batch, realizations - 1)
    buffers = block_buffers()
    flagged = aligned(padded // BLOCK + 1, uint64)
    for step in range(1, steps + 1):
        if histogram.size:
            for i in range(batch.n[0]):
                column, row = cell_of(layout, x[i], y[i])
                histogram[row, column] += 1
        any_escaped = False
        for first in range(0, padded, BLOCK):
            escaped = flagged[uint64(first) // BLOCK] = step_block(
                rule, hole, x, y, first, min(BLOCK, padded - first), buffers
            )
            any_escaped |= escaped
        if any_escaped:
            died = False
            for r in range(realizations):
                _replace_escaped(hole, batch, r, batch.t[r] + step, refill, flagged, buffers[2])
                died |= batch.n[r] == 0
            if died:
                return step
            padded = _end(batch, realizations - 1)
    return steps
