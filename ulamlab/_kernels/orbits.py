"""Plain iteration of a map, and how fast its orbits separate."""

from typing import Any

import numpy as np
from numpy import ndarray

from .elementary import log_of_positive
from .instructions import interleave
from .jit import kernel
from .rules import image, step


@kernel
def apply(rule: Any, x: ndarray, y: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """The folded images, and whether each is on the grid."""
    new_x, new_y, held = np.empty(x.size), np.empty(x.size), np.empty(x.size, np.bool_)
    for i in range(x.size):
        new_x[i], new_y[i] = image(rule, x[i], y[i])
        held[i] = rule.holds(new_x[i], new_y[i])
    return new_x, new_y, held


@kernel
def iterate(rule: Any, x: ndarray, y: ndarray, steps: int) -> None:
    """Advance every orbit in place."""
    for _ in range(steps):
        for i in range(x.size):
            x[i], y[i] = step(rule, x[i], y[i])
            interleave(8)


@kernel
def trace(rule: Any, x: ndarray, y: ndarray) -> None:
    """Fill each row of x and y with the step after the row before, without wrapping or folding."""
    for t in range(1, x.shape[0]):
        for i in range(x.shape[1]):
            x[t, i], y[t, i] = rule.lift(x[t - 1, i], y[t - 1, i])


@kernel
def stretch(rule: Any, x: ndarray, y: ndarray, steps: int, gap: float) -> ndarray:
    """Advance every orbit in place. Returns the log of the growth of a small distance along each.

    A companion orbit is pulled back to the distance `gap` after every step (Benettin's method).
    """
    state = np.zeros(3 * x.size)
    dx, dy, growth = state[: x.size], state[x.size : 2 * x.size], state[2 * x.size :]
    for i in range(x.size):
        dx[i], dy[i] = 0.6 * gap, 0.8 * gap
    for _ in range(steps):
        for i in range(x.size):
            near_x, near_y = image(rule, x[i] + dx[i], y[i] + dy[i])
            x[i], y[i] = step(rule, x[i], y[i])
            ratio = np.sqrt((near_x - x[i]) ** 2 + (near_y - y[i]) ** 2) / gap
            # A pair that straddles a wrap or a fold is far apart without having been stretched.
            sound = (ratio > 0) & (ratio < 1e6)
            growth[i] += log_of_positive(ratio) if sound else 0.0
            dx[i] = (near_x - x[i]) / ratio if sound else dx[i]
            dy[i] = (near_y - y[i]) / ratio if sound else dy[i]
    return growth
