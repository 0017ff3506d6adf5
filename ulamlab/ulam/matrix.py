"""The Ulam matrix: counted transitions between cells, with or without a hole."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from .. import checks
from ..checks import Point
from ..errors import BadArgumentError
from ..grid import Grid
from ..maps import Map
from ..runtime.files import Result, array, read_only
from ..runtime.provenance import provenance

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class UlamMatrix(Result, kind="ulam matrix"):
    """The chances of stepping from one cell to another. Make one with `ulam_matrix`.

    It stores every transition as it was counted, and where the orbits stopped, so that a run can be
    extended. Pruning and absorption are applied when the matrix is first used.
    """

    map: Map
    M: int
    steps: int
    seed: int
    transition: ndarray = array("entry")  # target * cells + source on the whole grid, ascending
    tally: ndarray = array("entry")
    orbit_x: ndarray = array("orbit")
    orbit_y: ndarray = array("orbit")
    orbit_steps: ndarray = array("stream")
    n_c: int | None = None  # points per cell, if the matrix is classical
    y_cut: float | None = None
    from_cache: bool = field(default=False, metadata={"stored": False})

    @property
    def grid(self) -> Grid:
        return self.map.grid(self.M)

    @cached_property
    def _closed(self) -> tuple[ndarray, sparse.csr_array]:
        """The cells of the closed matrix, and the counts between them."""
        from scipy.sparse.csgraph import connected_components

        cells = self.grid.cells
        starts = np.searchsorted(self.transition, np.arange(cells + 1) * cells)
        index = np.int32 if self.tally.size < 2**31 else np.int64
        counts = sparse.csr_array(
            (self.tally, (self.transition % cells).astype(index), starts.astype(index)), (cells,) * 2
        )
        if self.n_c is not None:
            return np.arange(cells), counts
        # An orbit's first and last steps can leave cells that it never returns to, or never leaves.
        _, component = connected_components(counts, connection="strong")
        kept = np.flatnonzero(component == np.bincount(component, counts.sum(axis=1)).argmax())
        return kept, counts[kept][:, kept]

    @cached_property
    def _first(self) -> int:
        """Cells are in order of y, so the hole takes the first ones."""
        row = 0 if self.y_cut is None else self.grid.first_row_above(self.y_cut)
        return int(np.searchsorted(self._closed[0], row * self.M))

    @property
    def cells(self) -> ndarray:
        """The number on the grid of each of the matrix's cells."""
        return read_only(self._closed[0][self._first :])

    @property
    def size(self) -> int:
        """N_d for a closed matrix, N_p for an open one."""
        return self.cells.size

    @property
    def N_d(self) -> int:
        """The size of the closed matrix."""
        return self._closed[0].size

    @cached_property
    def visits(self) -> ndarray:
        """The steps counted out of each cell, into the hole too."""
        return read_only(self._closed[1].sum(axis=0)[self._first :])

    @cached_property
    def counts(self) -> sparse.csr_array:
        """counts[i, j] is how often an orbit stepped from cell j to cell i."""
        counts = self._closed[1][self._first :, self._first :] if self._first else self._closed[1]
        read_only(counts.data)
        return counts

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """matrix[i, j] is the chance of a step from cell j to cell i."""
        counts = self.counts
        chances = read_only(counts.data / self.visits[counts.indices])
        return sparse.csr_array((chances, counts.indices, counts.indptr), counts.shape)

    @property
    def centers(self) -> ndarray:
        """The centre of each cell: one row of x and y."""
        return np.column_stack(self.grid.centers(self.cells))

    @property
    def attrs(self) -> dict[str, Any]:
        """The parameters that gave this matrix."""
        source = {"n_c": self.n_c} if self.n_c else {"steps": self.steps, "orbits": self.orbit_x.size}
        return provenance(self.map, M=self.M, **source, seed=self.seed, y_cut=self.y_cut, version=self.version)

    def absorb(self, y_cut: float | None = None) -> UlamMatrix:
        """The open matrix: without the cells whose centres lie below `y_cut`, and not renormalised."""
        opened = replace(self, y_cut=self.map.check_y_cut(y_cut))
        vars(opened)["_closed"] = self._closed
        if not opened.size:
            top = self.grid.centers(self._closed[0][-1])[1]
            raise BadArgumentError(f"y_cut={opened.y_cut:g} leaves no cell of the matrix. Choose one below {top:.4g}.")
        return opened

    def halved(self) -> UlamMatrix:
        """The matrix of the same orbits at M / 2. It is what `ulam_matrix` would count there, bit for bit."""
        if self.M % 2 or self.M < 16 or self.n_c:
            raise BadArgumentError(f"{self!r} cannot be halved. That takes an even M of 16 or more, from ulam_matrix.")
        M, cells = self.M // 2, self.map.grid(self.M // 2).cells
        target, source = (
            cell // self.M // 2 * M + cell % self.M // 2 for cell in np.divmod(self.transition, self.grid.cells)
        )
        counts = sparse.coo_array((self.tally, (target, source)), (cells, cells)).tocsr().tocoo()  # sums and sorts
        return replace(self, M=M, transition=counts.row.astype(np.int64) * cells + counts.col, tally=counts.data)

    def index(self, x: float, y: float) -> int:
        """The row and column of the matrix that belong to the cell holding (x, y)."""
        return self._index("(x, y)", (x, y))

    def _index(self, name: str, point: Any) -> int:
        x, y = self.map.check_point(name, point)
        cell = self.grid.cell(x, y)
        if self.y_cut is not None and cell // self.M < self.grid.first_row_above(self.y_cut):
            raise BadArgumentError(
                f"{name}=({x:g}, {y:g}) lies in the absorbing band y < {self.y_cut:g}, so everything escapes at once. "
                "Choose a point above y_cut."
            )
        index = int(np.searchsorted(self.cells, cell))
        if index == self.size or self.cells[index] != cell:
            raise BadArgumentError(
                f"{name}=({x:g}, {y:g}) lies on an island or beyond the chaotic layer, where the matrix has no cell. "
                "Choose a point in the chaotic layer."
            )
        return index

    def locate(self, start: Point | None) -> tuple[int, Point]:
        """The index of a start cell, and the point that stands for it. Only the default is ever moved."""
        if start is not None:
            return self._index("start", start), checks.pair("start", start)
        # Most cells next to the hole drain into it within a few steps, which would leave nothing to see.
        stays = np.ones(self.size)
        for _ in range(30):
            stays = stays @ self.matrix
        with suppress(BadArgumentError):
            if stays[index := self._index("start", self.map.default_start)] > 0:
                return index, self.map.default_start
        offsets = (self.centers - self.map.default_start) * (self.grid.x_scale, self.grid.y_scale)
        poor = (self.visits < np.median(self.visits) / 2) + 2.0 * (stays < stays.max() / 4)
        index = int(np.argmin(np.hypot(*offsets.T) + 2 * self.M * poor))
        return index, checks.pair("start", self.centers[index])

    def field(self, vector: Any, name: str = "field", **attrs: Any) -> xr.DataArray:
        """A vector with one value for each cell, laid out over (y, x)."""
        vector = np.asarray(vector)
        if vector.shape != (self.size,) or vector.dtype.kind not in "biufc":
            raise BadArgumentError(f"vector has shape {vector.shape}. Give {self.size} numbers, one for each cell.")
        return self.grid.field(self.cells, vector, name, self.attrs | attrs)

    def __repr__(self) -> str:
        source = f"n_c={self.n_c}" if self.n_c else f"steps={self.steps:.3g}"
        hole = "closed" if self.y_cut is None else f"y_cut={self.y_cut:g}"
        return f"UlamMatrix({self.map!r}, M={self.M}, {source}, {hole}, size={self.size})"


def check_matrix(S: Any) -> None:
    checks.instance("S", S, UlamMatrix, "an Ulam matrix, such as ulam_matrix(StandardMap(), M=400).absorb()")
