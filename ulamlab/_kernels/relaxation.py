"""Gauss-Seidel sweeps that follow the flow, so that one sweep carries a value along many steps."""

import numpy as np
from numpy import ndarray

from .jit import kernel


@kernel
def flow_order(starts: ndarray, columns: ndarray, chances: ndarray) -> ndarray:
    """The cells in an order in which most come after those that they step to: depth first, by the likeliest step."""
    n = starts.size - 1
    seen, order, path, placed = np.zeros(n, np.bool_), np.empty(n, np.int64), np.empty(n, np.int64), 0
    for root in range(n):
        depth = -1 if seen[root] else 0
        path[0], seen[root] = root, True
        while depth >= 0:
            best, likeliest = -1, 0.0
            for k in range(starts[path[depth]], starts[path[depth] + 1]):
                if not seen[columns[k]] and chances[k] > likeliest:
                    best, likeliest = columns[k], chances[k]
            if best < 0:
                order[placed], placed, depth = path[depth], placed + 1, depth - 1
            else:
                path[depth + 1], seen[best], depth = best, True, depth + 1
    return order


@kernel
def relax(starts: ndarray, columns: ndarray, chances: ndarray, source: ndarray, values: ndarray, sweeps: int) -> None:
    """values = source + matrix @ values, in place and a row at a time."""
    for _ in range(sweeps):
        for i in range(source.size):
            total = source[i]
            for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                total += chances[k] * values[columns[k]]
            values[i] = total
