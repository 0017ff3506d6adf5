"""The step of a map that comes from a flow: Runge-Kutta steps, on a block of orbits at a time.

The arithmetic is in *programs*, which assembly.py compiles and these kernels call by address. A stroboscopic map calls
one program, its Runge-Kutta step. A section calls three: to begin an orbit, to step it, and to refine its crossing.
"""

from typing import Any

import numpy as np
from numba import carray
from numpy import ndarray

from .assembly import LATEST, STEP
from .jit import INTEGER, POINTER, inline, kernel, shared
from .numba_internals import address_of, aligned, call

MOST_VARIABLES = 8
# The indices of a flow's `data`:
#   SIZE       holds the length of the array
#   TIMES      holds the index of the times that bound the steps of one period, which fill the end of the array
#   VARIABLES  holds the number of variables in the flow's state
#   LANES      holds the number of lanes in a block, a power of two
#   WIDE       begins the addresses of the three programs for a block
#   NARROW     begins the addresses of the same programs for one lane
#   GIVEN      begins the numbers that all lanes are given. Among them, LATEST is the present time in a stroboscopic
#              map, and in a section the time at which an orbit is given up.
SIZE, TIMES, VARIABLES, LANES, WIDE, NARROW, GIVEN = 0, 1, 2, 3, 4, 7, 10
# The rows of a section's table:
#   X, Y    the point on the section: first the start, and in the end the image
#   FLAG    while stepping, 0, CROSSED or LOST. While refining, 1 until Newton's method has converged.
#   LOW     a lower bound on the time from TIME to the crossing
#   TRIAL   the present estimate of that time, or NaN for a lost orbit
#   TIME    the time of STATE, or NaN for a point that is outside the map
#   EVENT   the value of the event function times SIGN
#   RATE    the rate of change of EVENT
#   LENGTH  the length of the next step. While refining, an upper bound on TRIAL.
#   SHEET   for an event that is the sine of an angle, the cosine at the start, which tells its two zeros apart. Else 0.
#   SIGN    1 or -1, so that EVENT rises at the crossing
#   STATE   the first of the flow's variables
X, Y, FLAG, LOW, TRIAL, TIME, EVENT, RATE, LENGTH, SHEET, SIGN, STATE = range(12)
ARRIVAL = STATE + MOST_VARIABLES  # the first row of the state at the crossing
ROWS = ARRIVAL + MOST_VARIABLES
CROSSED = 1
LOST = 2
_FEW_ORBITS = 2  # up to this many orbits go faster one by one than in a block
_ORBITS_AT_ONCE = 1024  # the table of this many orbits fits in the second-level cache
_MAX_REFINEMENTS = 60  # enough to halve a step down to rounding


@inline
def _choose_lanes(data: Any, orbits: int) -> tuple[int, int]:
    """The number of lanes to use, and the index in `data` of the addresses of the programs for that number."""
    return (1, NARROW) if orbits <= _FEW_ORBITS else (int(data[LANES]), WIDE)


@kernel
def _period_step(x: Any, y: Any, new_x: Any, new_y: Any, n: int, data: Any) -> None:
    """The step of a stroboscopic map, as `Called` takes it: integrate n points over one period of the drive."""
    lanes, programs = _choose_lanes(data, n)
    rows = aligned(2 * lanes, np.float64)
    given = carray(data, int(data[TIMES]))[GIVEN:].copy()
    for first in range(0, n, lanes):
        for lane in range(lanes):
            i = min(first + lane, n - 1)
            rows[lane] = x[i]
            rows[lanes + lane] = y[i]
        for k in range(int(data[TIMES]), int(data[SIZE]) - 1):
            given[LATEST] = data[k]
            given[STEP] = data[k + 1] - data[k]
            call(int(data[programs]), (rows, 0, given))
        for lane in range(min(lanes, n - first)):
            new_x[first + lane] = rows[lane]
            new_y[first + lane] = rows[lanes + lane]


@inline
def _offset_in_table(i: int, lanes: int) -> int:
    """The index of orbit i's entry in row 0 of a table. Its entry in each further row is `lanes` later."""
    lane = i & (lanes - 1)
    return (i - lane) * ROWS + lane


@shared
def _integrate_to_crossing(data: ndarray, table: ndarray, orbits: int, lanes: int, program: int) -> None:
    """Integrate each orbit up to the step in which it crosses. A free lane takes the next orbit, so none waits."""
    block = aligned(ROWS * lanes, np.float64)
    offsets = np.full(lanes, -1)  # where each lane's orbit is in the table, or -1 for an idle lane
    block[FLAG * lanes : (FLAG + 1) * lanes] = LOST
    given = data[GIVEN:]
    rows = STATE + int(data[VARIABLES])
    started = 0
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
            if started < orbits:
                offsets[lane] = _offset_in_table(started, lanes)
                started += 1
                for row in range(TIME, rows):
                    block[np.uint64(row * lanes + lane)] = table[np.uint64(offsets[lane] + row * lanes)]
        if ended == orbits:
            return
        call(program, (block, 0, given))


@kernel
def crossings(data: ndarray, x: ndarray, y: ndarray, lanes: int, programs: int) -> ndarray:
    """Follow each point to its next crossing of the section, and return the table.

    The table is flat: one block after another, each of ROWS rows by `lanes` orbits. data[programs] and the next two
    entries are the addresses of the programs that begin, step and refine.
    """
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
        for _ in range(_MAX_REFINEMENTS):
            call(int(data[programs + 2]), (table, first * ROWS, given))
            unconverged = 0.0
            for lane in range(min(lanes, x.size - first)):
                unconverged += table[first * ROWS + FLAG * lanes + lane]
            if unconverged == 0:
                break
    return table


@kernel
def _section_step(x: Any, y: Any, new_x: Any, new_y: Any, n: int, data: Any) -> None:
    """The step of a section map, as `Called` takes it: follow n points to their next crossing."""
    lanes, programs = _choose_lanes(data, n)
    for first in range(0, n, _ORBITS_AT_ONCE):
        last = min(first + _ORBITS_AT_ONCE, n)
        starts = carray(x, last)[first:], carray(y, last)[first:]
        table = crossings(carray(data, int(data[SIZE])), starts[0], starts[1], lanes, programs)
        for i in range(last - first):
            offset = _offset_in_table(i, lanes)
            new_x[first + i] = table[offset + X * lanes]
            new_y[first + i] = table[offset + Y * lanes]


def step_address(is_section: bool) -> int:
    """The address of the step of a section map or of a stroboscopic map."""
    return address_of(_section_step if is_section else _period_step, *[POINTER] * 4, INTEGER, POINTER)
