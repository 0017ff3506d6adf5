"""Count the transitions between cells along many orbits, exactly.

Most steps land close to the image of the centre of the cell that they left. Each cell has a small
window of byte counters around that image. A step that lands outside its window, and a byte that
wraps round, go to the *spill*: a list of (key << 9) + weight, with key = target * cells + source,
which the caller sorts and merges. So the window decides the speed, never the result.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from .instructions import fma, interleave, prefetch
from .jit import inline, kernel
from .rules import cell_of, image, step

WEIGHT_BITS = 9


@inline
def _corner(rule: Any, frame: Any, window: Any, column: float, row: float) -> tuple[float, float]:
    """The first column and row of a cell's window."""
    x_min, y_min, x_scale, y_scale, _, _ = frame
    x = fma(column, 1 / x_scale, x_min + 0.5 / x_scale)
    y = fma(row, 1 / y_scale, y_min + 0.5 / y_scale)
    x, y = image(rule, x, y)
    return (
        np.floor(fma(x, x_scale, 0.5 - window[0] / 2 - x_min * x_scale)),
        np.floor(fma(y, y_scale, 0.5 - window[1] / 2 - y_min * y_scale)),
    )


@kernel
def count(
    rule: Any, frame: Any, window: Any, x: ndarray, y: ndarray, steps: int,
    counters: ndarray, spill: ndarray, spilled: int,
) -> tuple[int, int]:  # fmt: skip
    """Advance every orbit by up to `steps`. Returns the steps made and the length of the spill."""
    n, columns, cells = x.size, frame[4], int(frame[4] * frame[5])
    wide, tall = window
    # Steps outside their window share the last counter. It is kept full, so that they take the
    # same rare branch as a counter that wraps.
    outside = counters.size - 1
    counters[outside] = 255
    column, row, left, bottom, source = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    slots = np.empty(n, np.uint32)
    for i in range(n):
        column[i], row[i] = cell_of(frame, x[i], y[i])
        left[i], bottom[i] = _corner(rule, frame, window, column[i], row[i])
    for made in range(steps):
        if spilled + n > spill.size:
            return made, spilled
        for i in range(n):
            x[i], y[i] = step(rule, x[i], y[i])
            interleave(8)
        for i in range(n):
            cell = fma(row[i], columns, column[i])
            c, r = cell_of(frame, x[i], y[i])
            across, up = c - left[i], r - bottom[i]
            inside = (across >= 0) & (across < wide) & (up >= 0) & (up < tall)
            slots[i] = np.int32(fma(fma(cell, tall, up), wide, across) if inside else outside)
            source[i], column[i], row[i] = cell, c, r
            interleave(2)
        if counters.size > 2**22:  # too large for the nearer caches: fetch while the next loop runs
            for i in range(n):
                prefetch(counters, slots[i])
        for i in range(n):
            left[i], bottom[i] = _corner(rule, frame, window, column[i], row[i])
            interleave(8)
        for i in range(n):
            slot = slots[i]
            counters[slot] += 1
            if counters[slot] == 0:
                key = int((row[i] * columns + column[i]) * cells + source[i])
                spill[np.uint64(spilled)] = (key << WEIGHT_BITS) + (1 if slot == outside else 256)
                spilled += 1
                counters[np.uint64(outside)] = 255
    return steps, spilled


@kernel
def drain(
    rule: Any, frame: Any, window: Any, counters: ndarray, spill: ndarray, spilled: int, first: int
) -> tuple[int, int]:
    """Move counters to the spill from cell `first` on. Returns the next cell and the spill's length."""
    columns, cells = int(frame[4]), int(frame[4] * frame[5])
    wide, size = int(window[0]), int(window[0] * window[1])
    for source in range(first, cells):
        if spilled + size > spill.size:
            return source, spilled
        own = counters[source * size : (source + 1) * size]
        used = 0
        for slot in range(size):
            used |= own[slot]
        if used:
            left, bottom = _corner(rule, frame, window, float(source % columns), float(source // columns))
            for slot in range(size):
                if own[slot]:
                    target = (int(bottom) + slot // wide) * columns + int(left) + slot % wide
                    spill[spilled] = ((target * cells + source) << WEIGHT_BITS) + own[slot]
                    spilled += 1
                    own[slot] = 0
    return cells, spilled


@kernel
def merge(keys_a: ndarray, counts_a: ndarray, keys_b: ndarray, counts_b: ndarray) -> tuple[ndarray, ndarray]:
    """Add two lists of counts, each sorted by key, into one in which no key repeats."""
    keys = np.empty(keys_a.size + keys_b.size, np.int64)
    counts = np.empty(keys.size, np.int64)
    a = b = n = 0
    while a < keys_a.size or b < keys_b.size:
        if b == keys_b.size or (a < keys_a.size and keys_a[a] <= keys_b[b]):
            key, total = keys_a[a], counts_a[a]
            a += 1
        else:
            key, total = keys_b[b], 0
        while b < keys_b.size and keys_b[b] == key:
            total += counts_b[b]
            b += 1
        keys[n], counts[n] = key, total
        n += 1
    return keys[:n], counts[:n]
