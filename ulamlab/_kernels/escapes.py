"""When each of many orbits escapes."""

from typing import Any

from numpy import ndarray

from .holes import BLOCK, KernelHole, block_buffers, step_block
from .jit import rule_kernel
from .numba_internals import WIDEST


@rule_kernel
def escape(rule: Any, hole: KernelHole, orbits: Any, n: int, t: int, steps: int, ends: ndarray) -> int:
    """Advance the first n orbits from time t, and note when and where each escapes. Returns how many are left.

    `orbits` is x, y and each one's column in `ends`, with room to pad the lanes. The rows of `ends` are t, x and y.
    """
    x, y, place = orbits
    buffers, needs_padding = block_buffers(), True
    for now in range(t + 1, t + steps + 1):
        padded = (n + WIDEST - 1) // WIDEST * WIDEST
        for spare in range(n, padded if needs_padding else n):  # those lanes hold copies of the first orbit
            x[spare], y[spare] = x[0], y[0]
        needs_padding = False
        for first in range((padded - 1) // BLOCK * BLOCK, -1, -BLOCK):  # backwards, so that gaps are filled from behind
            if step_block(rule, hole, x, y, first, min(BLOCK, padded - first), buffers):
                for i in range(min(first + BLOCK, n) - 1, first - 1, -1):
                    if y[i] < hole.y_cut:
                        ends[1, place[i]], ends[2, place[i]] = rule.fold(buffers[0][i - first], buffers[1][i - first])
                        ends[0, place[i]] = now
                        n -= 1
                        needs_padding = True
                        x[i], y[i], place[i] = x[n], y[n], place[n]
        if n == 0:
            break
    return n
