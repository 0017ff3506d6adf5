"""Gaussian kicks after each step of any rule."""

import math
from typing import Any

import numpy as np

from .. import checks
from .._kernels import noise
from .._kernels.rules import changed
from ..checks import Point
from ..errors import BadArgumentError
from .domain import Domain
from .rule import Rule

NOISE_NAMES = ("noise_x", "noise_y")


def check_noise(domain: Domain, rule: Rule, deviations: Point) -> Point:
    if clash := rule.parameters.keys() & set(NOISE_NAMES):
        raise BadArgumentError(f"{rule!r} has a parameter {clash.pop()} of its own. Give that another name.")
    x = checks.number("noise_x", deviations[0], 0, domain.widths[0])
    y = checks.number("noise_y", deviations[1], 0, domain.fold_period or domain.widths[1])
    return x, y


def add_noise(compiled: Any, domain: Domain, rule: Rule, deviations: Point, *, y_walls: bool = True) -> Any:
    """The compiled rule with a random kick after each step.

    Noise carries orbits through the curves that held them within the ranges, so a closed map gets reflecting walls.
    """
    walls: list[float] = []  # the low and high wall in x, and then in y
    for axis, name in enumerate("xy"):
        low, high = domain.ranges[axis]
        # For noise near rounding a wall is as good as a wrap, so the user is not asked which coordinates are angles.
        is_tiny = domain.wrap is None and 0 < deviations[axis] < 1e-13 * max(-low, high)
        is_angle = not is_tiny and domain.periods[axis]
        has_walls = not (is_angle or domain.open) and (y_walls or name == "x")
        walls += (-high if domain.fold else low, high) if has_walls else (-math.inf, math.inf)
        if is_angle and domain.wrap is None:  # the rule wraps it, but before the kick
            compiled = changed(compiled, **{f"wraps_{name}": True})
    inside_test = rule.inside_test
    data = np.array([*deviations, *walls, *((inside_test.step, inside_test.data) if inside_test else (0, 0))])
    return changed(compiled, (data, inside_test), noise=noise.kick_address(data), noise_data=data.ctypes.data)
