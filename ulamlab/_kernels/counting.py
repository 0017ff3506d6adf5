"""Count the transitions between cells along many orbits, exactly.

Most steps land close to the image of the centre of the cell that they left. Each cell has a
*record* within one cache line: four bytes that hold the corner of a small window around that image,
then a byte counter for each cell of the window. A step that lands outside its window, and a byte
that wraps round, go to the *spill*: a list of (key << 9) + weight, with key = target * cells +
source, which the caller sorts and merges. So the window decides the speed, never the result.

A *position* is (row << 16) + column, modulo 2^32. One subtraction then gives both offsets in a window.
"""

from typing import Any

import numpy as np
from numpy import ndarray, uint32

from .jit import inline, kernel, rule_kernel
from .numba_internals import aligned, interleave, prefetch
from .rules import cell_of, land, lift_lanes

WEIGHT_BITS = 9
HEADER = 4


@inline
def _cell(position: Any, columns: Any) -> Any:
    return uint32((position >> 16) * columns + (position & 0xFFFF))


@rule_kernel
def count(
    rule: Any,
    layout: Any,
    window: Any,
    x: ndarray,
    y: ndarray,
    steps: int,
    records: ndarray,
    spill: ndarray,
    spilled: int,
) -> tuple[int, int]:
    """Advance every orbit by up to `steps`. Returns the steps made and the length of the spill."""
    n = x.size
    columns = uint32(layout[4])
    cells = int(layout[4] * layout[5])
    wide = uint32(window[0])
    tall = uint32(window[1])
    size = uint32(HEADER + window[0] * window[1])
    corners = records.view(uint32)
    is_large = records.size > 2**21
    # Steps outside their window share the last counter. It is kept full, so that they take the
    # same rare branch as a counter that wraps.
    outside = uint32(records.size - 1)
    records[outside] = 255
    lifted_x = aligned(n, np.float64)
    lifted_y = aligned(n, np.float64)
    position = aligned(n, uint32)
    corner = aligned(n, uint32)
    slots = aligned(n, uint32)
    source = aligned(n, uint32)  # where the record of each orbit's cell begins
    target = aligned(n, uint32)  # and that of its next cell
    for i in range(n):
        column, row = cell_of(layout, x[i], y[i])
        target[i] = (row * columns + column) * size
    for made in range(steps):
        if spilled + n > spill.size:
            return made, spilled
        lift_lanes(rule, x, y, 0, n, lifted_x, lifted_y)
        for i in range(n):
            new_x, new_y = land(rule, x[i], y[i], lifted_x[i], lifted_y[i])
            x[i] = new_x
            y[i] = new_y
            column, row = cell_of(layout, new_x, new_y)
            position[i] = (row << 16) + column
            interleave(2)
        for i in range(n):
            corner[i] = corners[uint32(target[i] >> 2)]
        for i in range(n):
            offset = uint32(position[i] - corner[i])
            across = uint32(offset & 0xFFFF)
            up = uint32(offset >> 16)
            slot = uint32(target[i] + HEADER + up * wide + across)
            slots[i] = slot if (across < wide) & (up < tall) else outside
            source[i] = target[i]
            target[i] = _cell(position[i], columns) * size
        for i in range(n):
            if is_large:  # from the nearer caches: fetch the next record while the next step is made
                prefetch(records, target[i])
            slot = slots[i]
            records[slot] += 1
            if records[slot] == 0:
                key = np.int64(_cell(position[i], columns)) * cells + np.int64(source[i] // size)
                spill[np.uint64(spilled)] = (key << WEIGHT_BITS) + (1 if slot == outside else 256)
                spilled += 1
                records[outside] = 255
    return steps, spilled


@kernel
def drain(layout: Any, window: Any, records: ndarray, spill: ndarray, spilled: int, first: int) -> tuple[int, int]:
    """Move counters to the spill from cell `first` on. Returns the next cell and the spill's length."""
    columns = int(layout[4])
    cells = int(layout[4] * layout[5])
    wide = window[0]
    size = HEADER + window[0] * window[1]
    corners = records.view(uint32)
    for source in range(first, cells):
        if spilled + size > spill.size:
            return source, spilled
        counters = records[source * size + HEADER : (source + 1) * size]
        for slot in range(counters.size):
            if counters[slot]:
                position = uint32(corners[source * size // 4] + (slot // wide << 16) + slot % wide)
                spill[spilled] = ((np.int64(_cell(position, columns)) * cells + source) << WEIGHT_BITS) + counters[slot]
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
