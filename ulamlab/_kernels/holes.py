"""Whether points are in a hole, and one step of orbits that may fall into it."""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray, uint64

from .jit import inline, kernel, shared
from .numba_internals import aligned, interleave
from .rules import lift_lanes

BLOCK = 512  # the number of orbits that are stepped together. Their lifted points fit in the first-level cache.
BOX, DISC, NOT, AND, OR = range(5)
NO_BAND = -1e308  # the y_cut of a hole without a band. An escaped orbit, at y = -inf, is still below it.


class KernelHole(NamedTuple):
    """A hole as the kernels take it: the band y < y_cut, together with the region that the program describes.

    The program is in postfix order, with a row for each shape or operator:

    - (BOX, x_low, x_high, x_wrapped, y_low, y_high, y_wrapped). A box that wraps round an angle also covers x <
      x_wrapped, or y < y_wrapped.
    - (DISC, x, y, radius, x_period, y_period). A period is 0 where the coordinate does not wrap.
    - NOT, AND or OR, in the first column.
    """

    y_cut: float
    program: ndarray | None  # None for a plain band, whose kernels are compiled without `_run_program`


@inline
def mark_inside(program: ndarray | None, x: ndarray, y: ndarray, first: int, lanes: int, bits: ndarray) -> bool:
    """Set the lowest bit of bits[lane] where the point first + lane is in the program's region. Returns whether any is.

    The higher bits are scratch space.
    """
    return False if program is None else _run_program(program, x, y, first, lanes, bits)


@shared
def _run_program(program: ndarray, x: ndarray, y: ndarray, first: int, lanes: int, bits: ndarray) -> bool:
    """Each lane has a stack of truth values in bits[lane]. The lowest bit is the top, and a left shift pushes."""
    found, one = uint64(0), uint64(1)
    for row in range(len(program)):
        kind, a, b, c = program[row, 0], program[row, 1], program[row, 2], program[row, 3]
        if kind == OR and program[row - 1, 0] <= DISC:  # the shape before it has applied this OR already
            continue
        d, e, f, found = program[row, 4], program[row, 5], program[row, 6], uint64(0)
        # A shape that is followed by OR is not pushed, but combined with the top of the stack at once.
        push = uint64(row + 1 == len(program) or program[row + 1, 0] != OR)
        if kind == BOX:  # a, b and c are x_low, x_high and x_wrapped. d, e and f are the same for y.
            for lane in range(lanes):
                u, v = x[uint64(first + lane)], y[uint64(first + lane)]
                inside = uint64((((u >= a) & (u < b)) | (u < c)) & (((v >= d) & (v < e)) | (v < f)))
                bits[lane] = bits[lane] << push | inside
                found |= bits[lane] & one
        elif kind == DISC:  # (a, b) is the centre, c is the radius, and d and e are the periods
            per_x_period, per_y_period = (1 / d if d else 0.0), (1 / e if e else 0.0)
            for lane in range(lanes):
                u, v = x[uint64(first + lane)] - a, y[uint64(first + lane)] - b
                u, v = u - d * np.rint(u * per_x_period), v - e * np.rint(v * per_y_period)
                inside = uint64(u * u + v * v < c * c)
                bits[lane] = bits[lane] << push | inside
                found |= bits[lane] & one
        else:
            for lane in range(lanes):
                top, rest = bits[lane] & one, bits[lane] >> one
                bits[lane] = bits[lane] ^ one if kind == NOT else rest | top if kind == OR else rest & (top | ~one)
                found |= bits[lane] & one
    return found != 0


@kernel
def contains(program: ndarray, x: ndarray, y: ndarray) -> ndarray:
    """Whether each point is in the program's region."""
    bits = np.zeros(x.size, uint64)
    mark_inside(program, x, y, 0, x.size, bits)
    return (bits & uint64(1)) != 0


@inline
def block_buffers() -> tuple[ndarray, ndarray, ndarray]:
    """Scratch arrays for `step_block`: the lifted x, the lifted y, and the bits of `mark_inside`."""
    return aligned(BLOCK, np.float64), aligned(BLOCK, np.float64), aligned(BLOCK, uint64)


@inline
def step_block(rule: Any, hole: KernelHole, x: ndarray, y: ndarray, first: int, lanes: int, buffers: Any) -> bool:
    """Step the `lanes` orbits from index `first` on, in place. Returns whether any has escaped.

    Every escaped orbit is left below y_cut, whether it fell into the band or a shape, or left an open map.
    """
    lifted_x, lifted_y, bits = buffers
    y_cut, escaped = hole.y_cut, False
    lift_lanes(rule, x, y, first, lanes, lifted_x, lifted_y)
    rule.wrap_many(lifted_x, lifted_y, lanes)
    for lane in range(lanes):
        i = uint64(first + lane)
        off_x, off_y = rule.off_grid_position(x[i], y[i])
        u, v = (lifted_x[lane], lifted_y[lane]) if rule.is_called else rule.fold(lifted_x[lane], lifted_y[lane])
        new_x, new_y = (u, v) if rule.is_on_grid(u, v) else (off_x, off_y)
        x[i], y[i] = new_x, new_y
        escaped |= new_y < y_cut
        interleave(4)
    if mark_inside(hole.program, x, y, first, lanes, bits):
        for lane in range(lanes):
            if bits[lane] & uint64(1):
                y[first + lane] = -np.inf
        return True
    return escaped
