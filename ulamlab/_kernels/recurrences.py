"""The times between crossings of y = 0, or visits of a hole, along many orbits."""

from typing import Any

import numpy as np
from numpy import ndarray

from .holes import KernelHole, mark_inside
from .jit import inline, rule_kernel
from .numba_internals import aligned, interleave
from .rules import fold_or_halt, lift_lanes, step_lanes

_SHORT = 512  # a shorter excursion is counted by its exact length, which saves a search among the edges


@inline
def _update_age(age: int, crossed: bool) -> tuple[int, int]:
    """The length of the excursion that has just ended, or 0, and the new age."""
    return (max(age + 1, 0) if crossed else 0), (0 if crossed else age + 1)


@rule_kernel
def cross(
    rule: Any,
    hole: KernelHole | None,
    x: ndarray,
    y: ndarray,
    age: ndarray,
    steps: int,
    edges: ndarray,
    returns: ndarray,
) -> None:
    """Advance every orbit. An excursion of edges[k - 1] < length <= edges[k] adds one to returns[k].

    `age` holds the steps since each orbit's last crossing, and is negative until its first.
    If there is a hole, a visit of it counts as the crossing.
    """
    length = np.empty(x.size, np.int64)
    # Eight copies of each counter, so that neighbouring lanes do not queue for the same one.
    short_counts = np.zeros((_SHORT, 8), np.int64)
    bits = np.zeros(x.size, np.uint64)
    lifted_x = aligned(x.size, np.float64)
    lifted_y = aligned(x.size, np.float64)
    for _ in range(steps):
        if hole is not None:
            step_lanes(rule, x, y, lifted_x, lifted_y)
            mark_inside(hole.program, x, y, 0, x.size, bits)
            for i in range(x.size):
                length[i], age[i] = _update_age(age[i], (bits[i] & np.uint64(1) != 0) | (y[i] < hole.y_cut))
        else:
            lift_lanes(rule, x, y, 0, x.size, lifted_x, lifted_y)
            for i in range(x.size):
                length[i], age[i] = _update_age(age[i], rule.crosses(y[i], lifted_y[i]))
                x[i], y[i] = fold_or_halt(rule, x[i], y[i], lifted_x[i], lifted_y[i])
                interleave(4)
        for i in range(x.size):
            if length[i] < _SHORT:
                short_counts[np.uint64(length[i]), i & 7] += 1
            else:
                returns[np.searchsorted(edges, length[i])] += 1
    for t in range(1, _SHORT):
        returns[np.searchsorted(edges, t)] += short_counts[t].sum()
