"""Plain iteration of a map, and how fast its orbits separate."""

from typing import Any

import numpy as np
from numpy import ndarray

from .elementary import log_of_positive
from .jit import rule_kernel
from .numba_internals import aligned, interleave
from .rules import add_noise, fold_or_halt, lift_lanes, lifted, prelift, step_lanes, wrap_if_called


@rule_kernel
def apply(rule: Any, x: ndarray, y: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """The folded images, and whether each is on the grid."""
    new_x = np.empty(x.size)
    new_y = np.empty(x.size)
    on_grid = np.empty(x.size, np.bool_)
    lift_lanes(rule, x, y, 0, x.size, new_x, new_y)
    for i in range(x.size):
        new_x[i], new_y[i] = rule.fold(new_x[i], new_y[i])
        on_grid[i] = rule.is_on_grid(new_x[i], new_y[i])
    return new_x, new_y, on_grid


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
    """The positions of folded orbits at the start and after each step, indexed by [x or y, time, orbit].

    An orbit is NaN from the step at which it leaves the grid.
    """
    points = np.empty((2, steps + 1, x.size))
    last_x = np.empty(x.size)  # the last position of each orbit on the grid, so that no rule is given NaN
    last_y = np.empty(x.size)
    lifted_x = np.empty(x.size)
    lifted_y = np.empty(x.size)
    for i in range(x.size):
        last_x[i], last_y[i] = x[i], y[i]
        points[0, 0, i], points[1, 0, i] = (x[i], y[i]) if rule.is_on_grid(x[i], y[i]) else (np.nan, np.nan)
    for t in range(steps):
        lift_lanes(rule, last_x, last_y, 0, x.size, lifted_x, lifted_y)
        for i in range(x.size):
            u, v = rule.fold(lifted_x[i], lifted_y[i])
            goes_on = rule.is_on_grid(u, v) and not np.isnan(points[0, t, i])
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
            x[t, i], y[t, i] = wrap_if_called(rule, lifted_x[i], lifted_y[i])


@rule_kernel
def sum_turns(rule: Any, x: ndarray, y: ndarray, axis: int, period: float, guess: ndarray, weights: ndarray) -> ndarray:
    """Advance every orbit in place, and return three weighted sums of its advances along an axis, in turns.

    `weights` has a row for each step and a column for each sum. An advance is known only up to whole turns, so it is
    taken within half a turn of the orbit's entry in `guess`.
    """
    sums = np.zeros((3, x.size))
    first, second, third = sums[0], sums[1], sums[2]
    lifted_x = aligned(x.size, np.float64)
    lifted_y = aligned(x.size, np.float64)
    for t in range(len(weights)):
        first_weight = weights[t, 0]
        second_weight = weights[t, 1]
        third_weight = weights[t, 2]
        lift_lanes(rule, x, y, 0, x.size, lifted_x, lifted_y)
        for i in range(x.size):
            new_x, new_y = wrap_if_called(rule, lifted_x[i], lifted_y[i])
            advance = (new_y - y[i] if axis else new_x - x[i]) * (1 / period)
            advance -= np.rint(advance - guess[i])
            x[i] = new_x
            y[i] = new_y
            first[i] = first[i] + first_weight * advance
            second[i] = second[i] + second_weight * advance
            third[i] = third[i] + third_weight * advance
            interleave(4)
    return sums


@rule_kernel
def stretch(
    rule: Any, x: ndarray, y: ndarray, shadows: ndarray, steps: int, gap_x: float, gap_y: float, max_ratio: float
) -> None:
    """Advance every orbit in place, and measure how fast a *shadow* orbit beside it moves away (Benettin's method).

    The rows of `shadows` are the offset in x, the offset in y, and the log of its growth so far. After every step the
    offset is rescaled to length 1, in units of `gap_x` and `gap_y`. A step that stretches it by `max_ratio` or more has
    crossed a discontinuity, and is not counted. Orbit and shadow get the same noise.

    This Lyapunov kernel takes folded and noisy orbits. chaos_fields.py has a faster one for whole pictures, and
    tangents.py has one for orbits that contract strongly.
    """
    n = x.size
    dx = shadows[0]
    dy = shadows[1]
    growth = shadows[2]
    per_x = 1 / gap_x
    per_y = 1 / gap_y
    images = np.empty(n), np.empty(n)
    shadow_images = np.empty(n), np.empty(n)
    for _ in range(steps):
        # `images` first holds the shadows' positions, for `prelift`.
        for i in range(n if rule.is_called else 0):
            images[0][i], images[1][i] = x[i] + dx[i], y[i] + dy[i]
        prelift(rule, images[0], images[1], n, shadow_images)
        rule.lift_many(x, y, 0, n, images[0], images[1])
        for i in range(n):
            lifted_x, lifted_y = lifted(rule, x[i] + dx[i], y[i] + dy[i], shadow_images, i)
            shadow_x, shadow_y = rule.fold(lifted_x, lifted_y)
            new_x, new_y = rule.fold(images[0][i], images[1][i])
            ratio = np.sqrt(((shadow_x - new_x) * per_x) ** 2 + ((shadow_y - new_y) * per_y) ** 2)
            lifted_ratio = abs(lifted_x - images[0][i]) * per_x + abs(lifted_y - images[1][i]) * per_y
            # A pair that straddles a wrap or a fold is far apart without having been stretched.
            is_valid = (ratio > 0) & (ratio < max_ratio) & (ratio < 1.5 * lifted_ratio) & rule.is_on_grid(new_x, new_y)
            growth[i] += log_of_positive(ratio) if is_valid else 0.0
            dx[i] = (shadow_x - new_x) / ratio if is_valid else dx[i]
            dy[i] = (shadow_y - new_y) / ratio if is_valid else dy[i]
        add_noise(rule, images[0], images[1], n)
        for i in range(n):
            x[i], y[i] = fold_or_halt(rule, x[i], y[i], images[0][i], images[1][i])


@rule_kernel
def fold(rule: Any, points: ndarray) -> None:
    """Fold points in place. They are indexed by [x or y, time, orbit]."""
    for t in range(points.shape[1]):
        for i in range(points.shape[2]):
            points[0, t, i], points[1, t, i] = rule.fold(points[0, t, i], points[1, t, i])
