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
_WINDOWS = ((4, 3), (7, 4), (20, 3), (10, 6))  # columns and rows. With its header, a window takes 16, 32 or 64 bytes.


def counter_bytes(window: tuple[int, int], grid: Grid) -> int:
    return grid.cells * (counting.HEADER + window[0] * window[1])


@dataclass
class Tally:
    """Sparse transition counts. The key of a transition is target * cells + source, and the keys ascend."""

    keys: ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    counts: ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def add(self, keys: ndarray, counts: ndarray) -> None:
        """Add counts whose keys are in order, and may repeat."""
        # Pass read-only views, so that numba compiles one kernel for stored arrays and for new ones.
        views = [np.broadcast_to(values, values.shape) for values in (self.keys, self.counts, keys, counts)]
        if keys.size:
            # Allocated here, because NumPy asks the system for large memory pages and numba does not.
            merged = np.empty((2, self.keys.size + keys.size), np.int64)
            self.keys, self.counts = merged[:, : counting.merge(*views, *merged)]

    def take_from(self, other: "Tally") -> None:
        """Add the other's counts to these, and empty it."""
        self.add(other.keys, other.counts)
        other.keys = other.counts = np.empty(0, np.int64)


def choose_window(map: Map, grid: Grid, x: ndarray, y: ndarray) -> tuple[tuple[int, int], float]:
    """From sample points: the fastest window of counters, and about how many target cells a source cell has."""
    new_x, new_y, _ = orbits.apply(map.probe, x, y)
    center_x, center_y, _ = orbits.apply(map.probe, *grid.centers(grid.cell(x, y)))
    # How far each point's image lies from the image of its cell's centre, in cells.
    column_offsets = np.fmin(abs(new_x - center_x) * grid.x_scale, grid.columns / 8)
    row_offsets = np.fmin(abs(new_y - center_y) * grid.y_scale, grid.columns / 8)

    def cost(window: tuple[int, int]) -> float:
        """Spilling one step in twenty costs about as much as counters that are twice as large."""
        spilled = np.mean((column_offsets > (window[0] - 1) / 2) | (row_offsets > (window[1] - 1) / 2))
        return 20 * spilled + np.log2(counter_bytes(window, grid))

    best = min((window for window in _WINDOWS if counter_bytes(window, grid) < 2**31), key=cost)
    # Leave out the largest 1%, which come from cells that straddle a fold.
    typical_offsets = np.sort(column_offsets + row_offsets)[: -max(1, x.size // 100)]
    return best, 3 + 4 * float(typical_offsets.mean())


def _empty_counters(map: Map, grid: Grid, window: tuple[int, int]) -> ndarray:
    """For each cell, a header with the corner of its window, and then the window's counters."""
    counters = aligned(counter_bytes(window, grid) + 64, np.uint8)
    corners = counters.view(np.uint32)[:: (counting.HEADER + window[0] * window[1]) // 4]
    for first in range(0, grid.cells, 2**14):
        cells = np.arange(first, min(first + 2**14, grid.cells))
        x, y, _ = orbits.apply(map.probe, *grid.centers(cells))
        left = np.floor((x - grid.x_min) * grid.x_scale + 0.5 - window[0] / 2)
        bottom = np.floor((y - grid.y_min) * grid.y_scale + 0.5 - window[1] / 2)
        # False for an image that is NaN or far off the grid. Any corner will do for those cells.
        is_near = abs(left) + abs(bottom) < 2**15
        corners[cells[is_near]] = (bottom[is_near] * 2**16 + left[is_near]).astype(np.int64)  # two 16-bit halves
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
    steps_left: ndarray  # the steps that each orbit has still to make
    tally: Tally = field(default_factory=Tally)
    _counters: ndarray | None = None
    _spill: Any = None
    _spilled: int = 0  # the number of entries in the spill buffer

    @property
    def left(self) -> int:
        return int(self.steps_left.sum())

    def advance(self, work: int, *others: "OrbitGroup") -> None:
        """Make about `work` steps. The orbits of `others` run in the same vectors, and are counted in this tally."""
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
        active = np.flatnonzero(self.steps_left)
        x, y = (np.take(values, active, out=aligned(active.size, float)) for values in (self.x, self.y))
        steps = min(int(self.steps_left[active].min()), work // active.size + 1)
        layout = self.grid.kernel_layout
        steps_made, self._spilled = counting.count(
            self.map.compiled, layout, self.window, x, y, steps, self._counters, self._spill, self._spilled
        )
        check_orbits(self.map, x, y)
        self.x[active] = x
        self.y[active] = y
        self.steps_left[active] -= steps_made
        if steps_made < steps:  # the spill buffer is full
            self._merge_spill()

    def _merge_spill(self) -> None:
        """Empty the spill buffer into `tally`. Each entry has a key in its high bits and a count in its low bits."""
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
