"""Warnings about rules that run, but are most likely not what the user meant."""

import math
from contextlib import suppress

import numpy as np
from numpy import ndarray

from ..errors import UlamLabWarning
from ..runtime.observer import warn
from .length_scales import lifted
from .map import Map
from .rules.arguments import X_AND_Y, UserFunction
from .rules.compiler import CompiledFunction
from .rules.verification import evaluate

_PERIODS = {"2π": math.tau, "1": 1.0, "360": 360.0}  # the usual periods of an angle, by their names in a message


def warn_if_point_comes_last(rule: CompiledFunction, parameters: dict[str, float]) -> None:
    """Warn of rule(K, x, p), a nonlinear map that preserves area in its last two arguments and not its first two.

    Only the traced program is run, so the check has no side effects and meets no endless loop.
    """
    names = [name for name in rule.function.names if isinstance(name, str) and name in parameters]
    if rule.function.leading != X_AND_Y or not names or rule.fixed or rule.program.calls_numba:
        return

    def image(arguments: ndarray) -> ndarray:
        values = parameters | dict(zip(names, arguments[2:], strict=True))
        return evaluate(rule.program, arguments[:2, None], values)[:, 0]

    points = np.random.default_rng(0).uniform(0.1, 0.9, (8, 2 + len(names)))
    with np.errstate(all="ignore"):
        steps = 1e-6 * np.eye(points.shape[1])
        jacobians = np.array([[image(point + step) - image(point - step) for step in steps] for point in points]) / 2e-6
        blocks = jacobians[:, :2], jacobians[:, -2:]
        area_change_of_first, area_change_of_last = (np.median(abs(abs(np.linalg.det(J)) - 1)) for J in blocks)
        is_nonlinear = np.ptp(jacobians[:, -2:], axis=0).max() > 1e-3
    if area_change_of_last < 1e-6 < area_change_of_first and is_nonlinear:
        warn(
            "The rule's first two arguments are taken as the point, but it preserves area only as a map of its last "
            "two. If those are the point, put them first, as in rule(x, y, K).",
            UlamLabWarning,
        )


def warn_of_parameter_order(function: UserFunction) -> None:
    """Warn of `K, L = parameters` with params={"L": ..., "K": ...}. Only the user's own names can reveal that."""
    packed = next((name for name in function.names if isinstance(name, tuple)), ())
    unpacked = tuple(name for name in function.function.__code__.co_varnames if name in packed)
    if len(unpacked) == len(packed) and unpacked != packed:
        warn(
            f"The {function.role} gets its parameters as an array in the order {packed}, but names them in the order "
            f"{unpacked}. Give them in the order in which it unpacks them.",
            UlamLabWarning,
        )


def warn_of_period(map: Map) -> None:
    """Warn if the rule is not periodic over an angle's range, but is over a usual period such as 2π.

    A rule need not be periodic in an angle at all, so only that case shows a wrong range.
    """
    is_angle = map.domain.wrapped
    low, high = np.transpose(map.domain.ranges)
    points = np.random.default_rng(0).uniform(low, high, (16, 2)).T

    def is_periodic(axis: int, periods: np.ndarray) -> bool:
        change = lifted(map.probe, points + np.diag(periods)[axis, :, None]) - lifted(map.probe, points)
        turns = change / periods[:, None]
        return bool(np.mean((abs(turns - is_angle[:, None] * np.rint(turns)) < 1e-6).all(axis=0)) > 0.5)

    widths = np.array(map.domain.widths)
    with suppress(IndexError), np.errstate(all="ignore"):  # a table need not reach beyond the ranges
        for axis in np.flatnonzero(is_angle).tolist():
            fitting = (name for name, size in _PERIODS.items() if is_periodic(axis, np.where(is_angle, size, widths)))
            if not is_periodic(axis, widths) and (period := next(fitting, None)):
                return warn(
                    f"{'xy'[axis]} is wrapped after {widths[axis]:.6g}, the length of its range, but the rule's "
                    f"period is {period}. Give {'xy'[axis]}_range one period, or leave it out of wrap.",
                    UlamLabWarning,
                )
