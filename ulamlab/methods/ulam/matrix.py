"""The Ulam matrix: counted transitions between cells, with or without a hole."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import warn
from ...storage.files import Result, array, read_only
from ...storage.provenance import provenance
from ...systems import Map
from ...systems.grid import Grid
from ...systems.holes import Hole, Leak
from ..survival.start import in_hole_error
from .coverage import attractor_points, covered_fractions, fractions_of_points

if TYPE_CHECKING:
    import xarray as xr


class ClosedMatrix(NamedTuple):
    """The counts after pruning, before any hole is cut."""

    cells: ndarray  # each cell's number on the grid
    counts: sparse.csr_array
    visits: ndarray  # the steps out of each cell


@dataclass(frozen=True, eq=False, repr=False)
class UlamMatrix(Result, kind="ulam matrix"):
    """The chances of stepping from one cell to another. Make one with `ulam_matrix`.

    It stores every transition as it was counted, and where the orbits stopped, so that a run can be
    extended. Pruning and absorption are applied when the matrix is first used.

    Attributes
    ----------
    matrix, counts : scipy.sparse.csr_array
        ``[i, j]`` is the chance of a step from cell j to cell i, and how often it was counted. Where a hole
        covers part of cell i, the chance is that of landing in the rest of it.
    size, N_d : int
        The number of its cells, and the number that it has without a hole.
    centers : array
        A row of x and y for each cell.
    attrs : dict
        The parameters that gave it. With ``hole=`` they include ``hole_area``, and ``hole_cells_area``, which differs
        only if the hole was rounded to whole cells, as it is in the paper's data.
    """

    map: Map
    M: int
    steps: int
    seed: int
    # Each transition as target * cells + source on the whole grid, ascending, and how often it was counted.
    # In a classical matrix, the points that began outside the map have the target `cells`, one past the last cell.
    # In an open matrix of recorded tracks, the escapes have that target.
    transition: ndarray = array("entry")
    tally: ndarray = array("entry")
    # Where each orbit stopped, and after how many steps.
    # In the checkpoint of a classical matrix, `orbit_steps` has the number of each worker's next batch instead.
    orbit_x: ndarray = array("orbit")
    orbit_y: ndarray = array("orbit")
    orbit_steps: ndarray = array("stream")
    n_c: int | None = None  # points per cell, if the matrix is classical
    y_cut: float | None = None
    from_cache: bool = field(default=False, metadata={"stored": False})
    hole: Hole | None = field(default=None, kw_only=True)
    angles: str = field(default="", kw_only=True)  # the coordinates in which the hole is periodic
    # Where the orbits began, if they were spread over the chaotic component and did not all leave one point.
    starts: ndarray | None = array("axis", "orbit", default=None, kw_only=True)
    # The fraction of each cell of the closed matrix that the hole covers. It is stored, because finding it can take
    # the map's rule, which a file does not hold. If it is None, the hole removes every cell whose centre it contains,
    # as in the paper.
    hole_shares: ndarray | None = array("closed_cell", default=None, kw_only=True)
    reflectivity: float = field(default=0.0, kw_only=True)  # the share of what lands in the hole that stays

    @property
    def grid(self) -> Grid:
        return self.map.grid(self.M)

    @cached_property
    def _closed(self) -> ClosedMatrix:
        """The counts as a sparse matrix, without the cells that have to be pruned."""
        cells = self.grid.cells
        row_starts = np.searchsorted(self.transition, np.arange(cells + 1) * cells)
        index_type = np.int32 if self.tally.size < 2**31 else np.int64
        sources = (self.transition[: row_starts[-1]] % cells).astype(index_type)
        counts = sparse.csr_array((self.tally[: sources.size], sources, row_starts.astype(index_type)), (cells, cells))
        return self._prune(counts) if self.n_c is None else self._prune_classical(counts)

    def _prune(self, counts: sparse.csr_array) -> ClosedMatrix:
        from scipy.sparse.csgraph import connected_components

        # An orbit's first and last steps can leave cells that it never returns to, or never leaves. So keep only the
        # strongly connected component with the most counts.
        _, component = connected_components(counts, connection="strong")
        kept = np.flatnonzero(component == np.bincount(component, counts.sum(axis=1)).argmax())
        counts = counts[kept][:, kept]
        return ClosedMatrix(kept, counts, counts.sum(axis=0))

    def _prune_classical(self, counts: sparse.csr_array) -> ClosedMatrix:
        """Drop the cells that lie outside the map, and the few steps into them."""
        cells = self.grid.cells
        outside_entries = slice(counts.indptr[-1], None)
        visits = np.full(cells, self.n_c)
        visits[self.transition[outside_entries] % cells] -= self.tally[outside_entries]
        kept = np.arange(cells)
        while (empty := visits == 0).any():
            visits = (visits - counts[empty].sum(axis=0))[~empty]
            kept = kept[~empty]
            counts = counts[~empty][:, ~empty]
        return ClosedMatrix(kept, counts, visits)

    @property
    def leak(self) -> Leak | None:
        """The hole, or None if the matrix has none."""
        if self.y_cut is None and self.hole is None:
            return None
        return Leak((self.map.x_range, self.map.y_range), self.y_cut, self.hole, self.angles)

    @property
    def leaks(self) -> bool:
        """Whether anything can be lost, to a hole or over the edge of an open map."""
        return self._has_hole or self.map.open

    @property
    def _has_hole(self) -> bool:
        return bool(self._closed_retention.min(initial=1) < 1)

    @property
    def _uses_whole_cells(self) -> bool:
        """Whether holes and regions are rounded to the cells whose centres they contain."""
        return self.leak is not None and self.hole_shares is None

    def _contains_centers(self, region: Leak | None, cells: ndarray) -> ndarray:
        """Whether the region contains the centre of each of these cells."""
        return region.contains(*self.grid.centers(cells, nudged=True)) if region else np.zeros_like(cells, bool)

    @cached_property
    def _closed_retention(self) -> ndarray:
        """`retention` for each cell of the closed matrix. It is 0 where the hole covers the whole cell."""
        covered = self._contains_centers(self.leak, self.closed_cells) if self.hole_shares is None else self.hole_shares
        return 1.0 - covered * (1 - self.reflectivity)

    @cached_property
    def retention(self) -> ndarray:
        """The fraction of the arriving density that each cell keeps. It is below 1 where the hole covers a part."""
        return read_only(self._closed_retention[self._kept])

    @cached_property
    def _kept(self) -> slice | ndarray:
        """The indices of the closed matrix's cells that the hole does not cover wholly. A band gives a slice."""
        absorbed = self._closed_retention == 0
        first = int(absorbed.sum())
        return slice(first, None) if absorbed[:first].all() else np.flatnonzero(~absorbed)

    @cached_property
    def cells(self) -> ndarray:
        """The number on the grid of each of the matrix's cells."""
        return read_only(self._closed.cells[self._kept])

    @property
    def size(self) -> int:
        """N_d for a closed matrix, N_p for an open one."""
        return self.cells.size

    @property
    def closed_cells(self) -> ndarray:
        """The number on the grid of each cell of the closed matrix, which includes those in the hole."""
        return self._closed.cells

    @property
    def N_d(self) -> int:
        """The size of the closed matrix."""
        return self._closed.cells.size

    @cached_property
    def visits(self) -> ndarray:
        """The number of steps counted out of each cell, including steps into the hole and off an open map."""
        return read_only(self._closed.visits[self._kept])

    @cached_property
    def counts(self) -> sparse.csr_array:
        """counts[i, j] is how often an orbit stepped from cell j to cell i."""
        counts = self._closed.counts[self._kept][:, self._kept] if self.size < self.N_d else self._closed.counts
        read_only(counts.data)
        return counts

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """matrix[i, j] is the chance of a step from cell j to cell i."""
        counts = self.counts
        chances = counts.data / self.visits[counts.indices]
        if (partial := np.flatnonzero(self.retention < 1)).size:
            rows = slice(partial[0], partial[-1] + 1)
            row_starts = counts.indptr[rows.start : rows.stop + 1]
            chances[row_starts[0] : row_starts[-1]] *= self.retention[rows].repeat(np.diff(row_starts))
        return sparse.csr_array((read_only(chances), counts.indices, counts.indptr), counts.shape)

    @property
    def centers(self) -> ndarray:
        """The centre of each cell: one row of x and y."""
        return np.column_stack(self.grid.centers(self.cells))

    @cached_property
    def _hole_attrs(self) -> dict[str, Any]:
        """The hole's parameters. With ``hole=`` they include its true area, and its area if rounded to cells."""
        if not (self.leak and self.hole):
            return self.leak.attrs if self.leak else {}
        cells_area = self.leak.area
        if self._uses_whole_cells:
            grid = self.grid
            batches = (np.arange(first, min(first + 2**20, grid.cells)) for first in range(0, grid.cells, 2**20))
            cells = sum(int(self._contains_centers(self.leak, batch).sum()) for batch in batches)
            cells_area = cells / (grid.x_scale * grid.y_scale)
        return self.leak.attrs | {"hole_area": self.leak.area, "hole_cells_area": cells_area}

    @property
    def attrs(self) -> dict[str, Any]:
        """The parameters that gave this matrix."""
        hole = self._hole_attrs | {"reflectivity": self.reflectivity or None}
        return provenance(self.map, M=self.M, **self._sampling_attrs, **hole, version=self.version)

    @property
    def _sampling_attrs(self) -> dict[str, Any]:
        source: dict[str, Any] = {"n_c": self.n_c} if self.n_c else {"steps": self.steps, "orbits": self.orbit_x.size}
        return source | ({} if self.starts is None else {"starts": "spread"}) | {"seed": self.seed}

    @property
    def blocks(self) -> list[Any]:
        """For recorded tracks, the counts of each independent block of samples. Otherwise there are none."""
        return []

    def absorb(self, y_cut: float | None = None, *, hole: Hole | None = None, reflectivity: float = 0) -> UlamMatrix:
        """The open matrix, which loses what lands below `y_cut` or in `hole`, and is not renormalised.

        A cell that the hole covers by the share f keeps 1 - f of what arrives, and only a cell that it covers wholly
        is removed. The hole takes the place of any earlier one.

        Parameters
        ----------
        y_cut : float, optional
            The hole is the band below this y, in the map's units. The default is the map's own. The bottom of the range
            means no hole, and any other value below all of the matrix's cells gives a `SamplingWarning`.
        hole : Box, Disc or a combination, optional
            A hole of any shape, in place of `y_cut`. It may be smaller than a cell.
        reflectivity : float, default 0
            The share R, from 0 to 1, of what lands in the hole that goes on. A cell then keeps 1 - f (1 - R).

        Returns
        -------
        UlamMatrix
        """
        leak = Leak.of(self.map, y_cut, hole)
        opened = self._with_hole(leak, checks.number("reflectivity", reflectivity, 0, 1))
        reaches_cells = np.any(opened.hole_shares)
        if not opened.size:
            top = min(self.grid.centers(self.closed_cells[-1])[1], self.map.y_range[1])
            remedy = "Make it smaller" if hole else f"Choose one below {top:.4g}"
            raise BadArgumentError(f"{leak} leaves no cell of the matrix. {remedy}.")
        if hole and not reaches_cells:
            raise BadArgumentError(
                f"{leak} holds no cell of the matrix at M={self.M}, nor a part of one: it lies where the orbits "
                "never go, as on an island or off the attractor. Make it larger, or move it."
            )
        if not (reaches_cells or leak.is_empty):
            warn(
                f"{leak} reaches no cell of the matrix, so nothing escapes through it: the lowest cells begin at "
                f"y = {self._lowest_y:.4g}. Choose a y_cut well above that.",
                SamplingWarning,
            )
        return opened

    def _with_hole(self, leak: Leak, reflectivity: float = 0.0, *, whole_cells: bool = False) -> UlamMatrix:
        """A copy with this hole, unchecked. With `whole_cells`, it removes the cells whose centres it contains."""
        covered = None if whole_cells else self._covered_fractions(leak)
        opened = replace(
            self, y_cut=leak.y_cut, hole=leak.hole, angles=leak.angles, hole_shares=covered, reflectivity=reflectivity
        )
        # These do not depend on the hole and are slow to find, so the open matrix reuses them.
        vars(opened).update({key: vars(self)[key] for key in ("_closed", "_attractor_sample") if key in vars(self)})
        return opened

    @cached_property
    def _attractor_sample(self) -> tuple[ndarray, ndarray] | None:
        """Points on the attractor, and each one's index in `closed_cells`. None if cells are filled evenly."""
        points = None if self.n_c else attractor_points(self.map, self.orbit_x, self.orbit_y)
        if points is None:
            return None
        indices = np.full(self.grid.cells, -1, np.int32)
        indices[self.closed_cells] = np.arange(self.N_d)
        indices = indices[self.grid.cell(*points)]
        return points[:, indices >= 0], indices[indices >= 0]

    def _covered_fractions(self, region: Leak, without: Leak | None = None) -> ndarray:
        """For each of `closed_cells`, the fraction of its contents that lies in `region` and not in `without`.

        That is a fraction of its area, unless the map has an attractor. Then it is a fraction of the points in it.
        """
        fractions = covered_fractions(self.map, self.M, self.closed_cells, region, without)
        is_partial = (fractions > 0) & (fractions < 1)
        if not (is_partial.any() and self._attractor_sample):
            return fractions
        points, indices = self._attractor_sample
        in_partial_cell = is_partial[indices]
        x, y = points[:, in_partial_cell]
        inside = region.contains(x, y) & ~without.contains(x, y) if without else region.contains(x, y)
        return fractions_of_points(fractions, indices[in_partial_cell], inside)

    @property
    def _lowest_y(self) -> float:
        """The lower edge of the closed matrix's lowest cells."""
        return float(self.grid.y_min + self.closed_cells[0] // self.M / self.grid.y_scale)

    def halved(self) -> UlamMatrix:
        """The matrix of the same orbits at M / 2. It is what `ulam_matrix` would count there, bit for bit.

        Returns
        -------
        UlamMatrix
        """
        if self.M % 2 or self.M < 16 or self.n_c:
            raise BadArgumentError(f"{self!r} cannot be halved. That takes an even M of 16 or more, from ulam_matrix.")
        halved = self._with_merged_cells()
        if not self.leak:
            return halved
        return halved._with_hole(self.leak, self.reflectivity, whole_cells=self._uses_whole_cells)

    def _with_merged_cells(self) -> UlamMatrix:
        """The same counts at M / 2. The caller must cut any hole again."""
        transition, tally = self._merge_cells(self.transition, self.tally)
        return replace(self, M=self.M // 2, transition=transition, tally=tally, hole_shares=None)

    def _merge_cells(self, keys: ndarray, counts: ndarray) -> tuple[ndarray, ndarray]:
        """The keys and counts on the grid of M / 2, in which each square of four cells is one."""
        M = self.M // 2
        cells = self.map.grid(M).cells
        target, source = (cell // self.M // 2 * M + cell % self.M // 2 for cell in np.divmod(keys, self.grid.cells))
        merged = sparse.coo_array((counts, (target, source)), (cells + 1, cells)).tocsr().tocoo()  # sums and sorts
        return merged.row.astype(np.int64) * cells + merged.col, merged.data

    def index(self, x: float, y: float) -> int:
        """The row and column of the matrix that belong to the cell holding (x, y).

        Parameters
        ----------
        x, y : float
            A point, in the map's units.

        Returns
        -------
        int
        """
        return self._checked_index("(x, y)", (x, y))

    def _checked_index(self, name: str, point: Any) -> int:
        """The index of the point's cell, or an error that calls the point `name` and says why it has no cell."""
        x, y = self.map.domain.check_point(name, point)
        cell = self.grid.cell(x, y)
        index = int(np.searchsorted(self.cells, cell))
        if index < self.size and self.cells[index] == cell:
            return index
        if self.leak and (cell in self.closed_cells or self.leak.contains(x, y)):
            raise in_hole_error(name, (x, y), self.leak)
        if self.blocks:
            raise BadArgumentError(f"{name}=({x:g}, {y:g}) is in no cell of the matrix. Choose one where tracks go.")
        raise BadArgumentError(
            f"{name}=({x:g}, {y:g}) lies on an island or beyond the chaotic layer, where the matrix has no cell. "
            "Choose a point in the chaotic layer."
        )

    def _start_index(self, start: Point) -> int:
        """The index of the start's cell. If the hole covers a part of that cell, the start must lie in the rest."""
        index = self._checked_index("start", start)
        x, y = checks.pair("start", start)
        if (
            self.leak
            and not self.reflectivity
            and self.retention[index] < 1
            and self.leak.contains(*self.grid.nudged(x, y))
        ):
            raise in_hole_error("start", (x, y), self.leak)
        return index

    def locate(self, start: Point | None) -> tuple[int, Point]:
        """The index of the start's cell, and the point that stands for it. Only the default start is ever moved."""
        if start is not None:
            return self._start_index(start), checks.pair("start", start)
        # Most cells next to the hole drain into it within a few steps, which would leave nothing to see.
        survival = np.ones(self.size)  # will be the chance from each cell of surviving 30 steps
        transposed = self.matrix.T
        for _ in range(30):
            survival = transposed @ survival
        with suppress(BadArgumentError):
            index = self._start_index(self.map.default_start)
            if survival[index] > 0:
                return index, self.map.default_start
        # Take the nearest cell, but avoid those that are rarely visited, drain fast, or have their centre in the hole.
        offsets = (self.centers - self.map.default_start) * (self.grid.x_scale, self.grid.y_scale)
        penalty = (self.visits < np.median(self.visits) / 2) + 2.0 * (survival < survival.max() / 4)
        penalty += 4 * self._contains_centers(self.leak, self.cells)
        index = int(np.argmin(np.hypot(*offsets.T) + 2 * self.M * penalty))
        return index, checks.pair("start", self.centers[index])

    def _region_fractions(self, region: Hole, name: str) -> ndarray:
        """The fraction of each cell that lies in a region and that the hole does not take."""
        leak = Leak.of(self.map, hole=region, argument=name)
        if self._uses_whole_cells:
            fractions = 1.0 * self._contains_centers(leak, self.cells)
        else:
            fractions = self._covered_fractions(leak, without=self.leak)[self._kept]
        if self.reflectivity:
            fractions += self.reflectivity * (self._covered_fractions(leak) - fractions)
        if not fractions.any():
            between = "between the cells' centres, " if self._uses_whole_cells else ""
            raise BadArgumentError(
                f"{name}={region!r} holds no cell of the matrix at M={self.M}: it lies {between}"
                "in the hole, or where the orbits never go, as on an island. Make it larger, or move it."
            )
        return fractions

    def field(self, vector: Any, name: str = "field", **attrs: Any) -> xr.DataArray:
        """A vector with one value for each cell, laid out over (y, x).

        Parameters
        ----------
        vector : array
            One number for each cell.
        name : str, default "field"
            The field's name.
        **attrs
            Further attributes for the field.

        Returns
        -------
        xarray.DataArray
            Over ("y", "x"), with NaN outside the matrix.
        """
        vector = np.asarray(vector)
        if vector.shape != (self.size,) or vector.dtype.kind not in "biufc":
            raise BadArgumentError(f"vector has shape {vector.shape}. Give {self.size} numbers, one for each cell.")
        return self.grid.field(self.cells, vector, name, self.attrs | attrs)

    def __repr__(self) -> str:
        source = f"n_c={self.n_c}" if self.n_c else f"steps={self.steps:.3g}"
        hole = self.leak or ("open" if self.map.open else "closed")
        hole = f"{hole}, reflectivity={self.reflectivity:g}" if self.reflectivity else hole
        rounded = " in whole cells" if self._uses_whole_cells else ""
        return f"UlamMatrix({self.map!r}, M={self.M}, {source}, {hole}{rounded}, size={self.size})"


def absorb_whole_cells(S: UlamMatrix) -> UlamMatrix:
    """The open matrix as the paper cuts it: without the cells whose centres lie below the map's own y_cut."""
    return S._with_hole(Leak.of(S.map), whole_cells=True)


def check_matrix(S: UlamMatrix) -> None:
    checks.instance("S", S, UlamMatrix, "an Ulam matrix, such as ulam_matrix(StandardMap(), M=400).absorb()")


def check_leaks(S: UlamMatrix) -> None:
    """Refuse a matrix that has no hole and whose map is not open."""
    check_matrix(S)
    if not (S.leak or S.map.open):
        raise BadArgumentError("S is closed, so nothing escapes. Open it first: S.absorb().")
