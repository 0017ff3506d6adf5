"""A block Krylov basis for a power of a sparse matrix. A block has one vector in each row.

The basis is orthonormal in a random *sketch*: a sparse projection onto a few times as many
dimensions as there are vectors, which keeps lengths and angles roughly as they were. Inner products
are then cheap, and a new block costs one pass over the basis in place of four (the randomized
Gram-Schmidt process of Balabanov and Grigori). The Arnoldi relation itself stays exact.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse

from ..._kernels.numba_internals import aligned
from ..._kernels.sparse_products import PANEL_BYTES, SparseRows, multiply
from ...runtime.options import thread_count
from . import dense
from .matrix_powers import DEPTH, levels, schedule

_SLICE_CELLS = 8192  # the size of a slice is fixed, so that sums are split the same way on any number of threads


def sketch_size(vectors: int) -> int:
    return int(2.5 * vectors) + 1000


def _random_sketch(size: int, n: int, random: np.random.Generator) -> sparse.sparray:
    """A sparse matrix that adds each of n cells, with a random sign, to one row in each quarter of the sketch."""
    if size == n:
        return sparse.eye_array(n)
    rows = random.integers(size // 4, size=(n, 4)) + size // 4 * np.arange(4)
    signs = random.choice([-0.5, 0.5], 4 * n)
    return sparse.csc_array((signs, rows.ravel(), 4 * np.arange(n + 1)), (size, n))


class BlockOperator:
    """Applies the matrix and the sketch to blocks of vectors, on all threads.

    The cells are sorted into the *levels* of a breadth-first search, so that one pass through memory can apply up to
    DEPTH powers of the matrix. `order` lists their original numbers. Products are made on *panels*, which hold a few
    vectors with one cache line for each cell. The callback `poll` is called often. It updates the progress bar, and
    raises if the run has been cancelled.
    """

    def __init__(
        self, matrix: sparse.csr_array, n_vectors: int, dtype: type, pool: ThreadPoolExecutor, poll: Callable[[], None]
    ) -> None:
        self.n = matrix.shape[0]
        self.dtype = np.dtype(dtype)
        self.poll = poll
        self.random = np.random.default_rng(0)
        self.sketch_size = min(sketch_size(n_vectors), self.n)
        self.order, level_starts = levels(matrix)
        self._pool = pool
        self._threads = thread_count()
        self._panel_width = PANEL_BYTES // self.dtype.itemsize
        self._matrix = SparseRows.of(matrix[self.order][:, self.order], dtype, keep_order=True)
        self._sketch = SparseRows.of(_random_sketch(self.sketch_size, self.n, self.random), dtype, keep_order=True)
        threads = int(np.clip(matrix.nnz // 50_000, 1, self._threads))  # a small matrix cannot keep all threads busy
        self._schedules = {p: schedule(level_starts, self._matrix.starts, p, threads) for p in range(1, DEPTH + 1)}
        self._sketch_tasks = schedule(np.array([0, self.sketch_size]), self._sketch.starts, 1, threads)[0]
        self._panels = [self._new_panel(self.n), self._new_panel(self.n)]  # the current one, and a spare

    def _new_panel(self, rows: int) -> ndarray:
        return aligned(rows * self._panel_width, self.dtype).reshape(rows, self._panel_width)

    def _in_parallel(self, function: Callable[[Any], Any], tasks: list[Any]) -> None:
        """Call the function on every task. The calling thread works too, so a single task needs no other thread."""

        def run_tasks_of(thread: int) -> None:
            for task in tasks[thread :: self._threads]:
                function(task)

        others = [self._pool.submit(run_tasks_of, thread) for thread in range(1, min(self._threads, len(tasks)))]
        run_tasks_of(0)
        for other in others:
            other.result()
        self.poll()

    def for_slices(self, function: Callable[[slice], Any]) -> None:
        """Call the function on slices that cover all cells, a few at a time, so that Ctrl-C is prompt."""
        slices = [slice(first, first + _SLICE_CELLS) for first in range(0, self.n, _SLICE_CELLS)]
        for first in range(0, len(slices), 4 * self._threads):
            self._in_parallel(function, slices[first : first + 4 * self._threads])

    def _load_panel(self, vectors: ndarray) -> None:
        self.for_slices(lambda cells: np.copyto(self._panels[0][cells], vectors[:, cells].T))

    def _store_panel(self, vectors: ndarray) -> None:
        self.for_slices(lambda cells: np.copyto(vectors[:, cells], self._panels[0][cells].T))

    def _multiply_panel(self, powers: int) -> None:
        """Multiply the current panel by the matrix `powers` times, which is at most DEPTH."""
        for phase in self._schedules[powers]:
            self._in_parallel(lambda task: multiply(self._matrix, tuple(self._panels), task), phase)
        if powers % 2:
            self._panels.reverse()

    def _sketch_panel(self) -> ndarray:
        sketched = self._new_panel(self.sketch_size)
        self._in_parallel(lambda task: multiply(self._sketch, (self._panels[0], sketched), task), self._sketch_tasks)
        return sketched.T

    def sketch(self, block: ndarray) -> ndarray:
        sketches = []
        for vectors in np.split(block, len(block) // self._panel_width):
            self._load_panel(vectors)
            sketches.append(self._sketch_panel())
        return np.concatenate(sketches)

    def power(self, block: ndarray, p: int, out: ndarray) -> tuple[ndarray, ndarray]:
        """Set out = S^p block. Returns the sketches of S block and of out."""
        after_one = []
        after_p = []
        for first in range(0, len(block), self._panel_width):
            self._load_panel(block[first : first + self._panel_width])
            self._multiply_panel(1)
            after_one.append(self._sketch_panel())
            for done in range(1, p, DEPTH):
                self._multiply_panel(min(p - done, DEPTH))
            after_p.append(self._sketch_panel())
            self._store_panel(out[first : first + self._panel_width])
        return np.concatenate(after_one), np.concatenate(after_p)

    def first_power_below(self, squared_norm: float, max_power: int) -> int:
        """About the lowest p at which S^p has a squared Frobenius norm below `squared_norm`, or else `max_power`.

        The norm is estimated from random vectors.
        """
        self._load_panel(self.random.standard_normal((self._panel_width, self.n), self.dtype))
        for done, p in pairwise([*range(4 * DEPTH), *range(4 * DEPTH, max_power, DEPTH)]):
            self._multiply_panel(p - done)
            entries = self._panels[0].reshape(-1)
            if entries @ entries < squared_norm * self._panel_width:
                return p
        return max_power


class Basis:
    """The Arnoldi relation S^p V[:m] = H[:m + b, :m].T V[:m + b], in blocks of b rows, for m up to `capacity`.

    Q holds the sketches of the vectors V, and SQ those of S V.
    """

    def __init__(self, operator: BlockOperator, p: int, block: int, capacity: int) -> None:
        self.operator = operator
        self.p = p
        self.b = block
        self.m = 0
        self.V = np.empty((capacity + block, operator.n), operator.dtype)
        self.Q, self.SQ = np.empty((2, capacity + block, operator.sketch_size), operator.dtype)
        self.H = np.zeros((capacity + block, capacity))
        self.V[:block] = operator.random.standard_normal((block, operator.n), operator.dtype)
        self._orthonormalise(0, operator.sketch(self.V[:block]))

    def grow(self) -> None:
        """One Arnoldi step, which adds a block."""
        last = slice(self.m, self.m + self.b)
        self.m += self.b
        self.SQ[last], sketched = self.operator.power(self.V[last], self.p, self.V[self.m : self.m + self.b])
        self.H[: self.m + self.b, last] = self._orthonormalise(self.m, sketched).T

    def _orthonormalise(self, m: int, sketched: ndarray) -> ndarray:
        """Make the block at row m orthonormal to the rows before it, given its sketch.

        Returns the coefficients of the block's original vectors in the new basis: first on the earlier rows, and
        then on the new block.
        """
        operator = self.operator
        new = self.V[m : m + self.b]
        Q = self.Q[:m]
        eps = np.finfo(operator.dtype).eps
        on_earlier = np.zeros((self.b, m))
        on_new = np.eye(self.b)
        for _ in range(6):
            norm = np.linalg.norm(sketched, axis=1).max()
            overlaps = sketched @ Q.T
            overlaps += (sketched - overlaps @ Q) @ Q.T
            operator.for_slices(lambda c, a=overlaps: np.subtract(new[:, c], a @ self.V[:m, c], out=new[:, c]))  # type: ignore[misc]
            U, lengths, directions = linalg.svd(operator.sketch(new).astype(float), full_matrices=False)
            # True for the directions in which the Krylov space is exhausted.
            null = lengths <= max(eps**2 * norm, 1e-30)
            weights = (U / np.where(null, np.inf, lengths)).T.astype(operator.dtype)
            operator.for_slices(lambda c, w=weights: np.copyto(new[:, c], w @ new[:, c]))  # type: ignore[misc]
            on_earlier = on_earlier + on_new @ overlaps
            on_new = on_new @ (U * np.where(null, 0, lengths))
            # If little of a vector is left, cancellation has made it far from orthogonal, and another pass is needed.
            if lengths.min() > max(norm * eps**0.4, 1e-30):
                break
            new[null] = operator.random.standard_normal((null.sum(), operator.n), operator.dtype) / operator.n**0.5
            sketched = operator.sketch(new)
        self.Q[m : m + self.b] = directions
        return np.hstack([on_earlier, on_new])

    def combine(self, weights: ndarray) -> ndarray:
        """Replace the first rows of V by weights @ V, in place, and return them."""
        weights = weights.astype(self.operator.dtype)
        combined = self.V[: len(weights)]
        self.operator.for_slices(lambda cells: np.copyto(combined[:, cells], weights @ self.V[: self.m, cells]))
        return combined

    def restart(self, keep: int) -> None:
        """Keep only the Schur vectors of the `keep` Ritz values of largest modulus (Stewart's Krylov-Schur)."""
        m = self.m
        T, Z = dense.call_lapack("schur", self.H[:m, :m], keep, "Restarting")
        keep = len(T)
        self.combine(Z.T)
        for sketches in self.Q, self.SQ:
            sketches[:keep] = Z.T.astype(self.operator.dtype) @ sketches[:m]
        for rows in self.V, self.Q:
            rows[keep : keep + self.b] = rows[m : m + self.b]
        coupling = self.H[m : m + self.b, :m] @ Z
        self.H[:] = 0
        self.H[: keep + self.b, :keep] = np.vstack([T, coupling])
        self.m = keep
