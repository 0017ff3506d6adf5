"""Newton's method on all the points of a periodic orbit at once."""

from typing import Any

import numpy as np
from numpy import ndarray

from .jit import kernel, rule_kernel, shared
from .plane import Plane, image, rough_jacobian, rounding_error_at

# The columns of an equation in `_solve`. Columns 0 and 1 are the factors of the x and y of this point's step. Then come
# the factors of the next point's step and of the last point's step, and the right-hand side.
_NEXT_X, _NEXT_Y, _LAST_X, _LAST_Y, _RIGHT = range(2, 7)


@shared
def _residuals(rule: Any, plane: Plane, points: ndarray, residuals: ndarray) -> float:
    """Write the offset of each image from the next point, as a relative distance. Returns the norm of all offsets."""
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
def _solve(J: ndarray, residuals: ndarray, blocks: ndarray, steps: ndarray, is_degenerate: bool) -> tuple[float, float]:
    """Solve J[i] steps[i] - steps[i + 1] = -residuals[i] round the orbit, and write the result into `steps`.

    It eliminates one point after another by Givens rotations, which stay accurate however unstable the orbit is. J[i]
    is a Jacobian, row by row. blocks[i] is scratch space for the four equations that involve point i. If
    `is_degenerate`, the equations leave one direction free, as along a curve of orbits, and that direction gets no
    step.

    Returns the largest step, and how far the equations are from degenerate, from 0 to 1/2.
    """
    q = len(J)
    blocks[:] = 0
    for r in range(2):
        blocks[0, r, r] = -1
        blocks[0, r, _RIGHT] = -residuals[q - 1, r]
        blocks[0, r, _LAST_X] = J[q - 1, 2 * r]
        blocks[0, r, _LAST_Y] = J[q - 1, 2 * r + 1]
    for i in range(q - 1):
        block = blocks[i]
        for r in range(2):
            block[2 + r, 0] = J[i, 2 * r]
            block[2 + r, 1] = J[i, 2 * r + 1]
            block[2 + r, _NEXT_X + r] = -1
            block[2 + r, _RIGHT] = -residuals[i, r]
        for pivot in range(2):
            for r in range(pivot + 1, 4):
                norm = np.sqrt(block[pivot, pivot] ** 2 + block[r, pivot] ** 2)
                if norm > 0:
                    c = block[pivot, pivot] / norm
                    s = block[r, pivot] / norm
                    for k in range(pivot, 7):
                        block[pivot, k], block[r, k] = (
                            c * block[pivot, k] + s * block[r, k],
                            c * block[r, k] - s * block[pivot, k],
                        )
        for r in range(2):
            blocks[i + 1, r, 0] = block[2 + r, _NEXT_X]
            blocks[i + 1, r, 1] = block[2 + r, _NEXT_Y]
            for k in range(_LAST_X, 7):
                blocks[i + 1, r, k] = block[2 + r, k]
    last = blocks[q - 1]  # two equations remain, with the matrix ((a, b), (c, d)), for the last point's step (u, v)
    a = last[0, 0] + last[0, _LAST_X]
    b = last[0, 1] + last[0, _LAST_Y]
    c = last[1, 0] + last[1, _LAST_X]
    d = last[1, 1] + last[1, _LAST_Y]
    determinant = a * d - b * c
    norm_squared = a * a + b * b + c * c + d * d
    if is_degenerate:
        u = (a * last[0, _RIGHT] + c * last[1, _RIGHT]) / norm_squared
        v = (b * last[0, _RIGHT] + d * last[1, _RIGHT]) / norm_squared
    else:
        u = (d * last[0, _RIGHT] - b * last[1, _RIGHT]) / determinant
        v = (a * last[1, _RIGHT] - c * last[0, _RIGHT]) / determinant
    steps[q - 1, 0] = u
    steps[q - 1, 1] = v
    largest = max(abs(u), abs(v))
    for i in range(q - 2, -1, -1):  # back substitution
        for r in (1, 0):
            row = blocks[i, r]
            rest = row[_NEXT_X] * steps[i + 1, 0] + row[_NEXT_Y] * steps[i + 1, 1] + row[_LAST_X] * u + row[_LAST_Y] * v
            steps[i, r] = (row[_RIGHT] - rest - (0.0 if r else row[1] * steps[i, 1])) / row[r]
            largest = max(largest, abs(steps[i, r]))
    return largest, abs(determinant) / norm_squared


