"""A map on the plane that covers its rectangle: images, preimages and Jacobians."""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .jit import inline, rule_kernel, shared

# Of the finite differences, as shares of the sizes. A round one would step over whole waves of sin(100 x).
_WIDTHS = tuple(3 / np.pi * 10.0**-n for n in (2, 3, 4, 5, 6, 7, 8, 10))
_STEEP = 0.01  # a difference that may have lost whole turns. Only one in fifty of those that have is smaller.
_ROUNDING = 5e-17  # of a float, as a share of it, in the mean


class Plane(NamedTuple):
    """Sizes are lengths over which the map changes. A period is 0 where the coordinate is no angle."""

    x_min: float
    y_min: float
    x_size: float
    y_size: float
    x_period: float
    y_period: float
    rounding_error: float  # of the rule, as a share of the sizes
    # A share of the map may be replaced by a plain twist, which moves x by `advance` at y = `level`.
    weakening: float = 0.0
    level: float = 0.0
    advance: float = 0.0
    twist: float = 0.0


@inline
def nearest(value: float, to: float, period: float) -> float:
    return value - period * np.rint((value - to) / period) if period else value


@shared
def lifted(rule: Any, plane: Plane, x: float, y: float) -> tuple[float, float]:
    """The image, as far from the point as the rule moves its equivalent in the rectangle."""
    u = nearest(x, plane.x_min + plane.x_period / 2, plane.x_period)
    v = nearest(y, plane.y_min + plane.y_period / 2, plane.y_period)
    new_x, new_y = rule.lift(u, v)
    if plane.weakening:
        new_x += plane.weakening * (u + plane.advance + plane.twist * (v - plane.level) - new_x)
        new_y += plane.weakening * (v - new_y)
    return new_x + (x - u), new_y + (y - v)


@inline
def image(rule: Any, plane: Plane, x: float, y: float, near_x: float, near_y: float) -> tuple[float, float]:
    """Of the images that differ by whole periods, the one nearest to a point."""
    x, y = lifted(rule, plane, x, y)
    return nearest(x, near_x, plane.x_period), nearest(y, near_y, plane.y_period)


@shared
def central_difference(rule: Any, plane: Plane, x: float, y: float, along_x: float, along_y: float) -> complex:
    """The change of the image across a point. The step and the change are shares of the sizes."""
    u, v = lifted(rule, plane, x - along_x * plane.x_size, y - along_y * plane.y_size)
    new_u, new_v = image(rule, plane, x + along_x * plane.x_size, y + along_y * plane.y_size, u, v)
    return complex((new_u - u) / plane.x_size, (new_v - v) / plane.y_size)


@shared
def _derivative(rule: Any, plane: Plane, x: float, y: float, column: int, width: float) -> complex:
    change = central_difference(rule, plane, x, y, width * (1 - column), width * column)
    if abs(change.real) + abs(change.imag) > _STEEP:
        width = max(width / 1000, 100 * plane.rounding_error)
        change = central_difference(rule, plane, x, y, width * (1 - column), width * column)
    return change / (2 * width)


@inline
def rough_jacobian(rule: Any, plane: Plane, x: float, y: float) -> tuple[float, float, float, float]:
    """A Jacobian that is good enough for Newton's method, row by row, in shares of the sizes."""
    width = 0.3 * plane.rounding_error ** (1 / 3)
    across = _derivative(rule, plane, x, y, 0, width)
    up = _derivative(rule, plane, x, y, 1, width)
    return across.real, up.real, across.imag, up.imag


@inline
def rounding_error_at(plane: Plane, x: float, y: float, across: complex, up: complex) -> float:
    """The error of an image. Where the slopes are steep, it is the point's own rounding, magnified."""
    return max(plane.rounding_error, _ROUNDING * (abs(across * x) / plane.x_size + abs(up * y) / plane.y_size))


@shared
def preimage(rule: Any, plane: Plane, to_x: float, to_y: float, x: float, y: float) -> tuple[float, float]:
    """By Newton's method from (x, y), or NaN."""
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
def fill_orbits(rule: Any, plane: Plane, orbits: ndarray, behind: int) -> None:
    """Fill in each orbit from its first point. Its last `behind` points are those that lead up to the first."""
    length = orbits.shape[1]
    for orbit in orbits:
        for t in range(1, length - behind):
            orbit[t, 0], orbit[t, 1] = lifted(rule, plane, orbit[t - 1, 0], orbit[t - 1, 1])
        x = orbit[0, 0]
        y = orbit[0, 1]
        for t in range(length - 1, length - behind - 1, -1):
            x, y = preimage(rule, plane, x, y, x, y)
            orbit[t, 0] = x
            orbit[t, 1] = y


@rule_kernel
def jacobians(rule: Any, plane: Plane, points: ndarray) -> ndarray:
    """For each point and column, the two derivatives in shares of the sizes, and their likely error.

    They are finite differences of sixth order, at the width that gives the least estimated error.
    A wide one can lose whole turns of an angle and still look smooth, so each is checked against a very narrow one.
    """
    found = np.full((len(points), 3, 2), np.nan)
    narrow = max(np.sqrt(plane.rounding_error) / 100, 1000 * plane.rounding_error)
    for i in range(len(points)):
        x = points[i, 0]
        y = points[i, 1]
        across = central_difference(rule, plane, x, y, narrow, 0.0) / (2 * narrow)
        up = central_difference(rule, plane, x, y, 0.0, narrow) / (2 * narrow)
        rounding_error = rounding_error_at(plane, x, y, across, up)
        for column in range(2):
            rough = up if column else across
            least = np.inf
            for width in _WIDTHS:
                if rounding_error / width > least:
                    break
                fine, error = _sixth_order(rule, plane, x, y, column, width)
                error += rounding_error / width
                if abs(fine - rough) > 30 * rounding_error / narrow + 1e-4 * abs(
                    rough
                ):  # more than the narrow one can be out
                    error += abs(fine - rough)
                if error < least:
                    found[i, 0, column] = fine.real
                    found[i, 1, column] = fine.imag
                    found[i, 2, column] = least = error
    return found


@inline
def _sixth_order(rule: Any, plane: Plane, x: float, y: float, column: int, width: float) -> tuple[complex, float]:
    """A derivative, and the error that its gap to the one of fourth order suggests."""
    dx = width * (1 - column)
    dy = width * column
    one = central_difference(rule, plane, x, y, dx, dy)
    two = central_difference(rule, plane, x, y, 2 * dx, 2 * dy)
    fine = (45 * one - 9 * two + central_difference(rule, plane, x, y, 3 * dx, 3 * dy)) / (60 * width)
    gap = abs(fine - (8 * one - two) / (12 * width))
    size = abs(fine) + 1e-300
    return fine, gap * min(2 * np.sqrt(gap / size), 1)
