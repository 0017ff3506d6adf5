"""A map on the whole plane, with its angles unwrapped: images, preimages and Jacobians.

The derivatives of the image with respect to x or to y are held as one complex number: new x + i new y.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .jit import inline, rule_kernel, shared

# The relative widths of the finite differences. A round width would step over whole waves of sin(100 x).
_WIDTHS = tuple(3 / np.pi * 10.0**-n for n in (2, 3, 4, 5, 6, 7, 8, 10))
# A larger relative difference may have lost whole turns. Of the differences that have, only one in fifty is smaller.
_STEEP = 0.01
_ROUNDING = 5e-17  # the mean relative rounding error of a float


class Plane(NamedTuple):
    """The map's corner, length scales and periods. A period is 0 where a coordinate is no angle."""

    x_min: float
    y_min: float
    x_size: float
    y_size: float
    x_period: float
    y_period: float
    rounding_error: float  # the relative rounding error of an image
    # The map may be blended with the twist map x -> x + advance + twist * (y - level), whose weight is `weakening`.
    weakening: float = 0.0
    level: float = 0.0
    advance: float = 0.0
    twist: float = 0.0


@inline
def nearest(value: float, to: float, period: float) -> float:
    """`value`, shifted by whole periods to lie nearest to `to`. A period of 0 leaves it as it is."""
    return value - period * np.rint((value - to) / period) if period else value


@shared
def lifted(rule: Any, plane: Plane, x: float, y: float) -> tuple[float, float]:
    """The image of any point of the plane: shift it by whole periods into the rectangle, step it, and shift it back."""
    u = nearest(x, plane.x_min + plane.x_period / 2, plane.x_period)
    v = nearest(y, plane.y_min + plane.y_period / 2, plane.y_period)
    new_x, new_y = rule.lift(u, v)
    if plane.weakening:
        new_x += plane.weakening * (u + plane.advance + plane.twist * (v - plane.level) - new_x)
        new_y += plane.weakening * (v - new_y)
    return new_x + (x - u), new_y + (y - v)


@inline
def image(rule: Any, plane: Plane, x: float, y: float, near_x: float, near_y: float) -> tuple[float, float]:
    """The image of (x, y), shifted by whole periods to lie nearest to (near_x, near_y)."""
    x, y = lifted(rule, plane, x, y)
    return nearest(x, near_x, plane.x_period), nearest(y, near_y, plane.y_period)


@shared
def central_difference(rule: Any, plane: Plane, x: float, y: float, along_x: float, along_y: float) -> complex:
    """The image of (x, y) + along, minus the image of (x, y) - along. Both `along` and the result are relative."""
    u, v = lifted(rule, plane, x - along_x * plane.x_size, y - along_y * plane.y_size)
    new_u, new_v = image(rule, plane, x + along_x * plane.x_size, y + along_y * plane.y_size, u, v)
    return complex((new_u - u) / plane.x_size, (new_v - v) / plane.y_size)


@shared
def _derivative(rule: Any, plane: Plane, x: float, y: float, column: int, width: float) -> complex:
    """A column of the Jacobian: 0 for d/dx and 1 for d/dy. A steep difference is taken again at a smaller width."""
    change = central_difference(rule, plane, x, y, width * (1 - column), width * column)
    if abs(change.real) + abs(change.imag) > _STEEP:
        width = max(width / 1000, 100 * plane.rounding_error)
        change = central_difference(rule, plane, x, y, width * (1 - column), width * column)
    return change / (2 * width)


@inline
def rough_jacobian(rule: Any, plane: Plane, x: float, y: float) -> tuple[float, float, float, float]:
    """A Jacobian that is good enough for Newton's method, row by row, in units of the length scales."""
    width = 0.3 * plane.rounding_error ** (1 / 3)
    d_dx = _derivative(rule, plane, x, y, 0, width)
    d_dy = _derivative(rule, plane, x, y, 1, width)
    return d_dx.real, d_dy.real, d_dx.imag, d_dy.imag