@rule_kernel
def newton(rule: Any, plane: Plane, guesses: ndarray, iterations: int) -> ndarray:
    """Improve each guessed orbit in place. Returns a row for each: its root mean square residual, and its last step.

    That step is infinite where the orbit lies on a curve of orbits, so that the Jacobians do not fix its position.
    """
    q = guesses.shape[1]
    errors = np.zeros((len(guesses), 2))
    residuals = np.empty((q, 2))
    steps = np.empty((q, 2))
    trial = np.empty((q, 2))
    J = np.empty((q, 4))
    blocks = np.empty((q, 4, 7))
    min_regularity = 30 * plane.rounding_error ** (2 / 3)  # ten times the error of the Jacobians
    for n, points in enumerate(guesses):
        norm = _residuals(rule, plane, points, residuals)
        uphill_steps = 0
        for _ in range(iterations):
            if not 0 < norm < np.inf:
                break
            for i in range(q):
                J[i, 0], J[i, 1], J[i, 2], J[i, 3] = rough_jacobian(rule, plane, points[i, 0], points[i, 1])
            largest, regularity = _solve(J, residuals, blocks, steps, False)
            errors[n, 1] = largest
            new_norm = np.inf
            # Along a curve of orbits the step can be larger than the whole map.
            if regularity < min_regularity and not largest < 1:
                largest = _solve(J, residuals, blocks, steps, True)[0]
                errors[n, 1] = np.inf
            # A chain of tiny residue lies along a curved valley, and a good step first leads up its side.
            is_uphill_allowed = norm < 1e-4 and 1e-5 < largest < 1 and norm < 1e-3 * largest and uphill_steps < 8
            for damping in (1.0, 0.4, 0.1, 0.02):
                damping /= max(largest / (0.1 / q if is_uphill_allowed else 0.2), 1)
                for i in range(q):
                    trial[i, 0] = points[i, 0] + damping * steps[i, 0] * plane.x_size
                    trial[i, 1] = points[i, 1] + damping * steps[i, 1] * plane.y_size
                new_norm = _residuals(rule, plane, trial, residuals)
                if new_norm < norm or is_uphill_allowed:
                    break
            if not (new_norm < norm or (is_uphill_allowed and norm > 30 * plane.rounding_error * np.sqrt(q))):
                break
            uphill_steps += new_norm >= norm
            for i in range(q):
                points[i, 0] = trial[i, 0]
                points[i, 1] = trial[i, 1]
            norm = new_norm
            if largest < 1e-12:
                break
        errors[n, 0] = norm / np.sqrt(q)
    return errors


@rule_kernel
def point_errors(rule: Any, plane: Plane, orbits: ndarray, jacobians: ndarray) -> ndarray:
    """The relative error of each point of each orbit. It is infinite if a multiplier is 1.

    It is the largest of four Newton steps: one for the orbit's residuals, and three for patterns of rounding errors.
    """
    q = orbits.shape[1]
    errors = np.empty(orbits.shape)
    residuals = np.empty((q, 2))
    steps = np.empty((q, 2))
    J = np.empty((q, 4))
    blocks = np.empty((q, 4, 7))
    for n, points in enumerate(orbits):
        rounding_error = 0.0
        worst = -1.0
        for i in range(q):
            for k in range(4):
                J[i, k] = jacobians[n, i, k // 2, k % 2]
            d_dx = complex(J[i, 0], J[i, 2])
            d_dy = complex(J[i, 1], J[i, 3])
            rounding_error = max(rounding_error, rounding_error_at(plane, points[i, 0], points[i, 1], d_dx, d_dy))
        _residuals(rule, plane, points, residuals)
        for pattern in range(4):
            for i in range(q if pattern else 0):
                phase = pattern * (i + 1.0) ** 2  # in radians, so it is in step with no orbit
                residuals[i, 0] = rounding_error * np.cos(phase)
                residuals[i, 1] = rounding_error * np.sin(phase)
            largest = _solve(J, residuals, blocks, steps, False)[0]
            if not largest <= worst:
                worst = largest if largest < np.inf else np.inf
                for i in range(q):
                    for k in range(2):
                        errors[n, i, k] = steps[i, k] if worst < np.inf else np.inf
    return errors


@kernel
def monodromy_of(jacobians: ndarray) -> tuple[ndarray, float, float]:
    """The Jacobian of a whole period, its determinant, and the error of its trace.

    `jacobians` is a result of `plane.jacobians`, with the errors in its third row. The determinant is the product of
    the steps' determinants.
    """
    q = len(jacobians)
    determinant = 1.0
    variance = 0.0
    before = np.empty((q + 1, 4))  # before[i] is the product of the Jacobians before step i, row by row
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
    e = 1.0  # ((e, f), (g, h)) is the product of the Jacobians after step i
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
