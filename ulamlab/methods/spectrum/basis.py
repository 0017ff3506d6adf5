"""A block Krylov basis for a power of a sparse matrix.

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

from ..._kernels.internals import aligned
from ..._kernels.products import PANEL_BYTES, Rows, multiply
from . import dense, matrix_powers

_CHUNK = 8192  # cells. Fixed, so that no sum is ever split differently on more threads.


def sketch_size(vectors: int) -> int:
    return int(2.5 * vectors) + 1000


class Space:
    """A matrix and a sketch, and the threads that apply them. A block is one vector a row.

    Its cells are in the order of `sweeps.levels`, which is `order`.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        vectors: int,
        dtype: Any,
        pool: ThreadPoolExecutor,
        threads: int,
        tick: Callable[[], None],
    ) -> None:
        self.n, self.dtype, self.tick = matrix.shape[0], np.dtype(dtype), tick
        self._pool, self._threads = pool, threads
        self.random = np.random.default_rng(0)
        self.width = PANEL_BYTES // self.dtype.itemsize
        self.sketch_size = min(sketch_size(vectors), self.n)
        if self.sketch_size == self.n:
            sketch = sparse.eye_array(self.n)
        else:  # each cell goes to one row in each quarter of the sketch
            quarter = self.sketch_size // 4
            rows = self.random.integers(quarter, size=(self.n, 4)) + quarter * np.arange(4)
            signs = self.random.choice([-0.5, 0.5], 4 * self.n)
            sketch = sparse.csc_array((signs, rows.ravel(), 4 * np.arange(self.n + 1)), (self.sketch_size, self.n))
        self.order, edges = matrix_powers.levels(matrix)
        self._matrix = Rows.of(matrix[self.order][:, self.order], dtype, grouped=True)
        self._sketch = Rows.of(sketch, dtype, grouped=True)
        busy = int(np.clip(matrix.nnz // 50_000, 1, threads))
        self._sweeps = {
            depth: matrix_powers.schedule(edges, self._matrix.starts, depth, busy)
            for depth in range(1, matrix_powers.DEPTH + 1)
        }
        (self._sketching,) = matrix_powers.schedule(np.array([0, self.sketch_size]), self._sketch.starts, 1, busy)
        self._panels = [self._panel(self.n), self._panel(self.n)]

    def _panel(self, rows: int) -> ndarray:
        return aligned(rows * self.width, self.dtype).reshape(rows, self.width)  # one cache line a row

    def _each(self, function: Callable[[int, int], Any], edges: list[int]) -> None:
        """Call the function on each stretch between edges, on all threads."""
        stretches = list(pairwise(edges))

        def share(thread: int) -> None:
            for stretch in stretches[thread :: self._threads]:
                function(*stretch)

        others = [self._pool.submit(share, thread) for thread in range(1, min(self._threads, len(stretches)))]
        share(0)
        for other in others:
            other.result()
        self.tick()

    def by_chunks(self, function: Callable[[slice], Any]) -> None:
        edges = [*range(0, self.n, _CHUNK), self.n]
        for first in range(0, len(edges), 4 * self._threads):  # a few at a time, so that Ctrl-C is heard
            self._each(lambda start, stop: function(slice(start, stop)), edges[first : first + 4 * self._threads + 1])

    def _multiply(self, rows: Rows, phase: list[ndarray], panel: ndarray, other: ndarray) -> ndarray:
        self._each(lambda part, _: multiply(rows, (panel, other), phase[part]), list(range(len(phase) + 1)))
        return other

    def _sketched(self, panel: ndarray) -> ndarray:
        return self._multiply(self._sketch, self._sketching, panel, self._panel(self.sketch_size)).T

    def _load(self, rows: ndarray) -> ndarray:
        self.by_chunks(lambda cells: np.copyto(self._panels[0][cells], rows[:, cells].T))
        return self._panels[0]

    def _step(self, powers: int = 1) -> ndarray:
        for phase in self._sweeps[powers]:
            self._multiply(self._matrix, phase, *self._panels)
        if powers % 2:
            self._panels.reverse()
        return self._panels[0]

    def sketch(self, block: ndarray) -> ndarray:
        return np.concatenate([self._sketched(self._load(rows)) for rows in np.split(block, len(block) // self.width)])

    def power(self, block: ndarray, p: int, out: ndarray) -> tuple[ndarray, ndarray]:
        """out = S^p block. Returns the sketches of S block and of out."""
        once, last = [], []
        for first in range(0, len(block), self.width):
            rows = slice(first, first + self.width)
            self._load(block[rows])
            once.append(self._sketched(self._step()))
            for done in range(1, p, matrix_powers.DEPTH):
                self._step(min(p - done, matrix_powers.DEPTH))
            last.append(self._sketched(self._panels[0]))
            self.by_chunks(lambda cells, rows=rows: np.copyto(out[rows, cells], self._panels[0][cells].T))  # type: ignore[misc]
        return np.concatenate(once), np.concatenate(last)

    def steps_until(self, squared_norm: float, most: int) -> int:
        """About the first power of the matrix whose squared Frobenius norm is below this."""
        self._load(self.random.standard_normal((self.width, self.n), self.dtype))
        for done, p in pairwise(
            [*range(4 * matrix_powers.DEPTH), *range(4 * matrix_powers.DEPTH, most, matrix_powers.DEPTH)]
        ):
            flat = self._step(p - done).reshape(-1)
            if flat @ flat < squared_norm * self.width:
                return p
        return most


class Basis:
    """Rows V with S^p V[:m] = H[:m + b, :m].T V[:m + b], and the sketches Q of V and SQ of S V."""

    def __init__(self, space: Space, p: int, block: int, room: int) -> None:
        self.space, self.p, self.b, self.room, self.m = space, p, block, room, 0
        self.V = np.empty((room + block, space.n), space.dtype)
        self.Q, self.SQ = np.empty((2, room + block, space.sketch_size), space.dtype)
        self.H = np.zeros((room + block, room))
        self.V[:block] = space.random.standard_normal((block, space.n), space.dtype)
        self._orthonormalise(0, space.sketch(self.V[:block]))

    def grow(self) -> None:
        m, b = self.m, self.b
        self.SQ[m : m + b], sketched = self.space.power(self.V[m : m + b], self.p, self.V[m + b : m + 2 * b])
        self.H[: m + 2 * b, m : m + b] = self._orthonormalise(m + b, sketched).T
        self.m += b

    def _orthonormalise(self, m: int, sketched: ndarray) -> ndarray:
        """Make the block at row m orthonormal to the rows before it. Returns it as it was, in the new basis."""
        V, Q, new, dtype = self.V[:m], self.Q[:m], self.V[m : m + self.b], self.space.dtype
        eps = np.finfo(dtype).eps
        old, own = np.zeros((self.b, m)), np.eye(self.b)
        for _ in range(6):
            size = np.linalg.norm(sketched, axis=1).max()
            along = sketched @ Q.T
            along += (sketched - along @ Q) @ Q.T
            self.space.by_chunks(lambda c, along=along: np.subtract(new[:, c], along @ V[:, c], out=new[:, c]))  # type: ignore[misc]
            turn, lengths, directions = linalg.svd(self.space.sketch(new).astype(float), full_matrices=False)
            lost = lengths <= max(eps**2 * size, 1e-30)  # the Krylov space is exhausted in these directions
            mix = (turn / np.where(lost, np.inf, lengths)).T.astype(dtype)
            self.space.by_chunks(lambda c, mix=mix: np.copyto(new[:, c], mix @ new[:, c]))  # type: ignore[misc]
            old, own = old + own @ along, own @ (turn * np.where(lost, 0, lengths))
            if lengths.min() > max(size * eps**0.4, 1e-30):  # otherwise cancellation has left it far from orthogonal
                break
            new[lost] = self.space.random.standard_normal((lost.sum(), self.space.n), dtype) / self.space.n**0.5
            sketched = self.space.sketch(new)
        self.Q[m : m + self.b] = directions
        return np.hstack([old, own])

    def combine(self, weights: ndarray) -> ndarray:
        """Replace the first rows of V by weights @ V, in place, and return them."""
        V, weights = self.V, weights.astype(self.space.dtype)
        self.space.by_chunks(lambda cells: np.copyto(V[: len(weights), cells], weights @ V[: self.m, cells]))
        return V[: len(weights)]

    def restart(self, keep: int) -> None:
        """Keep only the Schur vectors of the `keep` Ritz values of largest modulus (Stewart's Krylov-Schur)."""
        m, b = self.m, self.b
        T, Z = dense.call("schur", self.H[:m, :m], keep, "Restarting")
        keep = len(T)
        self.combine(Z.T)
        weights = Z.T.astype(self.space.dtype)
        self.Q[:keep], self.SQ[:keep] = weights @ self.Q[:m], weights @ self.SQ[:m]
        self.V[keep : keep + b], self.Q[keep : keep + b] = self.V[m : m + b], self.Q[m : m + b]
        coupling = self.H[m : m + b, :m] @ Z
        self.H[:] = 0
        self.H[:keep, :keep], self.H[keep : keep + b, :keep], self.m = T, coupling, keep
