"""Sine, cosine and logarithm that vectorise.

The C library's versions are calls, and a loop with a call in it runs one lane at a time.
"""

import math
from typing import Any

import numpy as np

from .jit import inline, scalar
from .numba_internals import fma

# Chebyshev fits in the square of the argument, highest power first: sin(2 pi r) / r on
# |r| <= 1/4, and 2 atanh(s) / s on |s| <= 3 - 2 sqrt(2). Both are good to 2e-16.
SINE = (
    -0.6925067010720717,
    3.817365633469135,
    -15.09450614073429,
    42.05868995395094,
    -76.70585968962867,
    81.60524927557977,
    -41.341702240398284,
    6.283185307179585,
)
ATANH = (
    0.16837659970680488,
    0.18121934431215214,
    0.22223434547517906,
    0.2857141602110767,
    0.40000000061741614,
    0.6666666666655292,
    2.0000000000000004,
)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LN2 = math.log(2)


@inline
def polynomial(coefficients: tuple[float, ...], z: float) -> float:
    """The value at z by Horner's rule. The coefficients begin with the highest power."""
    total = coefficients[0]
    for n in range(1, len(coefficients)):
        total = fma(total, z, coefficients[n])
    return total


@scalar
def sin2pi(x: float) -> float:
    """sin(2 pi x) of one number, to 1e-15, as the built-in maps compute it.

    Parameters
    ----------
    x : float
        In turns.

    Returns
    -------
    float

    Examples
    --------
    >>> round(ul.sin2pi(0.25), 12)
    1.0
    """
    r = x - np.rint(x * 1.0)
    r = math.copysign(min(abs(r), 0.5 - abs(r)), r)
    return polynomial(SINE, r * r) * r


@scalar
def cos2pi(x: float) -> float:
    """cos(2 pi x) of one number, to 1e-15, as the built-in maps compute it.

    Parameters
    ----------
    x : float
        In turns.

    Returns
    -------
    float

    Examples
    --------
    >>> round(ul.cos2pi(0.5), 12)
    -1.0
    """
    r = 0.25 - abs(x - np.rint(x * 1.0))
    return polynomial(SINE, r * r) * r


@inline
def split_exponent(x: float) -> tuple[Any, Any]:
    """The mantissa m and the exponent e of x = 2^e m, with sqrt(1/2) <= m < sqrt(2)."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    return np.int64(bits - (exponent << 52)).view(np.float64), exponent


@inline
def log_of_positive(x: float) -> float:
    """ln x, finite even at 0, by ln m = 2 atanh((m - 1) / (m + 1))."""
    m, exponent = split_exponent(x)
    s = (m - 1.0) / (m + 1.0)
    return fma(np.int32(exponent), _LN2, polynomial(ATANH, s * s) * s)


@scalar
def log(x: float) -> float:
    """ln x of one number, to 1e-15, as the built-in maps compute it.

    NaN unless x is positive, finite and not denormal.

    Parameters
    ----------
    x : float
        Positive.

    Returns
    -------
    float

    Examples
    --------
    >>> ul.log(1.0)
    0.0
    """
    return log_of_positive(x) if (x >= 2.2250738585072014e-308) & (x < math.inf) else math.nan
