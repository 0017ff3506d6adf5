"""Products of a sparse matrix with a density, or with a panel of vectors."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .jit import inline, kernel
from .numba_internals import AHEAD, combine_lines

PANEL_BYTES = 64
_NEGLIGIBLE = 1e-250


class SparseRows(NamedTuple):
    """A sparse matrix whose rows are visited out of order. Row number r is row order[r] of the matrix."""

    order: ndarray
    starts: ndarray
    columns: ndarray
    values: ndarray

    @classmethod
    def of(cls, matrix: object, dtype: type = np.float64, *, grouped: bool = False) -> "SparseRows":
        """Group neighbouring rows by length, unless they are, so that the processor predicts where each one ends."""
        csr = matrix.tocsr()  # type: ignore[attr-defined]
        order = np.arange(csr.shape[0]) if grouped else np.lexsort((np.diff(csr.indptr), np.arange(csr.shape[0]) >> 10))
        csr = csr[order]
        columns = np.concatenate([csr.indices, np.zeros(AHEAD, csr.indices.dtype)]).astype(np.uint32)
        return cls(order.astype(np.uint32), csr.indptr.astype(np.int64), columns, csr.data.astype(dtype))


@inline
def _product(rows: SparseRows, vector: ndarray, image: ndarray) -> float:
    """image = matrix @ vector. Returns its sum."""
    order, starts, columns, values = rows
    whole = 0.0
    for r in range(order.size):
        total = 0.0
        for k in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
            total += values[k] * vector[columns[k]]
        image[order[r]] = total
        whole += total
    return whole


@kernel
def power(rows: SparseRows, vector: ndarray, scale: float, sums: ndarray) -> None:
    """Multiply a vector in place by scale * matrix, once for each of `sums`, which get its sum before each."""
    image = np.empty(vector.size)
    whole = vector.sum()
    for step in range(sums.size):
        sums[step] = whole
        whole = scale * _product(rows, vector, image)
        for i in range(vector.size):
            vector[i] = image[i] * scale if abs(image[i]) > _NEGLIGIBLE else 0.0


@kernel
def propagate(rows: SparseRows, density: ndarray, log_P: float, steps: int) -> tuple[float, float]:
    """Advance a density of sum 1 in place, rescaling it at every step.

    Returns the log of all that has survived, and of the share that survived the last step.
    """
    image = np.empty(density.size)
    log_share = 0.0
    for _ in range(steps):
        share = _product(rows, density, image)
        if share == 0:
            density[:] = 0
            return -np.inf, -np.inf
        scale = 1 / share
        for i in range(density.size):
            # Arithmetic on denormal numbers is a hundred times slower.
            density[i] = image[i] * scale if image[i] > _NEGLIGIBLE else 0.0
        log_share = np.log(share)
        log_P += log_share
    return log_P, log_share


@kernel
def multiply(rows: SparseRows, panels: tuple[ndarray, ndarray], tasks: ndarray) -> None:
    """Each task is the number of the panel to multiply, and the first and last row to write into the other.

    The rows must have been `grouped` already.
    """
    _, starts, columns, values = rows
    for task in range(len(tasks)):
        panel, out = panels[tasks[task, 0]], panels[1 - tasks[task, 0]]
        for r in range(np.uint64(tasks[task, 1]), np.uint64(tasks[task, 2])):
            combine_lines(out, r, panel, values, columns, starts[r], starts[r + np.uint64(1)])