@inline
def rounding_error_at(plane: Plane, x: float, y: float, d_dx: complex, d_dy: complex) -> float:
    """The relative error of an image. Where the derivatives are large, it is the point's own rounding, magnified."""
    return max(plane.rounding_error, _ROUNDING * (abs(d_dx * x) / plane.x_size + abs(d_dy * y) / plane.y_size))


@shared
def preimage(rule: Any, plane: Plane, to_x: float, to_y: float, x: float, y: float) -> tuple[float, float]:
    """The point whose image is (to_x, to_y), by Newton's method from (x, y). It is NaN if that does not converge."""
    for _ in range(12):
        u, v = image(rule, plane, x, y, to_x, to_y)
        u = (to_x - u) / plane.x_size
        v = (to_y - v) / plane.y_size
        if abs(u) + abs(v) < 1e-12 + 30 * plane.rounding_error:
            return x, y
        a, b, c, d = rough_jacobian(rule, plane, x, y)
        x = x + plane.x_size * (d * u - b * v) / (a * d - b * c)
        y = y + plane.y_size * (a * v - c * u) / (a * d - b * c)
    return np.nan, np.nan


@rule_kernel
def fill_orbits(rule: Any, plane: Plane, orbits: ndarray, preimages: int) -> None:
    """Fill in each orbit from its first point. Its last `preimages` rows get the points that lead up to the first."""
    length = orbits.shape[1]
    for orbit in orbits:
        for t in range(1, length - preimages):
            orbit[t, 0], orbit[t, 1] = lifted(rule, plane, orbit[t - 1, 0], orbit[t - 1, 1])
        x = orbit[0, 0]
        y = orbit[0, 1]
        for t in range(length - 1, length - preimages - 1, -1):
            x, y = preimage(rule, plane, x, y, x, y)
            orbit[t, 0] = x
            orbit[t, 1] = y


@rule_kernel
def jacobians(rule: Any, plane: Plane, points: ndarray) -> ndarray:
    """A 3 x 2 array for each point: the Jacobian in units of the length scales, and then the error of each column.

    The derivatives are finite differences of sixth order, at the width that gives the least estimated error. A wide
    difference can lose whole turns of an angle and still look smooth, so each is checked against a very narrow one.
    """
    result = np.full((len(points), 3, 2), np.nan)
    narrow = max(np.sqrt(plane.rounding_error) / 100, 1000 * plane.rounding_error)
    for i in range(len(points)):
        x = points[i, 0]
        y = points[i, 1]
        d_dx = central_difference(rule, plane, x, y, narrow, 0.0) / (2 * narrow)
        d_dy = central_difference(rule, plane, x, y, 0.0, narrow) / (2 * narrow)
        rounding_error = rounding_error_at(plane, x, y, d_dx, d_dy)
        for column in range(2):
            rough = d_dy if column else d_dx
            least_error = np.inf
            for width in _WIDTHS:
                if rounding_error / width > least_error:
                    break
                fine, error = _sixth_order(rule, plane, x, y, column, width)
                error += rounding_error / width
                # The narrow difference cannot be this far out, so the wide one is wrong.
                if abs(fine - rough) > 30 * rounding_error / narrow + 1e-4 * abs(rough):
                    error += abs(fine - rough)
                if error < least_error:
                    result[i, 0, column] = fine.real
                    result[i, 1, column] = fine.imag
                    result[i, 2, column] = least_error = error
    return result


@inline
def _sixth_order(rule: Any, plane: Plane, x: float, y: float, column: int, width: float) -> tuple[complex, float]:
    """A column of the Jacobian to sixth order, and its error as estimated from the result of fourth order."""
    dx = width * (1 - column)
    dy = width * column
    change_1 = central_difference(rule, plane, x, y, dx, dy)
    change_2 = central_difference(rule, plane, x, y, 2 * dx, 2 * dy)
    fine = (45 * change_1 - 9 * change_2 + central_difference(rule, plane, x, y, 3 * dx, 3 * dy)) / (60 * width)
    disagreement = abs(fine - (8 * change_1 - change_2) / (12 * width))
    size = abs(fine) + 1e-300
    return fine, disagreement * min(2 * np.sqrt(disagreement / size), 1)
