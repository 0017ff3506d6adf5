"""Find the step at which a flow's map is as exact as was asked for, and what is left of its error."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..domain import Domain

Images = Callable[[float, ndarray], ndarray]  # gives the images of points, at so many steps in the flow's unit of time
_SAMPLE_SIZE = 512
_SAFETY_FACTOR = 2  # by which the sample must do better, since it misses the worst points
_MAX_UNSETTLED = 0.1  # the share of the points that may be unsettled when the rest count as settled
_REFERENCE_POINTS = 32  # which are also integrated with the shortest steps
_ROUNDING = 1e-11  # the share of the ranges that rounding may add up to over those steps
_EXTRA_DOUBLINGS = 3  # that the unsettled points are given


class StepLimits(NamedTuple):
    """The numbers of steps that may be tried."""

    minimum: float
    maximum: float
    whole_only: bool


@lru_cache(8)
def _quasi_random(size: int) -> ndarray:
    """Points spread evenly over the unit square: the R2 sequence."""
    return (0.5 + np.outer((0.7548776662466927, 0.5698402909980532), np.arange(size))) % 1


def sample(domain: Domain, is_inside: Callable[[ndarray], ndarray]) -> ndarray:
    """Points all over the map, and nearer the start if it fills little of its ranges."""
    low, high = np.transpose(domain.ranges)[..., None]
    middle = np.array(domain.orbit_start)[:, None]
    parts = [middle]
    while sum(part.shape[1] for part in parts) < _SAMPLE_SIZE / 2 and len(parts) < 30:
        points = middle + (low + (high - low) * _quasi_random(_SAMPLE_SIZE) - middle) / 2 ** (len(parts) - 1)
        parts.append(points[:, is_inside(points)])
    return np.hstack(parts)


def _has_escaped(images: ndarray, domain: Domain) -> ndarray:
    """Whether each image is NaN, or so far off the ranges that its error does not matter."""
    low, high = np.transpose(domain.ranges)[..., None]
    reach = np.where(domain.wrapped[:, None], np.inf, (0.55 + domain.margin) * (high - low))
    return ~(abs(images[:2] - (low + high) / 2) < reach).all(axis=0)


def _errors(coarse: ndarray, fine: ndarray, domain: Domain) -> ndarray:
    errors = (abs(coarse[:2] - fine[:2]) / np.array(domain.widths)[:, None]).max(axis=0)
    return np.where(_has_escaped(coarse, domain) & _has_escaped(fine, domain), 0, np.nan_to_num(errors, nan=np.inf))


def choose_steps(
    images: Images, points: ndarray, domain: Domain, tolerance: float, limits: StepLimits
) -> tuple[float, ndarray]:
    """The number of steps in a unit of time, and for each point whether it still misses the tolerance.

    The number is doubled until the images settle, and then lowered as far as they stay so.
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
            errors = _errors(coarse, fine, domain)
            escaped = _has_escaped(fine, domain)
            if not escaped.all() and np.mean(errors[~escaped] > target) < _MAX_UNSETTLED:
                # Two long steps may agree because both miss a short pulse, or both lose the orbit.
                finest = images(2 * limits.maximum, points[:, reference]) if finest is None else finest
                falsely_settled = _errors(fine[:, reference], finest, domain) > 100 * target + _ROUNDING
                errors[reference[falsely_settled]] = np.inf
                extra_doublings += falsely_settled.mean() < _MAX_UNSETTLED
            is_done = extra_doublings > _EXTRA_DOUBLINGS or (extra_doublings and errors.max() <= target)
            if is_done or steps >= limits.maximum:
                break
            steps, coarse, fine = 2 * steps, fine, images(4 * steps, points)
        candidates = steps * np.arange(15, 7, -1) / 16
        for fewer in np.unique(np.ceil(candidates) if limits.whole_only else candidates)[::-1].tolist():
            if not extra_doublings or (_errors(images(fewer, points), fine, domain) > np.maximum(target, errors)).any():
                break
            steps = fewer
    return steps, (errors > tolerance) | escaped.all()


def area_error(images: Images, steps: float, points: ndarray, domain: Domain) -> float:
    """The mean by which a step changes an area, as a share, beyond what the true flow does.

    The same coarse differences are taken at two steps, so that their own errors cancel.
    """
    gaps = np.diag(1e-4 * np.array(domain.widths))[..., None]

    def determinant(steps: float) -> ndarray:
        (a, c), (b, d) = (images(steps, points + gap)[:2] - images(steps, points - gap)[:2] for gap in gaps)
        return a * d - b * c

    with np.errstate(all="ignore"):
        changes = abs(determinant(steps) / determinant(2 * steps) - 1)
    changes = changes[changes < 1]
    return float(np.minimum(changes, np.quantile(changes, 0.99)).mean()) if changes.size else 0.0
