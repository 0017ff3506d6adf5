"""Exact counts of transitions, and the bundle of orbits that makes them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy import ndarray

from ..._kernels import counting, orbits
from ..._kernels.internals import aligned
from ...systems import Map
from ...systems.grid import Grid
from ...systems.orbit_checks import check_orbits

_STATE = ("x", "y", "to_go")
_WINDOWS = ((4, 3), (7, 4), (20, 3), (10, 6))  # columns and rows: records of 16, 32 or 64 bytes


def record_bytes(window: tuple[int, int], grid: Grid) -> int:
    return grid.cells * (counting.HEADER + window[0] * window[1])


@dataclass
class Tally:
    """Counts by key, with the keys ascending."""

    keys: ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    counts: ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def add(self, keys: ndarray, counts: ndarray) -> None:
        """Add counts whose keys are in order, and may repeat."""
        # Read-only on both sides, so that stored and new arrays share one compiled kernel.
        views = [np.broadcast_to(values, values.shape) for values in (self.keys, self.counts, keys, counts)]
        if keys.size:
            merged = np.empty((2, self.keys.size + keys.size), np.int64)  # NumPy asks for large pages, numba not
            self.keys, self.counts = merged[:, : counting.merge(*views, *merged)]


def survey(map: Map, grid: Grid, x: ndarray, y: ndarray) -> tuple[tuple[int, int], float]:
    """From sample points: the window of counters that suits the map, and the transitions out of a cell."""
    new_x, new_y, _ = orbits.apply(map.probe, x, y)
    middle_x, middle_y, _ = orbits.apply(map.probe, *grid.centers(grid.cell(x, y)))
    across = np.fmin(abs(new_x - middle_x) * grid.x_scale, grid.columns / 8)
    up = np.fmin(abs(new_y - middle_y) * grid.y_scale, grid.columns / 8)

    def cost(window: tuple[int, int]) -> float:
        """Spilling one step in twenty costs about as much as a record that is twice as large."""
        spilled = np.mean((across > (window[0] - 1) / 2) | (up > (window[1] - 1) / 2))
        return 20 * spilled + np.log2(record_bytes(window, grid))

    best = min((window for window in _WINDOWS if record_bytes(window, grid) < 2**31), key=cost)
    typical = np.sort(across + up)[: -max(1, x.size // 100)]  # without the few that straddle a fold
    return best, 3 + 4 * float(typical.mean())


def _empty_records(map: Map, grid: Grid, window: tuple[int, int]) -> ndarray:
    """Each holds the corner of its window, which lies round the image of its cell's centre."""
    records = aligned(record_bytes(window, grid) + 64, np.uint8)
    corners = records.view(np.uint32)[:: (counting.HEADER + window[0] * window[1]) // 4]
    for first in range(0, grid.cells, 2**14):
        cells = np.arange(first, min(first + 2**14, grid.cells))
        x, y, _ = orbits.apply(map.probe, *grid.centers(cells))
        left = np.floor((x - grid.x_min) * grid.x_scale + 0.5 - window[0] / 2)
        bottom = np.floor((y - grid.y_min) * grid.y_scale + 0.5 - window[1] / 2)
        is_near = abs(left) + abs(bottom) < 2**15  # not so if the image is NaN, and then any corner will do
        corners[cells[is_near]] = (bottom[is_near] * 2**16 + left[is_near]).astype(np.int64)
    return records


@dataclass
class Bundle:
    """Orbits that run side by side in vector lanes: the unit of work of `ulam_matrix`."""

    map: Map
    grid: Grid
    window: tuple[int, int]
    spill_size: int
    x: ndarray
    y: ndarray
    to_go: ndarray
    tally: Tally = field(default_factory=Tally)
    _records: ndarray | None = None
    _spill: Any = None
    _spilled: int = 0

    @property
    def left(self) -> int:
        return int(self.to_go.sum())

    def advance(self, work: int, *others: "Bundle") -> None:
        """Any others share the lanes, and their steps are counted here."""
        if not others:
            return self._advance(work)
        members = (self, *others)
        ends = np.cumsum([self.x.size, *(other.x.size for other in others[:-1])])
        for name in _STATE:
            setattr(self, name, np.concatenate([getattr(member, name) for member in members]))
        self._advance(work)
        for name in _STATE:
            for member, part in zip(members, np.split(getattr(self, name), ends), strict=True):
                setattr(member, name, part)

    def _advance(self, work: int) -> None:
        if self._records is None:
            self._records = _empty_records(self.map, self.grid, self.window)
            self._spill = np.empty(self.spill_size + self.x.size, np.int64)
        lanes = np.flatnonzero(self.to_go)
        x, y = (np.take(values, lanes, out=aligned(lanes.size, float)) for values in (self.x, self.y))
        steps = min(int(self.to_go[lanes].min()), work // lanes.size + 1)
        made, self._spilled = counting.count(
            self.map.compiled, self.grid.frame, self.window, x, y, steps, self._records, self._spill, self._spilled
        )
        check_orbits(self.map, x, y)
        self.x[lanes] = x
        self.y[lanes] = y
        self.to_go[lanes] -= made
        if made < steps:
            self._flush()

    def _flush(self) -> None:
        spill = self._spill[: self._spilled]
        spill.sort()
        weights = spill & (2**counting.WEIGHT_BITS - 1)
        spill >>= counting.WEIGHT_BITS
        self.tally.add(spill, weights)
        self._spilled = 0

    def settle(self) -> None:
        """Move everything that was counted into `tally`, and free the counters."""
        cell = 0
        while self._records is not None and cell < self.grid.cells:
            cell, self._spilled = counting.drain(
                self.grid.frame, self.window, self._records, self._spill, self._spilled, cell
            )
            self._flush()
        self._records = self._spill = None

    def take_tally(self) -> Tally:
        """All that was counted since the last call."""
        self.settle()
        taken = self.tally
        self.tally = Tally()
        return taken

    def __getstate__(self) -> dict[str, Any]:
        self.settle()  # the tally travels between machines, the counters never
        return vars(self)
