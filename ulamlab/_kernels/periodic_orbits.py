"""Newton's method on all the points of a periodic orbit at once."""

from typing import Any

import numpy as np
from numpy import ndarray

from .jit import kernel, rule_kernel, shared
from .plane import Plane, image, rough_jacobian, rounding_error_at


@shared
def _residuals(rule: Any, plane: Plane, points: ndarray, residuals: ndarray) -> float:
    """Write the offset of each image from the next point, in units of the sizes. Returns the norm of all offsets."""
    total = 0.0
    for i in range(len(points)):
        to_x = points[(i + 1) % len(points), 0]
        to_y = points[(i + 1) % len(points), 1]
        x, y = image(rule, plane, points[i, 0], points[i, 1], to_x, to_y)
        residuals[i, 0] = (x - to_x) / plane.x_size
        residuals[i, 1] = (y - to_y) / plane.y_size
        total += residuals[i, 0] ** 2 + residuals[i, 1] ** 2
    return np.sqrt(total)


@shared
def _solve(J: ndarray, residuals: ndarray, rows: ndarray, steps: ndarray, is_degenerate: bool) -> tuple[float, float]:
    """J[i] steps[i] - steps[i + 1] = -misses[i] round the orbit, by Givens rotations, which no instability spoils.

    A row holds the factors of this point's step, the next one's and the last one's, and then the right side.
    If `is_degenerate`, the equations do not fix one direction, as along a curve of orbits, and it gets no step.
    Returns the largest step, and how far the equations are from that case, from 0 to 1/2.
    """
    q = len(J)
    rows[:] = 0
    for r in range(2):
        rows[0, r, r] = -1
        rows[0, r, 6] = -residuals[q - 1, r]
        rows[0, r, 4] = J[q - 1, 2 * r]
        rows[0, r, 5] = J[q - 1, 2 * r + 1]
    for i in range(q - 1):
        block = rows[i]
        for r in range(2):
            block[2 + r, 0] = J[i, 2 * r]
            block[2 + r, 1] = J[i, 2 * r + 1]
            block[2 + r, 2 + r] = -1
            block[2 + r, 6] = -residuals[i, r]
        for top in range(2):
            for r in range(top + 1, 4):
                size = np.sqrt(block[top, top] ** 2 + block[r, top] ** 2)
                if size > 0:
                    c = block[top, top] / size
                    s = block[r, top] / size
                    for k in range(top, 7):
                        block[top, k], block[r, k] = (
                            c * block[top, k] + s * block[r, k],
                            c * block[r, k] - s * block[top, k],
                        )
        for r in range(2):
            rows[i + 1, r, 0] = block[2 + r, 2]
            rows[i + 1, r, 1] = block[2 + r, 3]
            for k in range(4, 7):
                rows[i + 1, r, k] = block[2 + r, k]
    end = rows[q - 1]
    a = end[0, 0] + end[0, 4]
    b = end[0, 1] + end[0, 5]
    c = end[1, 0] + end[1, 4]
    d = end[1, 1] + end[1, 5]
    determinant = a * d - b * c
    squares = a * a + b * b + c * c + d * d
    if is_degenerate:
        u = (a * end[0, 6] + c * end[1, 6]) / squares
        v = (b * end[0, 6] + d * end[1, 6]) / squares
    else:
        u = (d * end[0, 6] - b * end[1, 6]) / determinant
        v = (a * end[1, 6] - c * end[0, 6]) / determinant
    steps[q - 1, 0] = u
    steps[q - 1, 1] = v
    largest = max(abs(u), abs(v))
    for i in range(q - 2, -1, -1):
        for r in (1, 0):
            row = rows[i, r]
            known = row[2] * steps[i + 1, 0] + row[3] * steps[i + 1, 1] + row[4] * u + row[5] * v
            steps[i, r] = (row[6] - known - (0.0 if r else row[1] * steps[i, 1])) / row[r]
            largest = max(largest, abs(steps[i, r]))
    return largest, abs(determinant) / squares


