"""The inner loop of the survival Monte Carlo method."""

from typing import Any

import numpy as np
from numpy import ndarray, uint64

from .instructions import aligned, interleave
from .jit import inline, kernel
from .rules import cell_of, land

LANES = 64  # arrays of orbits are padded to a multiple of this, so that no orbit runs on its own
SMALLEST_P = 1e-300
_BLOCK = 512  # orbits whose halfway points fit in the first-level cache


@inline
def _uniform(state: ndarray) -> float:
    """A number in [0, 1) from the SplitMix64 generator, whose whole state fits in a checkpoint."""
    state[0] += uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return ((z ^ (z >> uint64(31))) >> uint64(11)) * 2.0**-53


@inline
def _pad(x: ndarray, y: ndarray, n: int) -> int:
    """Fill the last lanes with twins of the first orbit, which can escape only when it does."""
    padded = (n + LANES - 1) // LANES * LANES
    for i in range(n, padded):
        x[i], y[i] = x[0], y[0]
    return padded


@kernel
def survive(
    rule: Any, box: Any, x: ndarray, y: ndarray, ancestor: ndarray, n: int, P: float, random: ndarray,
    steps: int, N_f: int, epsilon: float, frame: Any, histogram: ndarray,
) -> tuple[int, float]:  # fmt: skip
    """Advance the first n orbits by `steps`. Returns the new n and P.

    `box` is (x_min, x_max, y_cut, y_max). Unless `histogram` is empty, every step adds the
    positions that it starts from.
    """
    x_min, x_max, y_cut, y_max = box
    padded = _pad(x, y, n)
    lifted_x, lifted_y = aligned(_BLOCK, np.float64), aligned(_BLOCK, np.float64)
    for _ in range(steps):
        if histogram.size:
            for i in range(n):
                column, row = cell_of(frame, x[i], y[i])
                histogram[row, column] += 1
        escaped = False
        # A step is one long chain of dependent instructions. In two halves, more of them overlap.
        for first in range(0, padded, _BLOCK):
            lanes = min(_BLOCK, padded - first)
            for lane in range(lanes):
                own = uint64(first + lane)
                lifted_x[lane], lifted_y[lane] = rule.lift(x[own], y[own])
                interleave(8)
            for lane in range(lanes):
                own = uint64(first + lane)
                new_x, new_y = land(rule, x[own], y[own], lifted_x[lane], lifted_y[lane])
                x[own], y[own] = new_x, new_y
                escaped |= new_y < y_cut
                interleave(4)
        if not escaped:
            continue
        before = n
        for i in range(before - 1, -1, -1):
            if y[i] < y_cut:
                n -= 1
                x[i], y[i], ancestor[i] = x[n], y[n], ancestor[n]
        P *= n / before
        if P < SMALLEST_P:  # rounding would hold a denormal P constant
            return 0, 0.0
        alive = n  # parents are the orbits that lived through this step, never each other's copies
        while n < N_f:
            parent = int(_uniform(random) * alive)
            x[n] = min(max(x[parent] + epsilon * (_uniform(random) - 0.5), x_min), x_max)
            y[n] = min(max(y[parent] + epsilon * (_uniform(random) - 0.5), y_cut), y_max)
            ancestor[n] = ancestor[parent]
            n += 1
        padded = _pad(x, y, n)
    return n, P
