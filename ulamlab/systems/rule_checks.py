"""Rules that run, but are most likely not what was meant."""

import math
from contextlib import suppress

import numpy as np

from ..errors import UlamLabWarning
from ..runtime.observer import warn
from .map import Map
from .rules.arguments import X_AND_Y, UserFunction
from .scales import lifted

_PAIRS = {("x", "y"), ("x", "p"), ("q", "p"), ("theta", "p"), ("p", "q"), ("p", "x"), ("p", "theta")}
_USUAL_PERIODS = {"2π": math.tau, "1": 1.0, "360": 360.0}


def warn_of_order(rule: UserFunction) -> None:
    code = rule.function.__code__
    arguments = code.co_varnames[len(rule.bound) : code.co_argcount]
    if rule.leading == X_AND_Y and len(arguments) > 2 and arguments[-2:] in _PAIRS and arguments[:2] not in _PAIRS:
        warn(
            f"The rule's first two arguments are taken as the point, here {arguments[0]} and {arguments[1]}. If it is "
            f"({', '.join(arguments[-2:])}), put those first.",
            UlamLabWarning,
        )
    packed = next((one for one in rule.names if isinstance(one, tuple)), ())
    own = tuple(name for name in code.co_varnames if name in packed)
    if len(own) == len(packed) and own != packed:
        warn(
            f"The {rule.role} gets its parameters as an array in the order {packed}, but names them in the order "
            f"{own}. Give them in the order in which it unpacks them.",
            UlamLabWarning,
        )


def warn_of_period(map: Map) -> None:
    """A rule need not be periodic in an angle. But one that has another period has been given the wrong range."""
    angles = np.array([name in (map.domain.wrap or "") for name in "xy"])
    low, high = np.transpose(map.domain.ranges)
    points = np.random.default_rng(0).uniform(low, high, (16, 2)).T

    def repeats(axis: int, periods: np.ndarray) -> bool:
        change = lifted(map.probe, points + np.diag(periods)[axis, :, None]) - lifted(map.probe, points)
        turns = change / periods[:, None]
        return bool(np.mean((abs(turns - angles[:, None] * np.rint(turns)) < 1e-6).all(axis=0)) > 0.5)

    widths = np.array(map.domain.widths)
    with suppress(IndexError), np.errstate(all="ignore"):  # a table need not reach beyond the ranges
        for axis in np.flatnonzero(angles).tolist():
            usual = (name for name, one in _USUAL_PERIODS.items() if repeats(axis, np.where(angles, one, widths)))
            if not repeats(axis, widths) and (period := next(usual, None)):
                return warn(
                    f"{'xy'[axis]} is wrapped after {widths[axis]:.6g}, the length of its range, but the rule's "
                    f"period is {period}. Give {'xy'[axis]}_range one period, or leave it out of wrap.",
                    UlamLabWarning,
                )