@rule_kernel
def newton(rule: Any, plane: Plane, guesses: ndarray, rounds: int) -> ndarray:
    """Improve each guess in place. Returns the root mean square of its residuals, and its last Newton step.

    That step is infinite where the Jacobians do not fix where along a curve of orbits this one lies.
    """
    q = guesses.shape[1]
    errors = np.zeros((len(guesses), 2))
    residuals = np.empty((q, 2))
    steps = np.empty((q, 2))
    better = np.empty((q, 2))
    J = np.empty((q, 4))
    rows = np.empty((q, 4, 7))
    singular = 30 * plane.rounding_error ** (2 / 3)  # ten times the error of the slopes
    for n, points in enumerate(guesses):
        size = _residuals(rule, plane, points, residuals)
        uphill_steps = 0
        for _ in range(rounds):
            if not 0 < size < np.inf:
                break
            for i in range(q):
                J[i, 0], J[i, 1], J[i, 2], J[i, 3] = rough_jacobian(rule, plane, points[i, 0], points[i, 1])
            largest, regularity = _solve(J, residuals, rows, steps, False)
            errors[n, 1] = largest
            new_size = np.inf
            if regularity < singular and not largest < 1:  # a step beyond the whole map, along a curve of orbits
                largest = _solve(J, residuals, rows, steps, True)[0]
                errors[n, 1] = np.inf
            # A chain of tiny residue lies along a curved valley, and a good step first leads up its side.
            is_uphill_allowed = size < 1e-4 and 1e-5 < largest < 1 and size < 1e-3 * largest and uphill_steps < 8
            for share in (1.0, 0.4, 0.1, 0.02):
                share /= max(largest / (0.1 / q if is_uphill_allowed else 0.2), 1)
                for i in range(q):
                    better[i, 0] = points[i, 0] + share * steps[i, 0] * plane.x_size
                    better[i, 1] = points[i, 1] + share * steps[i, 1] * plane.y_size
                new_size = _residuals(rule, plane, better, residuals)
                if new_size < size or is_uphill_allowed:
                    break
            if not (new_size < size or (is_uphill_allowed and size > 30 * plane.rounding_error * np.sqrt(q))):
                break
            uphill_steps += new_size >= size
            for i in range(q):
                points[i, 0] = better[i, 0]
                points[i, 1] = better[i, 1]
            size = new_size
            if largest < 1e-12:
                break
        errors[n, 0] = size / np.sqrt(q)
    return errors


@rule_kernel
def point_errors(rule: Any, plane: Plane, orbits: ndarray, jacobians: ndarray) -> ndarray:
    """How far each point may be from the true orbit's, in shares of the sizes. It is infinite if a multiplier is 1.

    It is the largest of Newton's steps for the orbit's residuals, and for three patterns of rounding errors.
    """
    q = orbits.shape[1]
    found = np.empty(orbits.shape)
    residuals = np.empty((q, 2))
    steps = np.empty((q, 2))
    J = np.empty((q, 4))
    rows = np.empty((q, 4, 7))
    for n, points in enumerate(orbits):
        rounding_error = 0.0
        most = -1.0
        for i in range(q):
            for k in range(4):
                J[i, k] = jacobians[n, i, k // 2, k % 2]
            across = complex(J[i, 0], J[i, 2])
            up = complex(J[i, 1], J[i, 3])
            rounding_error = max(rounding_error, rounding_error_at(plane, points[i, 0], points[i, 1], across, up))
        _residuals(rule, plane, points, residuals)
        for pattern in range(4):
            for i in range(q if pattern else 0):
                phase = pattern * (i + 1.0) ** 2  # in radians, so it is in step with no orbit
                residuals[i, 0] = rounding_error * np.cos(phase)
                residuals[i, 1] = rounding_error * np.sin(phase)
            largest = _solve(J, residuals, rows, steps, False)[0]
            if not largest <= most:
                most = largest if largest < np.inf else np.inf
                for i in range(q):
                    for k in range(2):
                        found[n, i, k] = steps[i, k] if most < np.inf else np.inf
    return found


@kernel
def monodromy_of(jacobians: ndarray) -> tuple[ndarray, float, float]:
    """The Jacobian of a whole period, its determinant as the product of the steps', and the error of its trace."""
    q = len(jacobians)
    determinant = 1.0
    variance = 0.0
    before = np.empty((q + 1, 4))
    before[0, 0] = 1
    before[0, 1] = 0
    before[0, 2] = 0
    before[0, 3] = 1
    for i in range(q):
        J = jacobians[i]
        (a, b, c, d) = before[i]
        before[i + 1, 0] = J[0, 0] * a + J[0, 1] * c
        before[i + 1, 1] = J[0, 0] * b + J[0, 1] * d
        before[i + 1, 2] = J[1, 0] * a + J[1, 1] * c
        before[i + 1, 3] = J[1, 0] * b + J[1, 1] * d
        determinant *= J[0, 0] * J[1, 1] - J[0, 1] * J[1, 0]
    e = 1.0  # with f, g and h, the product of the steps after this one
    f = 0.0
    g = 0.0
    h = 1.0
    for i in range(q - 1, -1, -1):
        J = jacobians[i]
        (a, b, c, d) = before[i]
        variance += J[2, 0] ** 2 * ((a * e + b * g) ** 2 + (a * f + b * h) ** 2)
        variance += J[2, 1] ** 2 * ((c * e + d * g) ** 2 + (c * f + d * h) ** 2)
        e, f, g, h = (
            e * J[0, 0] + f * J[1, 0],
            e * J[0, 1] + f * J[1, 1],
            g * J[0, 0] + h * J[1, 0],
            g * J[0, 1] + h * J[1, 1],
        )
    return before[q].copy().reshape(2, 2), determinant, np.sqrt(variance)
