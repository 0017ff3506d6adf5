"""Find out where chaotic orbits go, and which of their points a random point comes near.

A *scout* is an orbit that explores the chaotic component. `samples` holds one point of a real orbit for each cell: a
row of x and y, which is NaN until the cell is visited.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from .jit import inline, rule_kernel
from .numba_internals import aligned
from .rules import X_SCALE, Y_SCALE, Layout, step_lanes

STRIDE = 5  # the steps between two recorded visits. Recording one costs several steps, since it waits for memory.


@inline
def _nearest_cell(layout: Layout, x: float, y: float) -> np.uint32:
    """The index of the cell that holds a point, or of the nearest cell if the point is off the grid."""
    x_min, y_min, x_scale, y_scale, columns, rows = layout
    column = np.int32(max(min((x - x_min) * x_scale, columns - 1), 0.0))
    row = np.int32(max(min((y - y_min) * y_scale, rows - 1), 0.0))
    return np.uint32(row * np.int32(columns) + column)


@rule_kernel
def scout(rule: Any, layout: Layout, x: ndarray, y: ndarray, strides: int, visits: ndarray, samples: ndarray) -> None:
    """Advance every orbit in place by strides * STRIDE steps, and after each stride count a visit of its cell."""
    lifted_x = aligned(x.size, np.float64)
    lifted_y = aligned(x.size, np.float64)
    for _ in range(strides):
        for _ in range(STRIDE):
            step_lanes(rule, x, y, lifted_x, lifted_y)
        for i in range(x.size):
            cell = _nearest_cell(layout, x[i], y[i])
            # Renew the sample whenever the visits have doubled: the first ones are all on the near side of any barrier.
            if visits[cell] & (visits[cell] - 1) == 0:
                samples[cell, 0] = x[i]
                samples[cell, 1] = y[i]
            visits[cell] += 1


@rule_kernel
def nearest_approach(
    rule: Any, layout: Layout, x: ndarray, y: ndarray, steps: int, samples: ndarray, squared: ndarray, nearest: ndarray
) -> None:
    """Advance every orbit in place, and track how near it comes to the sample of the cell that it is in.

    `squared` keeps the least squared distance of each orbit, in units of cells. `nearest` keeps the cell where it
    occurred.
    """
    cells = np.zeros(x.size, np.uint32)
    lifted_x = aligned(x.size, np.float64)
    lifted_y = aligned(x.size, np.float64)
    for _ in range(steps):
        step_lanes(rule, x, y, lifted_x, lifted_y)
        for i in range(x.size):
            cells[i] = _nearest_cell(layout, x[i], y[i])
        for i in range(x.size):
            dx = (samples[cells[i], 0] - x[i]) * layout[X_SCALE]
            dy = (samples[cells[i], 1] - y[i]) * layout[Y_SCALE]
            if dx * dx + dy * dy < squared[i]:
                squared[i] = dx * dx + dy * dy
                nearest[i] = cells[i]
