"""Choose the integrator's step so that a flow's map meets its tolerance, and measure the remaining error."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..domain import Domain

Images = Callable[[float, ndarray], ndarray]  # images(steps per unit of time, points) gives the points' images
_SAMPLE_SIZE = 512
_SAFETY_FACTOR = 2  # the sample must beat the tolerance by this factor, since it misses the worst points
_MAX_UNCONVERGED = 0.1  # the images count as converged once under this fraction of them miss the target
_REFERENCE_POINTS = 32  # this many points are also integrated with the shortest steps
_ROUNDING = 1e-11  # the error that rounding may add up to over the shortest steps, as a fraction of the ranges
_EXTRA_DOUBLINGS = 3  # the steps are then doubled up to this many times more, for the remaining points


class StepLimits(NamedTuple):
    """The range of the numbers of steps that may be tried in a unit of time."""

    minimum: float
    maximum: float
    integers_only: bool


@lru_cache(8)
def _quasi_random(size: int) -> ndarray:
    """Points spread evenly over the unit square: the R2 sequence."""
    return (0.5 + np.outer((0.7548776662466927, 0.5698402909980532), np.arange(size))) % 1


def sample(domain: Domain, is_inside: Callable[[ndarray], ndarray]) -> ndarray:
    """Test points inside the map, as a row of x and a row of y. The first is `orbit_start`.

    They cover the ranges, and then ever smaller boxes round the start, until enough of them are inside.
    """
    low, high = np.transpose(domain.ranges)[..., None]
    start = np.array(domain.orbit_start)[:, None]
    parts = [start]
    while sum(part.shape[1] for part in parts) < _SAMPLE_SIZE / 2 and len(parts) < 30:
        points = start + (low + (high - low) * _quasi_random(_SAMPLE_SIZE) - start) / 2 ** (len(parts) - 1)
        parts.append(points[:, is_inside(points)])
    return np.hstack(parts)


def _has_escaped(images: ndarray, domain: Domain) -> ndarray:
    """Whether each image is NaN, or so far off the ranges that its error does not matter."""
    low, high = np.transpose(domain.ranges)[..., None]
    reach = np.where(domain.wrapped[:, None], np.inf, (0.55 + domain.margin) * (high - low))
    return ~(abs(images[:2] - (low + high) / 2) < reach).all(axis=0)


def _errors(coarse: ndarray, fine: ndarray, domain: Domain) -> ndarray:
    """For each point, the distance of two images, or 0 if both have escaped.

    It is relative to the ranges, or to the images' own distance from those if that is larger.
    """
    low, high = np.transpose(domain.ranges)[..., None]
    offsets = np.where(domain.wrapped[:, None], 0, abs(fine[:2] - (low + high) / 2))
    errors = (abs(coarse[:2] - fine[:2]) / np.fmax(high - low, offsets)).max(axis=0)
    return np.where(_has_escaped(coarse, domain) & _has_escaped(fine, domain), 0, np.nan_to_num(errors, nan=np.inf))


def choose_steps(
    images: Images, points: ndarray, domain: Domain, tolerance: float, start_error: float, limits: StepLimits
) -> tuple[float, ndarray]:
    """The number of steps in a unit of time, and for each point whether it still misses the tolerance.

    The number is doubled until the images converge, and then lowered as far as they stay converged. An error
    does not count if moving the start by the fraction `start_error` of the ranges changes the image as much.
    """
    steps = limits.minimum
    extra_doublings = 0
    target = tolerance / _SAFETY_FACTOR
    with np.errstate(all="ignore"):
        coarse = images(steps, points)
        fine = images(2 * steps, points)
        reference = np.arange(0, points.shape[1], points.shape[1] // _REFERENCE_POINTS + 1)
        finest = None
        while True:
            floor = np.zeros(points.shape[1])
            for shift in np.diag(start_error * np.array(domain.widths))[..., None] if start_error else ():
                floor += np.nan_to_num(_errors(images(2 * steps, points + shift), fine, domain), posinf=0)
            errors = _errors(coarse, fine, domain) - floor
            escaped = _has_escaped(fine, domain)
            if not escaped.all() and np.mean(errors[~escaped] > target) < _MAX_UNCONVERGED:
                # Two long steps may agree because both miss a short pulse, or both lose the orbit.
                finest = images(2 * limits.maximum, points[:, reference]) if finest is None else finest
                falsely_converged = (
                    _errors(fine[:, reference], finest, domain) > 100 * (target + floor[reference]) + _ROUNDING
                )
                errors[reference[falsely_converged]] = np.inf
                extra_doublings += falsely_converged.mean() < _MAX_UNCONVERGED
            is_done = extra_doublings > _EXTRA_DOUBLINGS or (extra_doublings and errors.max() <= target)
            if is_done or steps >= limits.maximum:
                break
            steps, coarse, fine = 2 * steps, fine, images(4 * steps, points)
        candidates = steps * np.arange(15, 7, -1) / 16
        for fewer in np.unique(np.ceil(candidates) if limits.integers_only else candidates)[::-1].tolist():
            accepted = np.maximum(target, errors) + floor
            if not extra_doublings or (_errors(images(fewer, points), fine, domain) > accepted).any():
                break
            steps = fewer
    return steps, (errors > tolerance) | escaped.all()


def area_error(images: Images, steps: float, points: ndarray, domain: Domain) -> float:
    """The mean relative change of an area in one step of the map, beyond the change under the true flow.

    The Jacobian is compared at `steps` and at twice as many. The errors of its finite differences cancel.
    """
    gaps = np.diag(1e-4 * np.array(domain.widths))[..., None]

    def determinant(steps: float) -> ndarray:
        (a, c), (b, d) = (images(steps, points + gap)[:2] - images(steps, points - gap)[:2] for gap in gaps)
        return a * d - b * c

    with np.errstate(all="ignore"):
        changes = abs(determinant(steps) / determinant(2 * steps) - 1)
    changes = changes[changes < 1]
    return float(np.minimum(changes, np.quantile(changes, 0.99)).mean()) if changes.size else 0.0
