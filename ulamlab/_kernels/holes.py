"""Whether points are in a hole, and one step of orbits that may fall into it."""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray, uint64

from .jit import inline, kernel, shared
from .numba_internals import aligned, interleave
from .rules import lift_lanes

BLOCK = 512  # orbits whose halfway points fit in the first-level cache
BOX, DISC, NOT, AND, OR = range(5)
NO_BAND = -1e308


class KernelHole(NamedTuple):
    """A hole as the kernels take it: all below y_cut, and all that the program finds.

    The program is in postfix order, a row for each shape or operator. A box is (BOX, then for x and
    for y: low, high, and how far it reaches again past the wrap). A disc is (DISC, x, y, radius,
    then the periods of x and y, or 0).
    """

    y_cut: float
    program: ndarray | None  # a kernel for a band is compiled without all that runs one


@inline
def mark_inside(program: ndarray | None, x: ndarray, y: ndarray, first: int, lanes: int, bits: ndarray) -> bool:
    """Set the lowest of each lane's bits if its point is in the hole, and say if any is. The rest are its stack."""
    return False if program is None else _run(program, x, y, first, lanes, bits)


@shared
def _run(program: ndarray, x: ndarray, y: ndarray, first: int, lanes: int, bits: ndarray) -> bool:
    found, one = uint64(0), uint64(1)
    for row in range(len(program)):
        kind, a, b, c = program[row, 0], program[row, 1], program[row, 2], program[row, 3]
        if kind == OR and program[row - 1, 0] <= DISC:  # the shape before it has been joined on already
            continue
        d, e, f, found = program[row, 4], program[row, 5], program[row, 6], uint64(0)
        push = uint64(row + 1 == len(program) or program[row + 1, 0] != OR)
        if kind == BOX:
            for lane in range(lanes):
                u, v = x[uint64(first + lane)], y[uint64(first + lane)]
                inside = uint64((((u >= a) & (u < b)) | (u < c)) & (((v >= d) & (v < e)) | (v < f)))
                bits[lane] = bits[lane] << push | inside
                found |= bits[lane] & one
        elif kind == DISC:
            x_turns, y_turns = (1 / d if d else 0.0), (1 / e if e else 0.0)
            for lane in range(lanes):
                u, v = x[uint64(first + lane)] - a, y[uint64(first + lane)] - b
                u, v = u - d * np.rint(u * x_turns), v - e * np.rint(v * y_turns)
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
    bits = np.zeros(x.size, uint64)
    mark_inside(program, x, y, 0, x.size, bits)
    return (bits & uint64(1)) != 0


@inline
def block_buffers() -> tuple[ndarray, ndarray, ndarray]:
    return aligned(BLOCK, np.float64), aligned(BLOCK, np.float64), aligned(BLOCK, uint64)


@inline
def step_block(rule: Any, hole: KernelHole, x: ndarray, y: ndarray, first: int, lanes: int, buffers: Any) -> bool:
    """Step these orbits, and say if any has escaped. Those that have, by whatever way, are left below y_cut."""
    lifted_x, lifted_y, bits = buffers
    y_cut, escaped = hole.y_cut, False
    lift_lanes(rule, x, y, first, lanes, lifted_x, lifted_y)
    rule.wrap_many(lifted_x, lifted_y, lanes)
    for lane in range(lanes):
        own = uint64(first + lane)
        stay_x, stay_y = rule.off_grid_position(x[own], y[own])
        u, v = (lifted_x[lane], lifted_y[lane]) if rule.is_called else rule.fold(lifted_x[lane], lifted_y[lane])
        new_x, new_y = (u, v) if rule.holds(u, v) else (stay_x, stay_y)
        x[own], y[own] = new_x, new_y
        escaped |= new_y < y_cut
        interleave(4)
    if mark_inside(hole.program, x, y, first, lanes, bits):
        for lane in range(lanes):
            if bits[lane] & uint64(1):
                y[first + lane] = -np.inf
        return True
    return escaped
