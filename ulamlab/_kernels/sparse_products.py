"""Products of a sparse matrix with a density, or with a *panel*: several vectors side by side, in rows of 64 bytes."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .jit import inline, kernel
from .numba_internals import AHEAD, combine_lines

PANEL_BYTES = 64
_NEGLIGIBLE = 1e-250  # a smaller entry is set to 0, before it can become denormal


class SparseRows(NamedTuple):
    """A sparse matrix whose rows are visited out of order. Row number r is row order[r] of the matrix."""

    order: ndarray
    starts: ndarray
    columns: ndarray
    values: ndarray

    @classmethod
    def of(cls, matrix: object, dtype: type = np.float64, *, keep_order: bool = False) -> "SparseRows":
        """Convert a SciPy matrix. If `keep_order`, its rows are in a good order already, and keep it.

        Otherwise each run of 1024 rows is sorted by length, so that the processor predicts where each row ends.
        """
        csr = matrix.tocsr()  # type: ignore[attr-defined]
        order = (
            np.arange(csr.shape[0]) if keep_order else np.lexsort((np.diff(csr.indptr), np.arange(csr.shape[0]) >> 10))
        )
        csr = csr[order]
        columns = np.concatenate([csr.indices, np.zeros(AHEAD, csr.indices.dtype)]).astype(np.uint32)
        return cls(order.astype(np.uint32), csr.indptr.astype(np.int64), columns, csr.data.astype(dtype))


@inline
def _product(rows: SparseRows, vector: ndarray, image: ndarray) -> float:
    """Write matrix @ vector into `image`, and return the sum of the image."""
    order, starts, columns, values = rows
    image_sum = 0.0
    for r in range(order.size):
        row_sum = 0.0
        for k in range(np.uint64(starts[r]), np.uint64(starts[r + 1])):
            row_sum += values[k] * vector[columns[k]]
        image[order[r]] = row_sum
        image_sum += row_sum
    return image_sum


@kernel
def power(rows: SparseRows, vector: ndarray, scale: float, sums: ndarray) -> None:
    """Multiply a vector in place by scale * matrix, len(sums) times. sums[k] gets its sum before product number k."""
    image = np.empty(vector.size)
    vector_sum = vector.sum()
    for step in range(sums.size):
        sums[step] = vector_sum
        vector_sum = scale * _product(rows, vector, image)
        for i in range(vector.size):
            vector[i] = image[i] * scale if abs(image[i]) > _NEGLIGIBLE else 0.0


@kernel
def propagate(rows: SparseRows, density: ndarray, log_P: float, steps: int) -> tuple[float, float]:
    """Advance a density of sum 1 in place, rescaling it at every step.

    Returns the new log_P, the log of the survival probability, and the log of the fraction that survived the last step.
    """
    image = np.empty(density.size)
    log_fraction = 0.0
    for _ in range(steps):
        fraction = _product(rows, density, image)
        if fraction == 0:
            density[:] = 0
            return -np.inf, -np.inf
        scale = 1 / fraction
        for i in range(density.size):
            # Arithmetic on denormal numbers is a hundred times slower.
            density[i] = image[i] * scale if image[i] > _NEGLIGIBLE else 0.0
        log_fraction = np.log(fraction)
        log_P += log_fraction
    return log_P, log_fraction


@kernel
def multiply(rows: SparseRows, panels: tuple[ndarray, ndarray], tasks: ndarray) -> None:
    """Write rows of matrix @ panel into the other panel. The matrix must have been made with `keep_order=True`.

    Each row of `tasks` is the index of the panel to multiply, the first row to write, and the row after the last.
    """
    _, starts, columns, values = rows
    for task in range(len(tasks)):
        panel, out = panels[tasks[task, 0]], panels[1 - tasks[task, 0]]
        for r in range(np.uint64(tasks[task, 1]), np.uint64(tasks[task, 2])):
            combine_lines(out, r, panel, values, columns, starts[r], starts[r + np.uint64(1)])
