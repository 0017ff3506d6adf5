"""The step of a flow: fixed steps of its programs, on a block of orbits at a time."""

from typing import Any

import numpy as np
from numba import carray
from numpy import ndarray

from .assembly import LATEST, STEP
from .jit import INTEGER, POINTER, inline, kernel, shared
from .numba_internals import address_of, aligned, call

MOST_VARIABLES = 8
# A flow's data. WIDE has the addresses of three programs for so many LANES, a power of two, and NARROW those for one.
# From GIVEN on come the numbers that all lanes are given, and from TIMES on the ends of a period's steps, up to SIZE.
# LATEST is given the time itself in a stroboscopic map, and in a section the time at which an orbit is given up.
SIZE, TIMES, VARIABLES, LANES, WIDE, NARROW, GIVEN = 0, 1, 2, 3, 4, 7, 10
# The rows of a section. TIME is NaN for a point that is outside the map. The event times SIGN rises at the crossing.
X, Y, FLAG, LOW, TRIAL, TIME, EVENT, RATE, LENGTH, SHEET, SIGN, STATE = range(12)
ARRIVAL = STATE + MOST_VARIABLES  # the state at the crossing
ROWS = ARRIVAL + MOST_VARIABLES
CROSSED = 1
LOST = 2
_FEW = 2  # orbits, which go faster one by one than in a block
_AT_ONCE = 1024  # orbits, whose table fits in the second-level cache
_MOST_ROUNDS = 60  # enough to halve a step down to rounding


@inline
def _layout(data: Any, orbits: int) -> tuple[int, int]:
    """The lanes for so many orbits, and where the addresses of their programs are."""
    return (1, NARROW) if orbits <= _FEW else (int(data[LANES]), WIDE)


@kernel
def _period_step(x: Any, y: Any, new_x: Any, new_y: Any, n: int, data: Any) -> None:
    lanes, programs = _layout(data, n)
    rows = aligned(2 * lanes, np.float64)
    given = carray(data, int(data[TIMES]))[GIVEN:].copy()
    for first in range(0, n, lanes):
        for lane in range(lanes):
            i = min(first + lane, n - 1)
            rows[lane] = x[i]
            rows[lanes + lane] = y[i]
        for at in range(int(data[TIMES]), int(data[SIZE]) - 1):
            given[LATEST] = data[at]
            given[STEP] = data[at + 1] - data[at]
            call(int(data[programs]), (rows, 0, given))
        for lane in range(min(lanes, n - first)):
            new_x[first + lane] = rows[lane]
            new_y[first + lane] = rows[lanes + lane]


@inline
def _offset_in_table(i: int, lanes: int) -> int:
    """Where an orbit's first row is in a table."""
    lane = i & (lanes - 1)
    return (i - lane) * ROWS + lane


@shared
def _integrate_to_crossing(data: ndarray, table: ndarray, size: int, lanes: int, program: int) -> None:
    """Take each orbit to the step in which it crosses. A lane that is done takes the next, so none waits."""
    block = aligned(ROWS * lanes, np.float64)
    offsets = np.full(lanes, -1)  # of each lane's orbit in the table
    block[FLAG * lanes : (FLAG + 1) * lanes] = LOST
    given = data[GIVEN:]
    rows = STATE + int(data[VARIABLES])
    taken = 0
    ended = 0
    while True:
        for lane in range(lanes):
            if block[np.uint64(FLAG * lanes + lane)] == 0:
                continue
            if offsets[lane] >= 0:
                for row in range(FLAG, rows):
                    table[np.uint64(offsets[lane] + row * lanes)] = block[np.uint64(row * lanes + lane)]
                if block[FLAG * lanes + lane] == LOST:
                    table[offsets[lane] + TRIAL * lanes] = np.nan
                offsets[lane] = -1
                ended += 1
            if taken < size:
                offsets[lane] = _offset_in_table(taken, lanes)
                taken += 1
                for row in range(TIME, rows):
                    block[np.uint64(row * lanes + lane)] = table[np.uint64(offsets[lane] + row * lanes)]
        if ended == size:
            return
        call(program, (block, 0, given))


@kernel
def crossings(data: ndarray, x: ndarray, y: ndarray, lanes: int, programs: int) -> ndarray:
    """The table of a section after these orbits have crossed: blocks, each with its ROWS rows of lanes."""
    table = aligned(-(-x.size // lanes) * ROWS * lanes, np.float64)
    given = data[GIVEN:]
    for first in range(0, x.size, lanes):
        for lane in range(lanes):
            i = min(first + lane, x.size - 1)
            table[first * ROWS + X * lanes + lane] = x[i]
            table[first * ROWS + Y * lanes + lane] = y[i]
        call(int(data[programs]), (table, first * ROWS, given))
    _integrate_to_crossing(data, table, x.size, lanes, int(data[programs + 1]))
    for first in range(0, x.size, lanes):
        for _ in range(_MOST_ROUNDS):
            call(int(data[programs + 2]), (table, first * ROWS, given))
            unconverged = 0.0
            for lane in range(min(lanes, x.size - first)):
                unconverged += table[first * ROWS + FLAG * lanes + lane]
            if unconverged == 0:
                break
    return table


@kernel
def _section_step(x: Any, y: Any, new_x: Any, new_y: Any, n: int, data: Any) -> None:
    lanes, programs = _layout(data, n)
    for first in range(0, n, _AT_ONCE):
        last = min(first + _AT_ONCE, n)
        starts = carray(x, last)[first:], carray(y, last)[first:]
        table = crossings(carray(data, int(data[SIZE])), starts[0], starts[1], lanes, programs)
        for i in range(last - first):
            at = _offset_in_table(i, lanes)
            new_x[first + i] = table[at + X * lanes]
            new_y[first + i] = table[at + Y * lanes]


def step_address(is_section: bool) -> int:
    return address_of(_section_step if is_section else _period_step, *[POINTER] * 4, INTEGER, POINTER)
