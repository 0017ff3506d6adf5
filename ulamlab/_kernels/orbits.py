"""Plain iteration of a map, and how fast its orbits separate."""

from typing import Any

import numpy as np
from numpy import ndarray

from .elementary import log_of_positive
from .jit import rule_kernel
from .numba_internals import aligned, interleave
from .rules import add_noise, land, lift_lanes, lifted, prelift, rewrap, step_lanes


@rule_kernel
def apply(rule: Any, x: ndarray, y: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """The folded images, and whether each is on the grid."""
    new_x = np.empty(x.size)
    new_y = np.empty(x.size)
    held = np.empty(x.size, np.bool_)
    lift_lanes(rule, x, y, 0, x.size, new_x, new_y)
    for i in range(x.size):
        new_x[i], new_y[i] = rule.fold(new_x[i], new_y[i])
        held[i] = rule.holds(new_x[i], new_y[i])
    return new_x, new_y, held


@rule_kernel
def lift(rule: Any, x: ndarray, y: ndarray) -> ndarray:
    """The images as the rule itself gives them, as a row of x and a row of y."""
    images = np.empty((2, x.size))
    lift_lanes(rule, x, y, 0, x.size, images[0], images[1])
    return images


@rule_kernel
def iterate(rule: Any, x: ndarray, y: ndarray, steps: int) -> None:
    """Advance every orbit in place."""
    lifted_x = aligned(x.size, np.float64)
    lifted_y = aligned(x.size, np.float64)
    for _ in range(steps):
        step_lanes(rule, x, y, lifted_x, lifted_y)


@rule_kernel
def trail(rule: Any, x: ndarray, y: ndarray, steps: int) -> ndarray:
    """x and y of these folded orbits, with a row for the start and each step. One that leaves the grid ends in NaN."""
    points = np.empty((2, steps + 1, x.size))
    last_x = np.empty(x.size)  # of each orbit on the grid, so that no rule is given NaN
    last_y = np.empty(x.size)
    lifted_x = np.empty(x.size)
    lifted_y = np.empty(x.size)
    for i in range(x.size):
        last_x[i], last_y[i] = x[i], y[i]
        points[0, 0, i], points[1, 0, i] = (x[i], y[i]) if rule.holds(x[i], y[i]) else (np.nan, np.nan)
    for t in range(steps):
        lift_lanes(rule, last_x, last_y, 0, x.size, lifted_x, lifted_y)
        for i in range(x.size):
            u, v = rule.fold(lifted_x[i], lifted_y[i])
            goes_on = rule.holds(u, v) and not np.isnan(points[0, t, i])
            points[0, t + 1, i], points[1, t + 1, i] = (u, v) if goes_on else (np.nan, np.nan)
            last_x[i], last_y[i] = (u, v) if goes_on else (last_x[i], last_y[i])
    return points


@rule_kernel
def trace(rule: Any, x: ndarray, y: ndarray) -> None:
    """Fill each row of x and y with the step after the row before, without the fold of a symmetry."""
    lifted_x = np.empty(x.shape[1])
    lifted_y = np.empty(x.shape[1])
    for t in range(1, x.shape[0]):
        lift_lanes(rule, x[t - 1], y[t - 1], 0, x.shape[1], lifted_x, lifted_y)
        for i in range(x.shape[1]):
            x[t, i], y[t, i] = rewrap(rule, lifted_x[i], lifted_y[i])


@rule_kernel
def sum_turns(rule: Any, x: ndarray, y: ndarray, axis: int, period: float, about: ndarray, weights: ndarray) -> ndarray:
    """Three weighted sums of each orbit's advances in turns of an axis. Each is taken within half a turn of `about`."""
    sums = np.zeros((3, x.size))
    first, second, third = sums[0], sums[1], sums[2]
    lifted_x = aligned(x.size, np.float64)
    lifted_y = aligned(x.size, np.float64)
    for t in range(len(weights)):
        a = weights[t, 0]
        b = weights[t, 1]
        c = weights[t, 2]
        lift_lanes(rule, x, y, 0, x.size, lifted_x, lifted_y)
        for i in range(x.size):
            new_x, new_y = rewrap(rule, lifted_x[i], lifted_y[i])
            turn = (new_y - y[i] if axis else new_x - x[i]) * (1 / period)
            turn -= np.rint(turn - about[i])
            x[i] = new_x
            y[i] = new_y
            first[i] = first[i] + a * turn
            second[i] = second[i] + b * turn
            third[i] = third[i] + c * turn
            interleave(4)
    return sums


@rule_kernel
def stretch(
    rule: Any, x: ndarray, y: ndarray, shadows: ndarray, steps: int, gap_x: float, gap_y: float, most: float
) -> None:
    """Advance every orbit in place, with its shadow: rows of a small offset in x and y, and the log of its growth.

    The offset is pulled back to the length 1, in units of the gaps, after every step (Benettin's method).
    Any noise is the same for both.
    """
    n = x.size
    dx = shadows[0]
    dy = shadows[1]
    growth = shadows[2]
    per_x = 1 / gap_x
    per_y = 1 / gap_y
    here = np.empty(n), np.empty(n)
    beside = np.empty(n), np.empty(n)
    for _ in range(steps):
        for i in range(n if rule.is_called else 0):
            here[0][i], here[1][i] = x[i] + dx[i], y[i] + dy[i]
        prelift(rule, here[0], here[1], n, beside)
        rule.lift_many(x, y, 0, n, here[0], here[1])
        for i in range(n):
            beside_x, beside_y = lifted(rule, x[i] + dx[i], y[i] + dy[i], beside, i)
            near_x, near_y = rule.fold(beside_x, beside_y)
            new_x, new_y = rule.fold(here[0][i], here[1][i])
            ratio = np.sqrt(((near_x - new_x) * per_x) ** 2 + ((near_y - new_y) * per_y) ** 2)
            unfolded = abs(beside_x - here[0][i]) * per_x + abs(beside_y - here[1][i]) * per_y
            # A pair that straddles a wrap or a fold is far apart without having been stretched.
            sound = (ratio > 0) & (ratio < most) & (ratio < 1.5 * unfolded) & rule.holds(new_x, new_y)
            growth[i] += log_of_positive(ratio) if sound else 0.0
            dx[i] = (near_x - new_x) / ratio if sound else dx[i]
            dy[i] = (near_y - new_y) / ratio if sound else dy[i]
        add_noise(rule, here[0], here[1], n)
        for i in range(n):
            x[i], y[i] = land(rule, x[i], y[i], here[0][i], here[1][i])


@rule_kernel
def fold(rule: Any, points: ndarray) -> None:
    """Fold x and y, each a table, in place."""
    for t in range(points.shape[1]):
        for i in range(points.shape[2]):
            points[0, t, i], points[1, t, i] = rule.fold(points[0, t, i], points[1, t, i])
