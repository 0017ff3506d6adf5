"""Gaussian kicks after each step, as a function that the kernels call by its address.

The kick is made from the bits of the point itself. So the rule stays a pure function, which every kernel, checkpoint
and replay can take as it is, and two orbits that differ in the last bit get noise of their own.
"""

import math
from typing import Any

import numpy as np
from numpy import uint64

from .elementary import polynomial, split_exponent
from .jit import INTEGER, POINTER, inline, kernel
from .numba_internals import address_of, call, fma, interleave

# The indices of `data`: the standard deviations of the kicks, and four reflecting walls. An absent wall is infinitely
# far. INSIDE is the address of a step whose new x says whether a point is inside the map, or 0 if all points are.
# INSIDE_DATA is the address of that step's data.
X_DEVIATION, Y_DEVIATION, LEFT, RIGHT, BOTTOM, TOP, INSIDE, INSIDE_DATA = range(8)
_ONE_BITS = uint64(0x3FF0000000000000)  # the bits of 1.0. With random bits as its mantissa, it is uniform in [1, 2).
# Chebyshev fits that are good to 3e-7, highest power first: sin(pi r) / r and cos(pi r) in the square of |r| <= 1/2,
# and -2 ln(1 + m) / m for 1 + m between sqrt(1/2) and sqrt(2). No run could draw enough kicks to see that error.
_SINE = 0.07765591224733671, -0.5982904112689449, 2.5500773865265396, -5.16771007666818, 3.141592640077202
_COSINE = 0.21968242357146, -1.3318729727851486, 4.058410790762133, -4.934792802489427, 0.999999953027512
_LOG = (
    0.1979070147312256,
    -0.32252495810741316,
    0.3455641213252531,
    -0.39826695764884923,
    0.49937813917949797,
    -0.666692120469012,
    1.0000075011257838,
    -1.99999993623612,
)


@inline
def _normals(x: float, y: float) -> tuple[float, float]:
    """Two independent standard normal numbers, by the Box-Muller method, from SplitMix64's hash of the point."""
    z = np.float64(y).view(uint64) * uint64(0x9E3779B97F4A7C15) + np.float64(x).view(uint64)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    z ^= z >> uint64(31)
    # The top 40 bits give a number in (0, 1] for the radius, which can then reach 7.4 standard deviations.
    uniform = 2 - uint64(_ONE_BITS | (z >> uint64(24) << uint64(12))).view(np.float64)
    # The other 24 give an angle in [-1/2, 1/2), in units of pi. The last bit also sets the sign of the radius.
    angle = uint64(_ONE_BITS | (z << uint64(40) >> uint64(12))).view(np.float64) - 1.5
    mantissa, exponent = split_exponent(uniform)
    radius = np.sqrt(fma(exponent, -2 * math.log(2), (mantissa - 1) * polynomial(_LOG, mantissa - 1)))
    radius = uint64(np.float64(radius).view(uint64) | (z << uint64(63))).view(np.float64)
    return radius * angle * polynomial(_SINE, angle * angle), radius * polynomial(_COSINE, angle * angle)


@inline
def _reflect(values: Any, n: int, low: float, high: float) -> None:
    """Mirror the first n values in the walls at `low` and `high`, in place. Without walls it does nothing."""
    for i in range(n if high < np.inf else 0):
        value = 2 * low - values[i] if values[i] < low else values[i]
        values[i] = 2 * high - value if value > high else value


@kernel
def _kick(x: Any, y: Any, n: int, data: Any) -> None:
    """Add noise to n points in place. x, y and data are pointers."""
    x_deviation = data[X_DEVIATION]
    y_deviation = data[Y_DEVIATION]
    if x_deviation == 0:  # the usual case needs one normal number alone
        for i in range(n):
            y[i] = fma(y_deviation, _normals(x[i], y[i])[1], y[i])
            interleave(4)
    else:
        for i in range(n):
            normal_x, normal_y = _normals(x[i], y[i])
            x[i] = fma(x_deviation, normal_x, x[i])
            y[i] = fma(y_deviation, normal_y, y[i])
            interleave(4)
    _reflect(x, n, data[LEFT], data[RIGHT])
    _reflect(y, n, data[BOTTOM], data[TOP])


@kernel
def _kick_inside(x: Any, y: Any, n: int, data: Any) -> None:
    """Like `_kick`, but a kick that would take a point outside the map is undone."""
    table = np.empty((4, n))  # rows: x and y before the kick, whether the kicked point is inside, and scratch
    for i in range(n):
        table[0, i], table[1, i] = x[i], y[i]
    _kick(x, y, n, data)
    call(int(data[INSIDE]), (x, y, table[2], table[3], n, int(data[INSIDE_DATA])))
    for i in range(n):
        if not table[2, i]:
            x[i], y[i] = table[0, i], table[1, i]


def kick_address(data: np.ndarray) -> int:
    """The address of the function that adds the noise which `data` describes."""
    return address_of(_kick_inside if data[INSIDE] else _kick, POINTER, POINTER, INTEGER, POINTER)
