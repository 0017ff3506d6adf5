"""Count the transitions along recorded tracks, in a hash table."""

from typing import Any

import numpy as np
from numpy import ndarray, uint64

from .jit import inline, kernel
from .numba_internals import prefetch
from .rules import cell_of

MISSING = -1
OUTSIDE = -2
_AHEAD = 24  # keys, whose rows are fetched meanwhile


@kernel
def extent(points: ndarray, ends: ndarray) -> None:
    """Widen the least and the greatest x and y, to hold the points that have both."""
    left = ends[0]
    right = ends[1]
    bottom = ends[2]
    top = ends[3]
    for i in range(len(points)):
        x = points[i, 0]
        y = points[i, 1]
        if abs(x) + abs(y) < np.inf:
            left = min(left, x)
            right = max(right, x)
            bottom = min(bottom, y)
            top = max(top, y)
    ends[0] = left
    ends[1] = right
    ends[2] = bottom
    ends[3] = top


@kernel
def locate(points: ndarray, layout: Any, far: Any, periods: Any) -> ndarray:
    """The cell of each point, or MISSING or OUTSIDE. `far` is the upper right corner, and a period of 0 is none."""
    cells = np.empty(len(points), np.int32)
    left = layout[0]
    bottom = layout[1]
    x_period, y_period = periods
    flat = points.ravel()
    columns = np.int32(layout[4])
    for i in range(len(points)):
        x = flat[2 * i]
        y = flat[2 * i + 1]
        is_known = abs(x) + abs(y) < np.inf
        if x_period:
            x = max(x - x_period * np.floor((x - left) / x_period), left)
        if y_period:
            y = max(y - y_period * np.floor((y - bottom) / y_period), bottom)
        is_inside = is_known & (x >= left) & (x <= far[0]) & (y >= bottom) & (y <= far[1])
        column, row = cell_of(layout, x if is_inside else left, y if is_inside else bottom)
        cells[i] = row * columns + column if is_inside else OUTSIDE if is_known else MISSING
    return cells


@kernel
def pair(cells: ndarray, sources: int, ticks: ndarray | None, time: int, length: int, lag: int, size: int) -> ndarray:
    """The key of the step from each of the first cells, or -1. Without ticks, the first is at this time of a track."""
    keys = np.full(sources, -1)
    if ticks is None:
        first = 0
        while first < sources:  # a track at a time
            steps = min(length - lag - time, sources - first)
            here = cells[first:]
            later = cells[first + lag :]
            own = keys[first:]
            for i in range(steps):
                own[i] = np.int64(later[i]) * size + here[i] if (here[i] >= 0) & (later[i] >= 0) else -1
            first = first + length - time
            time = 0
    else:
        j = 0
        for i in range(sources):
            while j + 1 < ticks.size and ticks[j] < ticks[i] + lag:
                j += 1
            if ticks[j] == ticks[i] + lag and cells[i] >= 0 and cells[j] >= 0:
                keys[i] = np.int64(cells[j]) * size + cells[i]
    return keys


@inline
def _slot(key: int, shift: Any) -> Any:
    return uint64(key) * uint64(0x9E3779B97F4A7C15) >> shift


@kernel
def insert(table: ndarray, room: int, keys: ndarray, counts: ndarray | None) -> tuple[int, int]:
    """Add to rows of a key and its count, of which there are a power of two, until so many keys are new.

    Returns how many of the keys were taken, and how many of those were new.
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
            if new == room:
                return i, new
            while table[slot, 0] != key and table[slot, 1]:
                slot = (slot + uint64(1)) & mask
            new += table[slot, 1] == 0
            table[slot, 0] = key
        table[slot, 1] += 1 if counts is None else counts[i]
    return keys.size, new
