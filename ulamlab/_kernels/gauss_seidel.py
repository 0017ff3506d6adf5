"""Gauss-Seidel iteration in the order of the flow, so that one pass carries a value along many steps."""

import numpy as np
from numpy import ndarray

from .jit import kernel


@kernel
def flow_order(starts: ndarray, columns: ndarray, probabilities: ndarray) -> ndarray:
    """An order of the cells in which most come after the cells that they step to.

    It is the order in which a depth-first search finishes them, if it takes the likeliest step first. The arguments are
    the three arrays of a CSR matrix, with a row for the steps from each cell.
    """
    n = starts.size - 1
    seen = np.zeros(n, np.bool_)
    order = np.empty(n, np.int64)
    path = np.empty(n, np.int64)
    placed = 0
    for root in range(n):
        depth = -1 if seen[root] else 0
        path[0], seen[root] = root, True
        while depth >= 0:
            successor, highest = -1, 0.0
            for k in range(starts[path[depth]], starts[path[depth] + 1]):
                if not seen[columns[k]] and probabilities[k] > highest:
                    successor, highest = columns[k], probabilities[k]
            if successor < 0:
                order[placed] = path[depth]
                placed += 1
                depth -= 1
            else:
                depth += 1
                path[depth] = successor
                seen[successor] = True
    return order


@kernel
def relax(
    starts: ndarray, columns: ndarray, probabilities: ndarray, source: ndarray, values: ndarray, passes: int
) -> None:
    """Make `passes` passes of values = source + matrix @ values, in place and a row at a time. The matrix is CSR."""
    for _ in range(passes):
        for i in range(source.size):
            total = source[i]
            for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                total += probabilities[k] * values[columns[k]]
            values[i] = total
