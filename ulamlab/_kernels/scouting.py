"""Find out where chaotic orbits go, and which of their points a random point comes near.

A *scout* is an orbit that explores the chaotic component, and a *look* notes the cell that it is in. `samples` holds
one point of a real orbit for each cell: a row of x and y, which is NaN until the cell is visited.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from .jit import inline, rule_kernel
from .numba_internals import aligned
from .rules import step_lanes

STRIDE = 5  # steps between two looks at an orbit. A look costs several steps, since it waits for memory.


@inline
def _nearest_cell(layout: tuple[float, ...], x: float, y: float) -> np.uint32:
    x_min, y_min, x_scale, y_scale, columns, rows = layout
    column = np.int32(max(min((x - x_min) * x_scale, columns - 1), 0.0))
    row = np.int32(max(min((y - y_min) * y_scale, rows - 1), 0.0))
    return np.uint32(row * np.int32(columns) + column)


@rule_kernel
def scout(rule: Any, layout: Any, x: ndarray, y: ndarray, looks: int, visits: ndarray, samples: ndarray) -> None:
    """Advance every orbit in place. Each look counts a visit of its cell, and now and then renews its sample."""
    lifted_x = aligned(x.size, np.float64)
    lifted_y = aligned(x.size, np.float64)
    for _ in range(looks):
        for _ in range(STRIDE):
            step_lanes(rule, x, y, lifted_x, lifted_y)
        for i in range(x.size):
            cell = _nearest_cell(layout, x[i], y[i])
            # At every doubling of the visits, since the first ones are all on the near side of any barrier.
            if visits[cell] & (visits[cell] - 1) == 0:
                samples[cell, 0] = x[i]
                samples[cell, 1] = y[i]
            visits[cell] += 1


@rule_kernel
def nearest_approach(
    rule: Any, layout: Any, x: ndarray, y: ndarray, steps: int, samples: ndarray, least: ndarray, nearest: ndarray
) -> None:
    """Advance every orbit in place. Note how near each comes to a sample, in cells and squared, and that cell."""
    cells = np.zeros(x.size, np.uint32)
    lifted_x = aligned(x.size, np.float64)
    lifted_y = aligned(x.size, np.float64)
    for _ in range(steps):
        step_lanes(rule, x, y, lifted_x, lifted_y)
        for i in range(x.size):
            cells[i] = _nearest_cell(layout, x[i], y[i])
        for i in range(x.size):
            across = (samples[cells[i], 0] - x[i]) * layout[2]
            up = (samples[cells[i], 1] - y[i]) * layout[3]
            if across * across + up * up < least[i]:
                least[i] = across * across + up * up
                nearest[i] = cells[i]
