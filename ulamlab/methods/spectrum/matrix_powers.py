"""Several powers of a matrix in one pass over memory (a matrix powers kernel).

Cells are sorted into levels by their distance in steps from one end, so that a product on one level
needs only the levels beside it. Each power can then follow one level behind the last, while all
that it reads is still in the processor's cache. No sum depends on the schedule.
"""

from itertools import pairwise, product

import numpy as np
from numpy import ndarray
from scipy import sparse

DEPTH = 6  # powers in one pass


def levels(matrix: sparse.csr_array) -> tuple[ndarray, ndarray]:
    """An order of the cells by level, and the index in it at which each level begins.

    Within a level, nearby rows with the same number of entries are put together.
    """
    from scipy.sparse.csgraph import dijkstra

    graph = sparse.csr_array(abs(matrix) + abs(matrix.T))
    end = matrix.shape[0] // 2
    # The first pass finds a far end, and the second measures from it. Unconnected cells may go in any level.
    for _ in range(2):
        level = np.nan_to_num(dijkstra(graph, indices=end, unweighted=True), posinf=0)
        end = int(level.argmax())
    order = np.lexsort((np.diff(matrix.indptr), np.arange(level.size) >> 13, level))
    return order, np.searchsorted(level[order], np.arange(level.max() + 2))


def schedule(level_starts: ndarray, row_starts: ndarray, depth: int, threads: int) -> list[list[ndarray]]:
    """The work for `depth` powers, as phases that run one after another. A phase has an array of tasks per thread.

    A task of `sparse_products.multiply` is (the panel to read, the first row, the end row). `level_starts` comes from
    `levels`, and `row_starts` is `SparseRows.starts`.
    """
    level_count = level_starts.size - 1
    first_entries = np.arange(threads) * (row_starts[-1] / threads)  # each thread gets equally many entries
    cuts = [*np.searchsorted(row_starts[level_starts], first_entries).tolist(), level_count]
    if depth == 1 or min(np.diff(cuts)) < 2 * depth:  # too few levels, as in strong chaos
        rows = [*np.searchsorted(row_starts, first_entries).tolist(), row_starts.size - 1]
        return [[np.array([(power % 2, *part)]) for part in pairwise(rows)] for power in range(depth)]

    def wavefront(low: int, high: int) -> ndarray:
        """The tasks for these levels. Each power stops one level shorter where another thread's part begins."""
        tasks = []
        for front, power in product(range(low, high + depth), range(depth)):
            level = front - power
            if low + power * (low > 0) <= level < high - power * (high < level_count):
                tasks.append((power % 2, level_starts[level], level_starts[level + 1]))
        return np.array(tasks)

    # A second phase fills the triangles that are left between two threads' parts.
    seams = [
        np.array([(power % 2, level_starts[cut - power], level_starts[cut + power]) for power in range(1, depth)])
        for cut in cuts[1:-1]
    ]
    return [[wavefront(*part) for part in pairwise(cuts)], seams]
