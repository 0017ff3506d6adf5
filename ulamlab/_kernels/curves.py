"""The image or preimage of a smooth curve, with points added where it stretches or bends."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .jit import inline, kernel

STEP = 2e-3  # between points, at the most, as a share of the ranges
_SAG = 1e-6  # how far the curve may be from the middle of a chord, likewise
_FINEST = 2.0**-30


class Plane(NamedTuple):
    """A map's rectangle. A period is 0 where the coordinate is no angle."""

    x_min: float
    y_min: float
    x_size: float
    y_size: float
    x_period: float
    y_period: float


@inline
def _nearest(value: float, to: float, period: float) -> float:
    return value - period * np.rint((value - to) / period) if period else value


@inline
def _image(rule: Any, plane: Plane, x: float, y: float, near_x: float, near_y: float) -> tuple[float, float]:
    """Of the images that differ by whole periods, the one nearest to a point."""
    x = _nearest(x, plane.x_min + plane.x_period / 2, plane.x_period)
    x, y = rule.lift(x, _nearest(y, plane.y_min + plane.y_period / 2, plane.y_period))
    return _nearest(x, near_x, plane.x_period), _nearest(y, near_y, plane.y_period)


@inline
def _preimage(rule: Any, plane: Plane, to_x: float, to_y: float, x: float, y: float) -> tuple[float, float]:
    """By Newton's method from (x, y), or NaN."""
    dx, dy = 1e-8 * plane.x_size, 1e-8 * plane.y_size
    for _ in range(12):
        u, v = _image(rule, plane, x, y, to_x, to_y)
        if abs(u - to_x) / plane.x_size + abs(v - to_y) / plane.y_size < 1e-12:
            return x, y
        a, c = _image(rule, plane, x + dx, y, u, v)
        b, d = _image(rule, plane, x, y + dy, u, v)
        a, b, c, d, u, v = a - u, b - u, c - v, d - v, to_x - u, to_y - v
        x, y = x + dx * (d * u - b * v) / (a * d - b * c), y + dy * (a * v - c * u) / (a * d - b * c)
    return np.nan, np.nan


@kernel
def carry(rule: Any, plane: Plane, backward: bool, curve: ndarray, out: ndarray, length: float) -> tuple[int, bool]:
    """Continue `out` from its first row along the image of `curve`, up to this length.

    Rows are x, y and the length so far. Returns the rows filled, and whether the image broke off or has no room.
    """
    n, segment, share, stride = 1, 0, 0.0, 1.0
    x, y, so_far = out[0, 0], out[0, 1], 0.0
    found = np.empty((2, 2))
    while segment < len(curve) - 1 and so_far < length:
        stride = min(stride, 1 - share)
        near_x, near_y = x, y
        for half in range(2):
            u, v = _between(curve, segment, share + stride * (half + 1) / 2)
            near_x, near_y = (
                _preimage(rule, plane, u, v, near_x, near_y) if backward else _image(rule, plane, u, v, near_x, near_y)
            )
            found[half, 0], found[half, 1] = (near_x - x) / plane.x_size, (near_y - y) / plane.y_size
        chord = math.sqrt(found[1, 0] ** 2 + found[1, 1] ** 2)
        sag = abs(found[0, 0] * found[1, 1] - found[0, 1] * found[1, 0])
        if not (chord <= STEP and abs(found[0, 0]) + abs(found[0, 1]) <= 2 * STEP and sag <= _SAG * chord):
            stride /= 2
            if stride < _FINEST:
                return n, True
            continue
        share, stride = share + stride, 2 * stride
        if share >= 1:
            segment, share = segment + 1, 0.0
            if chord < STEP / 3 and sag < _SAG * chord / 3 and n > 4 and _is_crowded(out, n, near_x, near_y, plane):
                n -= 1  # where the curve contracts, its points would pile up
        if n == len(out):
            return n, True
        so_far += math.sqrt((near_x - x) ** 2 + (near_y - y) ** 2)
        x, y = near_x, near_y
        if so_far > out[n - 1, 2]:
            out[n, 0], out[n, 1], out[n, 2] = x, y, so_far
            n += 1
    return n, False


@inline
def _is_crowded(out: ndarray, n: int, x: float, y: float, plane: Plane) -> bool:
    """Whether the last point adds nothing between the one before it and (x, y)."""
    u, v = (x - out[n - 2, 0]) / plane.x_size, (y - out[n - 2, 1]) / plane.y_size
    sag = abs((out[n - 1, 0] - out[n - 2, 0]) / plane.x_size * v - (out[n - 1, 1] - out[n - 2, 1]) / plane.y_size * u)
    chord = math.sqrt(u * u + v * v)
    return chord < STEP / 2 and sag < _SAG * chord / 8


@inline
def _between(curve: ndarray, segment: int, share: float) -> tuple[float, float]:
    """On the cubic through the four nearest points, by their lengths along the curve."""
    first = max(min(segment - 1, len(curve) - 4), 0)
    last = min(first + 4, len(curve))
    at = curve[segment, 2] + share * (curve[segment + 1, 2] - curve[segment, 2])
    x, y = curve[segment, 0], curve[segment, 1]
    for i in range(first, last):
        weight = 1.0
        for j in range(first, last):
            weight *= 1.0 if i == j else (at - curve[j, 2]) / (curve[i, 2] - curve[j, 2])
        x += weight * (curve[i, 0] - curve[segment, 0])
        y += weight * (curve[i, 1] - curve[segment, 1])
    return x, y


@kernel
def preimages(rule: Any, plane: Plane, points: ndarray) -> None:
    """Fill each row with the preimage of the row before. A row that has none near is NaN."""
    for i in range(1, len(points)):
        x, y = points[i - 1, 0], points[i - 1, 1]
        points[i, 0], points[i, 1] = _preimage(rule, plane, x, y, x, y)
