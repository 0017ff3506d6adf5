"""Count transitions between cells exactly, along orbits that run side by side.

Each source cell has one-byte counters for a small *window* of target cells round the image of its centre. A step that
misses the window, or a counter that overflows, goes to the *spill* buffer, which is sorted and merged when it is full.
So the window decides only the speed.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy import ndarray

from ..._kernels import counting, orbits
from ..._kernels.numba_internals import aligned
from ...systems import Map
from ...systems.grid import Grid
from ...systems.orbit_checks import check_orbits

_ORBIT_ARRAYS = ("x", "y", "steps_left")
_WINDOWS = ((4, 3), (7, 4), (20, 3), (10, 6))  # columns and rows, for 16, 32 or 64 bytes a cell


def counter_bytes(window: tuple[int, int], grid: Grid) -> int:
    return grid.cells * (counting.HEADER + window[0] * window[1])


@dataclass
class Tally:
    """Sparse transition counts. The key of a transition is target * cells + source, and the keys ascend."""

    keys: ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    counts: ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def add(self, keys: ndarray, counts: ndarray) -> None:
        """Add counts whose keys are in order, and may repeat."""
        # Read-only on both sides, so that stored and new arrays share one compiled kernel.
        views = [np.broadcast_to(values, values.shape) for values in (self.keys, self.counts, keys, counts)]
        if keys.size:
            merged = np.empty((2, self.keys.size + keys.size), np.int64)  # NumPy asks for large pages, numba not
            self.keys, self.counts = merged[:, : counting.merge(*views, *merged)]

    def take_from(self, other: "Tally") -> None:
        """Add the other's counts to these, and empty it."""
        self.add(other.keys, other.counts)
        other.keys = other.counts = np.empty(0, np.int64)


def choose_window(map: Map, grid: Grid, x: ndarray, y: ndarray) -> tuple[tuple[int, int], float]:
    """From sample points: the fastest window of counters, and about how many target cells a source cell has."""
    new_x, new_y, _ = orbits.apply(map.probe, x, y)
    center_x, center_y, _ = orbits.apply(map.probe, *grid.centers(grid.cell(x, y)))
    columns_off = np.fmin(abs(new_x - center_x) * grid.x_scale, grid.columns / 8)
    rows_off = np.fmin(abs(new_y - center_y) * grid.y_scale, grid.columns / 8)

    def cost(window: tuple[int, int]) -> float:
        """Spilling one step in twenty costs about as much as counters that are twice as large."""
        spilled = np.mean((columns_off > (window[0] - 1) / 2) | (rows_off > (window[1] - 1) / 2))
        return 20 * spilled + np.log2(counter_bytes(window, grid))

    best = min((window for window in _WINDOWS if counter_bytes(window, grid) < 2**31), key=cost)
    typical = np.sort(columns_off + rows_off)[: -max(1, x.size // 100)]  # without the few that straddle a fold
    return best, 3 + 4 * float(typical.mean())


def _empty_counters(map: Map, grid: Grid, window: tuple[int, int]) -> ndarray:
    """For each cell, a header with the corner of its window, and then the window's counters."""
    counters = aligned(counter_bytes(window, grid) + 64, np.uint8)
    corners = counters.view(np.uint32)[:: (counting.HEADER + window[0] * window[1]) // 4]
    for first in range(0, grid.cells, 2**14):
        cells = np.arange(first, min(first + 2**14, grid.cells))
        x, y, _ = orbits.apply(map.probe, *grid.centers(cells))
        left = np.floor((x - grid.x_min) * grid.x_scale + 0.5 - window[0] / 2)
        bottom = np.floor((y - grid.y_min) * grid.y_scale + 0.5 - window[1] / 2)
        is_near = abs(left) + abs(bottom) < 2**15  # not so if the image is NaN, and then any corner will do
        corners[cells[is_near]] = (bottom[is_near] * 2**16 + left[is_near]).astype(np.int64)
    return counters


@dataclass
class OrbitGroup:
    """Orbits that run side by side in vector lanes and count their transitions: a unit of work of `ulam_matrix`."""

    map: Map
    grid: Grid
    window: tuple[int, int]
    spill_size: int
    x: ndarray
    y: ndarray
    steps_left: ndarray  # of each orbit
    tally: Tally = field(default_factory=Tally)
    _counters: ndarray | None = None
    _spill: Any = None
    _spilled: int = 0

    @property
    def left(self) -> int:
        return int(self.steps_left.sum())

    def advance(self, work: int, *others: "OrbitGroup") -> None:
        """Make about `work` steps. The orbits of any other groups share the lanes, and their steps are counted here."""
        if not others:
            return self._count(work)
        members = (self, *others)
        ends = np.cumsum([member.x.size for member in members[:-1]])
        for name in _ORBIT_ARRAYS:
            setattr(self, name, np.concatenate([getattr(member, name) for member in members]))
        self._count(work)
        for name in _ORBIT_ARRAYS:
            for member, part in zip(members, np.split(getattr(self, name), ends), strict=True):
                setattr(member, name, part)

    def _count(self, work: int) -> None:
        if self._counters is None:
            self._counters = _empty_counters(self.map, self.grid, self.window)
            self._spill = np.empty(self.spill_size + self.x.size, np.int64)
        lanes = np.flatnonzero(self.steps_left)
        x, y = (np.take(values, lanes, out=aligned(lanes.size, float)) for values in (self.x, self.y))
        steps = min(int(self.steps_left[lanes].min()), work // lanes.size + 1)
        made, self._spilled = counting.count(
            self.map.compiled,
            self.grid.kernel_layout,
            self.window,
            x,
            y,
            steps,
            self._counters,
            self._spill,
            self._spilled,
        )
        check_orbits(self.map, x, y)
        self.x[lanes] = x
        self.y[lanes] = y
        self.steps_left[lanes] -= made
        if made < steps:  # the spill buffer is full
            self._merge_spill()

    def _merge_spill(self) -> None:
        """An entry of the spill buffer holds a key in its high bits, and a count in its low ones."""
        spill = self._spill[: self._spilled]
        spill.sort()
        counts = spill & (2**counting.WEIGHT_BITS - 1)
        spill >>= counting.WEIGHT_BITS
        self.tally.add(spill, counts)
        self._spilled = 0

    def flush(self) -> Tally:
        """Move everything that was counted into `tally`, free the counters, and return `tally`."""
        cell = 0
        while self._counters is not None and cell < self.grid.cells:
            cell, self._spilled = counting.drain(
                self.grid.kernel_layout, self.window, self._counters, self._spill, self._spilled, cell
            )
            self._merge_spill()
        self._counters = self._spill = None
        return self.tally

    def __getstate__(self) -> dict[str, Any]:
        self.flush()  # only the tally is sent between machines, since the counters are far larger
        return vars(self)
