"""Find the step at which a flow's map is as exact as was asked for, and what is left of its error."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..domain import Domain

Images = Callable[[float, ndarray], ndarray]  # of points, with so many steps in the flow's unit of time
_SAMPLE = 512
_MARGIN = 2  # by which the sample must do better, since it misses the worst points
_HARD = 0.1  # the share of the points that may hold out when the others have settled
_WITNESSES = 32  # points, which are also followed in the shortest steps
_ROUNDING = 1e-11  # of the ranges, which so many steps may gather
_PATIENCE = 3  # doublings that those are given


class Ladder(NamedTuple):
    """The numbers of steps that may be tried."""

    least: float
    most: float
    whole: bool


class Choice(NamedTuple):
    steps: float
    missed: ndarray  # for each point, whether it is not within the tolerance


@lru_cache(8)
def _spread(size: int) -> ndarray:
    """Evenly over the unit square, by the plastic number."""
    return (0.5 + np.outer((0.7548776662466927, 0.5698402909980532), np.arange(size))) % 1


def sample(domain: Domain, is_inside: Callable[[ndarray], ndarray]) -> ndarray:
    """Points all over the map, and nearer the start if it fills little of its ranges."""
    low, high = np.transpose(domain.ranges)[..., None]
    middle = np.array(domain.orbit_start)[:, None]
    found = [middle]
    while sum(one.shape[1] for one in found) < _SAMPLE / 2 and len(found) < 30:
        points = middle + (low + (high - low) * _spread(_SAMPLE) - middle) / 2 ** (len(found) - 1)
        found.append(points[:, is_inside(points)])
    return np.hstack(found)


def _is_gone(images: ndarray, domain: Domain) -> ndarray:
    """Whether each is NaN, or so far off the ranges that its error does not matter."""
    low, high = np.transpose(domain.ranges)[..., None]
    reach = np.where([[name in (domain.wrap or "")] for name in "xy"], np.inf, (0.55 + domain.margin) * (high - low))
    return ~(abs(images[:2] - (low + high) / 2) < reach).all(axis=0)


def _errors(coarse: ndarray, fine: ndarray, domain: Domain) -> ndarray:
    errors = (abs(coarse[:2] - fine[:2]) / np.array(domain.widths)[:, None]).max(axis=0)
    return np.where(_is_gone(coarse, domain) & _is_gone(fine, domain), 0, np.nan_to_num(errors, nan=np.inf))


def choose_steps(images: Images, points: ndarray, domain: Domain, tolerance: float, ladder: Ladder) -> Choice:
    """Doubles them until the images settle, and then takes the fewest at which they stay so."""
    steps = ladder.least
    waited = 0
    aim = tolerance / _MARGIN
    with np.errstate(all="ignore"):
        coarse = images(steps, points)
        fine = images(2 * steps, points)
        few = np.arange(0, points.shape[1], points.shape[1] // _WITNESSES + 1)
        finest = None
        while True:
            errors = _errors(coarse, fine, domain)
            gone = _is_gone(fine, domain)
            if not gone.all() and np.mean(errors[~gone] > aim) < _HARD:
                # Two long steps may agree because both miss a short pulse, or both lose the orbit.
                finest = images(2 * ladder.most, points[:, few]) if finest is None else finest
                deceived = _errors(fine[:, few], finest, domain) > 100 * aim + _ROUNDING
                errors[few[deceived]] = np.inf
                waited += deceived.mean() < _HARD
            if (waited and errors.max() <= aim) or waited > _PATIENCE or steps >= ladder.most:
                break
            steps, coarse, fine = 2 * steps, fine, images(4 * steps, points)
        rungs = steps * np.arange(15, 7, -1) / 16
        for fewer in np.unique(np.ceil(rungs) if ladder.whole else rungs)[::-1].tolist():
            if not waited or (_errors(images(fewer, points), fine, domain) > np.maximum(aim, errors)).any():
                break
            steps = fewer
    return Choice(steps, (errors > tolerance) | gone.all())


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
