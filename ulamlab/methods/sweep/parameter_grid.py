"""The combinations of values that a sweep runs over. A point is known by its index in the flattened grid."""

import datetime
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...errors import BadArgumentError

_MAX_POINTS = 10**6


class ParameterGrid:
    """A sweep's arguments: `axes` has the values of each swept name, and `fixed` has the other arguments."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.fixed = {name: given for name, given in values.items() if isinstance(given, str) or not np.iterable(given)}
        self.axes = {name: _axis(name, given) for name, given in values.items() if name not in self.fixed}
        self.shape = tuple(map(len, self.axes.values()))
        self.size = math.prod(self.shape)
        if not self.axes or self.size > _MAX_POINTS:
            raise BadArgumentError(
                f"The sweep has {self.size if self.axes else 'no'} points. Give values by name, as in K=[1, 1.5, 2], "
                f"with up to {_MAX_POINTS} combinations."
            )
        self._strides = {name: math.prod(self.shape[n + 1 :]) for n, name in enumerate(self.axes)}
        self._axis_attrs = {name: getattr(values[name], "attrs", {}) for name in self.axes}  # a DataArray's units

    def _swept(self, point: int) -> dict[str, Any]:
        return {name: axis[point // self._strides[name] % len(axis)] for name, axis in self.axes.items()}

    def arguments(self, point: int) -> dict[str, Any]:
        return self.fixed | self._swept(point)

    def describe(self, point: int) -> str:
        """The swept values at a point, for a message."""
        swept = self._swept(point).items()
        return ", ".join(f"{name}={v:.10g}" if isinstance(v, float) else f"{name}={v!r:.60}" for name, v in swept)

    def coarse_to_fine(self) -> Iterator[int]:
        """All points: the ends of the axes first, then the middles, then the quarters. It is thread-safe."""
        depths = np.zeros(self.shape, np.int8)
        for axis_depths in np.ix_(*map(_bisection_depths, self.shape)):
            depths = np.maximum(depths, axis_depths)
        return iter(np.argsort(depths, axis=None, kind="stable").tolist())

    def coordinates(self) -> dict[str, Any]:
        """The axes, as the coordinates of a Dataset."""
        return {name: (name, _coordinate(axis), self._axis_attrs[name]) for name, axis in self.axes.items()}

    def attrs(self) -> dict[str, Any]:
        """The fixed values, as the attributes of a Dataset."""
        return {name: _number_or_text(as_scalar(value)) for name, value in self.fixed.items()}


def as_scalar(value: Any) -> Any:
    """An array's element as a Python scalar, where that keeps its meaning. Anything else is returned as it is."""
    if getattr(value, "shape", None) != ():
        return value
    if np.ma.is_masked(value):
        return math.nan
    if value.dtype.kind in "mM":  # `item` would give an int for a date or a duration in nanoseconds.
        return np.asarray(value)[()]
    return value.item()


def _axis(name: str, given: Any) -> list[Any]:
    """The values of one swept argument, as a checked list."""
    if name == "problem":
        raise BadArgumentError("The name 'problem' cannot be swept, since the Dataset uses it. Rename that argument.")
    axis = [as_scalar(value) for value in islice(given, _MAX_POINTS + 1)]
    if not axis:
        raise BadArgumentError(f"{name}={given!r:.60} is empty, so it cannot be swept. Give one value or more.")
    if len(axis) > _MAX_POINTS:
        raise BadArgumentError(f"{name} has over {_MAX_POINTS} values, which is more than a sweep takes. Give fewer.")
    return axis


def _bisection_depths(length: int) -> np.ndarray:
    """For each index of an axis, how often the axis must be halved until a cut falls on that index."""
    depths = np.zeros(length, np.int8)
    for depth in reversed(range(length.bit_length() + 1)):
        depths[np.rint(np.linspace(0, length - 1, 2**depth + 1)).astype(int)] = depth
    return depths


def _coordinate(axis: list[Any]) -> np.ndarray:
    """An axis as an array of durations, dates, numbers or text."""
    import pandas as pd

    if all(isinstance(value, datetime.timedelta | np.timedelta64) for value in axis):
        return pd.to_timedelta(axis).to_numpy()
    if all(isinstance(value, datetime.date | np.datetime64) and not getattr(value, "tzinfo", None) for value in axis):
        return pd.to_datetime(axis).to_numpy()
    return np.array([_number_or_text(value) for value in axis])


def _number_or_text(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else repr(value)
