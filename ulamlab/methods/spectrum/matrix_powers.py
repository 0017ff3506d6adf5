"""Several powers of a matrix in one pass over memory.

Cells are sorted into levels by their distance in steps from one end, so that a product on one level
needs only the levels beside it. Each power can then follow one level behind the last, while all
that it reads is still in the processor's cache. No sum depends on the schedule.
"""

from itertools import pairwise

import numpy as np
from numpy import ndarray
from scipy import sparse

DEPTH = 6  # powers in a sweep


def levels(matrix: sparse.csr_array) -> tuple[ndarray, ndarray]:
    """An order of the cells, and where each level begins in it. Within a level, rows of one length are together."""
    from scipy.sparse.csgraph import dijkstra

    links, end = sparse.csr_array(abs(matrix) + abs(matrix.T)), matrix.shape[0] // 2
    for _ in range(2):  # cells that are not reached have no link to the rest, so any level will do
        level = np.nan_to_num(dijkstra(links, indices=end, unweighted=True), posinf=0)
        end = int(level.argmax())
    order = np.lexsort((np.diff(matrix.indptr), np.arange(level.size) >> 13, level))
    return order, np.searchsorted(level[order], np.arange(level.max() + 2))


def schedule(edges: ndarray, starts: ndarray, depth: int, threads: int) -> list[list[ndarray]]:
    """Phases, each with the tasks of `products.multiply` for each thread. `starts` is that of `Rows`."""
    last = edges.size - 1
    cuts = [*np.searchsorted(starts[edges], np.arange(threads) * (starts[-1] / threads)).tolist(), last]
    if depth == 1 or min(np.diff(cuts)) < 2 * depth:  # too few levels, as in strong chaos
        rows = [*np.searchsorted(starts, np.arange(threads) * (starts[-1] / threads)).tolist(), starts.size - 1]
        return [[np.array([(power % 2, *own)]) for own in pairwise(rows)] for power in range(depth)]

    def sweep(low: int, high: int) -> ndarray:
        """Each power stops a level shorter where another thread's part begins."""
        behind = ((power, front - power) for front in range(low, high + depth) for power in range(depth))
        own = (
            (power, level) for power, level in behind if low + power * (low > 0) <= level < high - power * (high < last)
        )
        return np.array([(power % 2, edges[level], edges[level + 1]) for power, level in own])

    seams = [
        np.array([(power % 2, edges[cut - power], edges[cut + power]) for power in range(1, depth)])
        for cut in cuts[1:-1]
    ]
    return [[sweep(*own) for own in pairwise(cuts)], seams]
