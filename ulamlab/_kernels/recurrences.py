"""The times between crossings of y = 0 along many orbits."""

from typing import Any

import numpy as np
from numpy import ndarray

from .instructions import interleave
from .jit import kernel

_SHORT = 512


@kernel
def cross(rule: Any, x: ndarray, y: ndarray, age: ndarray, steps: int, edges: ndarray, returns: ndarray) -> int:
    """Advance every orbit. An excursion of edges[k - 1] < length <= edges[k] adds one to returns[k].

    `age` holds the steps since each orbit's last crossing, and is negative until its first.
    Returns the summed length of the excursions that ended.
    """
    length = np.empty(x.size, np.int64)
    # Eight copies of each counter, so that neighbouring lanes do not queue for the same one.
    short = np.zeros((_SHORT, 8), np.int64)
    total = 0
    for _ in range(steps):
        for i in range(x.size):
            lifted_x, lifted_y = rule.lift(x[i], y[i])
            new_x, new_y = rule.fold(lifted_x, lifted_y)
            held, crossed, older = rule.holds(new_x, new_y), rule.crosses(y[i], lifted_y), age[i] + 1
            x[i], y[i] = (new_x if held else x[i]), (new_y if held else y[i])  # as rules.step does
            length[i] = max(older, 0) if crossed else 0
            age[i] = 0 if crossed else older
            interleave(4)
        for i in range(x.size):
            total += length[i]
            if length[i] < _SHORT:
                short[np.uint64(length[i]), i & 7] += 1
            else:
                returns[np.searchsorted(edges, length[i])] += 1
    for t in range(1, _SHORT):
        returns[np.searchsorted(edges, t)] += short[t].sum()
    return total
