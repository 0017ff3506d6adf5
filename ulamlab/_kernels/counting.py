"""Count the transitions between cells along many orbits, exactly.

Most steps end close to the image of the centre of the cell that they left. So each cell has a small *window* of cells
round that image, and a few bytes of `counters`, within one cache line: HEADER bytes that hold the position of the
window's corner, and then a one-byte counter for each cell of the window.

A step that ends outside its window, and a counter that overflows, go to the *spill*: a list of
(key << WEIGHT_BITS) + count, with key = target * cells + source, which the caller sorts and merges. So the window
decides the speed, never the result.

A *position* is (row << 16) + column, modulo 2^32. One subtraction then gives both offsets in a window.
"""

from typing import Any

import numpy as np
from numpy import ndarray, uint32

from .jit import inline, kernel, rule_kernel
from .numba_internals import aligned, interleave, prefetch
from .rules import COLUMNS, ROWS, Layout, cell_of, fold_or_halt, lift_lanes

WEIGHT_BITS = 9  # enough for the count of 256 that an overflow spills
HEADER = 4


@inline
def _cell(position: Any, columns: Any) -> Any:
    """The index of the cell at a position."""
    return uint32((position >> 16) * columns + (position & 0xFFFF))


@rule_kernel
def count(
    rule: Any,
    layout: Layout,
    window: tuple[int, int],
    x: ndarray,
    y: ndarray,
    steps: int,
    counters: ndarray,
    spill: ndarray,
    spilled: int,
) -> tuple[int, int]:
    """Advance every orbit in place by `steps`, or until the spill may overflow, and count the transitions.

    `window` is a width and a height in cells, and `spilled` is the length of the spill so far. Returns the number of
    steps made and the new length of the spill.
    """
    n = x.size
    columns = uint32(layout[COLUMNS])
    cells = int(layout[COLUMNS] * layout[ROWS])
    width = uint32(window[0])
    height = uint32(window[1])
    cell_bytes = uint32(HEADER + window[0] * window[1])
    corners = counters.view(uint32)
    exceeds_cache = counters.size > 2**21
    # Steps outside their window share the last counter. It is kept full, so that they take the
    # same rare branch as a counter that overflows.
    outside = uint32(counters.size - 1)
    counters[outside] = 255
    lifted_x = aligned(n, np.float64)
    lifted_y = aligned(n, np.float64)
    position = aligned(n, uint32)
    corner = aligned(n, uint32)
    slots = aligned(n, uint32)
    source = aligned(n, uint32)  # where the bytes of the cell that each orbit has left begin in `counters`
    target = aligned(n, uint32)  # the same for the cell that it has reached
    for i in range(n):
        column, row = cell_of(layout, x[i], y[i])
        target[i] = (row * columns + column) * cell_bytes
    for step in range(steps):
        if spilled + n > spill.size:
            return step, spilled
        lift_lanes(rule, x, y, 0, n, lifted_x, lifted_y)
        for i in range(n):
            new_x, new_y = fold_or_halt(rule, x[i], y[i], lifted_x[i], lifted_y[i])
            x[i] = new_x
            y[i] = new_y
            column, row = cell_of(layout, new_x, new_y)
            position[i] = (row << 16) + column
            interleave(2)
        for i in range(n):
            corner[i] = corners[uint32(target[i] >> 2)]
        for i in range(n):
            offset = uint32(position[i] - corner[i])
            window_column = uint32(offset & 0xFFFF)
            window_row = uint32(offset >> 16)
            slot = uint32(target[i] + HEADER + window_row * width + window_column)
            slots[i] = slot if (window_column < width) & (window_row < height) else outside
            source[i] = target[i]
            target[i] = _cell(position[i], columns) * cell_bytes
        for i in range(n):
            if exceeds_cache:  # fetch the new cell's counters while the next step is computed
                prefetch(counters, target[i])
            slot = slots[i]
            counters[slot] += 1
            if counters[slot] == 0:
                key = np.int64(_cell(position[i], columns)) * cells + np.int64(source[i] // cell_bytes)
                spill[np.uint64(spilled)] = (key << WEIGHT_BITS) + (1 if slot == outside else 256)
                spilled += 1
                counters[outside] = 255
    return steps, spilled


@kernel
def drain(layout: Layout, window: Any, counters: ndarray, spill: ndarray, spilled: int, first: int) -> tuple[int, int]:
    """Copy the nonzero counters to the spill, from cell `first` on, until the spill may overflow.

    Returns the cell at which to go on, and the new length of the spill.
    """
    columns = int(layout[COLUMNS])
    cells = int(layout[COLUMNS] * layout[ROWS])
    width = window[0]
    cell_bytes = HEADER + window[0] * window[1]
    corners = counters.view(uint32)
    for source in range(first, cells):
        if spilled + cell_bytes > spill.size:
            return source, spilled
        counts = counters[source * cell_bytes + HEADER : (source + 1) * cell_bytes]
        for slot in range(counts.size):
            if counts[slot]:
                position = uint32(corners[source * cell_bytes // 4] + (slot // width << 16) + slot % width)
                spill[spilled] = ((np.int64(_cell(position, columns)) * cells + source) << WEIGHT_BITS) + counts[slot]
                spilled += 1
    return cells, spilled


@kernel
def merge(
    keys_a: ndarray, counts_a: ndarray, keys_b: ndarray, counts_b: ndarray, keys: ndarray, counts: ndarray
) -> int:
    """Add two lists of counts, each sorted by key, into one in which no key repeats. Returns its length."""
    a = b = n = 0
    while a < keys_a.size or b < keys_b.size:
        if b == keys_b.size or (a < keys_a.size and keys_a[a] <= keys_b[b]):
            key = keys_a[a]
            total = counts_a[a]
            a += 1
        else:
            key = keys_b[b]
            total = 0
        while b < keys_b.size and keys_b[b] == key:
            total += counts_b[b]
            b += 1
        keys[n] = key
        counts[n] = total
        n += 1
    return n
