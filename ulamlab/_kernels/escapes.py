"""When each of many orbits escapes."""

from typing import Any

from numpy import ndarray

from .holes import BLOCK, KernelHole, block_buffers, step_block
from .jit import rule_kernel
from .numba_internals import WIDEST


@rule_kernel
def escape(rule: Any, hole: KernelHole, orbits: Any, n: int, t: int, steps: int, ends: ndarray) -> int:
    """Advance the first n orbits from time t, and record when and where each escapes. Returns how many are left.

    `orbits` is three arrays: x, y, and each orbit's column in `ends`. They must be long enough to pad n to a multiple
    of WIDEST. The rows of `ends` are t, x and y. The last orbit takes the place of one that has escaped.
    """
    x, y, slot = orbits
    buffers, needs_padding = block_buffers(), True
    for now in range(t + 1, t + steps + 1):
        padded = (n + WIDEST - 1) // WIDEST * WIDEST
        for spare in range(n, padded if needs_padding else n):  # those lanes hold copies of the first orbit
            x[spare], y[spare] = x[0], y[0]
        needs_padding = False
        # Backwards, so that the orbit which fills a gap has made its step already.
        for first in range((padded - 1) // BLOCK * BLOCK, -1, -BLOCK):
            if step_block(rule, hole, x, y, first, min(BLOCK, padded - first), buffers):
                for i in range(min(first + BLOCK, n) - 1, first - 1, -1):
                    if y[i] < hole.y_cut:
                        # The first two buffers still hold the lifted x and y of this block.
                        ends[1, slot[i]], ends[2, slot[i]] = rule.fold(buffers[0][i - first], buffers[1][i - first])
                        ends[0, slot[i]] = now
                        n -= 1
                        needs_padding = True
                        x[i], y[i], slot[i] = x[n], y[n], slot[n]
        if n == 0:
            break
    return n
