"""Count the transitions along recorded tracks, in a hash table."""

from typing import Any

import numpy as np
from numpy import ndarray, uint64

from .jit import inline, kernel
from .numba_internals import prefetch
from .rules import COLUMNS, X_MIN, Y_MIN, Layout, cell_of

MISSING = -1
OUTSIDE = -2
_AHEAD = 24  # how many keys ahead `insert` prefetches


@kernel
def extent(points: ndarray, bounds: ndarray) -> None:
    """Widen `bounds`, which is (left, right, bottom, top), to hold every point whose x and y are finite."""
    left = bounds[0]
    right = bounds[1]
    bottom = bounds[2]
    top = bounds[3]
    for i in range(len(points)):
        x = points[i, 0]
        y = points[i, 1]
        if abs(x) + abs(y) < np.inf:
            left = min(left, x)
            right = max(right, x)
            bottom = min(bottom, y)
            top = max(top, y)
    bounds[0] = left
    bounds[1] = right
    bounds[2] = bottom
    bounds[3] = top


@kernel
def locate(points: ndarray, layout: Layout, top_right: tuple[float, ...], periods: tuple[float, ...]) -> ndarray:
    """The cell of each point, or MISSING or OUTSIDE. A period is 0 where the coordinate does not wrap."""
    cells = np.empty(len(points), np.int32)
    left = layout[X_MIN]
    bottom = layout[Y_MIN]
    x_period, y_period = periods
    flat = points.ravel()
    columns = np.int32(layout[COLUMNS])
    for i in range(len(points)):
        x = flat[2 * i]
        y = flat[2 * i + 1]
        is_known = abs(x) + abs(y) < np.inf
        if x_period:
            x = max(x - x_period * np.floor((x - left) / x_period), left)
        if y_period:
            y = max(y - y_period * np.floor((y - bottom) / y_period), bottom)
        is_inside = is_known & (x >= left) & (x <= top_right[0]) & (y >= bottom) & (y <= top_right[1])
        column, row = cell_of(layout, x if is_inside else left, y if is_inside else bottom)
        cells[i] = row * columns + column if is_inside else OUTSIDE if is_known else MISSING
    return cells


@kernel
def transition_keys(
    cells: ndarray, n: int, ticks: ndarray | None, offset: int, length: int, lag: int, n_cells: int
) -> ndarray:
    """The key of the transition from each of the first n samples to the sample `lag` later, or -1 if there is none.

    `cells` holds the cell of each sample, and a key is target * n_cells + source. `ticks` holds the time of each sample
    as a whole number. If it is None, the samples are evenly spaced tracks of `length` samples, one after another, and
    the first sample is number `offset` of its track.
    """
    keys = np.full(n, -1)
    if ticks is None:
        first = 0
        while first < n:  # a track at a time
            steps = min(length - lag - offset, n - first)
            sources = cells[first:]
            targets = cells[first + lag :]
            out = keys[first:]
            for i in range(steps):
                out[i] = np.int64(targets[i]) * n_cells + sources[i] if (sources[i] >= 0) & (targets[i] >= 0) else -1
            first = first + length - offset
            offset = 0
    else:
        j = 0
        for i in range(n):
            while j + 1 < ticks.size and ticks[j] < ticks[i] + lag:
                j += 1
            if ticks[j] == ticks[i] + lag and cells[i] >= 0 and cells[j] >= 0:
                keys[i] = np.int64(cells[j]) * n_cells + cells[i]
    return keys


@inline
def _slot(key: int, shift: Any) -> Any:
    """The row of the table at which the search for a key begins, by Fibonacci hashing."""
    return uint64(key) * uint64(0x9E3779B97F4A7C15) >> shift


@kernel
def insert(table: ndarray, max_new: int, keys: ndarray, counts: ndarray | None) -> tuple[int, int]:
    """Add counts to a hash table, and stop before more than `max_new` keys are new. Without `counts`, each key adds 1.

    The table has a power of two of rows, each a key and its count. A count of 0 marks a free row. Negative keys are
    skipped. Returns how many keys were processed, and how many of them were new.
    """
    mask = uint64(len(table) - 1)
    shift = uint64(64 - np.rint(np.log2(len(table))))
    new = 0
    for i in range(keys.size):
        prefetch(table, 2 * np.int64(_slot(keys[uint64(min(i + _AHEAD, keys.size - 1))], shift)))
        key = keys[i]
        slot = _slot(key, shift)
        if key < 0:
            continue
        if table[slot, 0] != key:
            if new == max_new:
                return i, new
            while table[slot, 0] != key and table[slot, 1]:
                slot = (slot + uint64(1)) & mask
            new += table[slot, 1] == 0
            table[slot, 0] = key
        table[slot, 1] += 1 if counts is None else counts[i]
    return keys.size, new
