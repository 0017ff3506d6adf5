"""The points of a sweep, each known by its number in the flattened grid."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...errors import BadArgumentError

_MOST_POINTS = 10**6


class Plan:
    def __init__(self, values: dict[str, Any]) -> None:
        self.fixed = {name: given for name, given in values.items() if _is_fixed(given)}
        self.axes = {name: _axis(name, given) for name, given in values.items() if name not in self.fixed}
        self.shape = tuple(map(len, self.axes.values()))
        self.size = math.prod(self.shape)
        if not self.axes or self.size > _MOST_POINTS:
            raise BadArgumentError(
                f"The sweep has {self.size if self.axes else 'no'} points. Give values by name, as in K=[1, 1.5, 2], "
                f"with up to {_MOST_POINTS} combinations."
            )
        strides = (math.prod(self.shape[n + 1 :]) for n in range(len(self.shape)))
        self._strided = list(zip(self.axes, self.axes.values(), strides, strict=True))

    def varied(self, point: int) -> dict[str, Any]:
        return {name: axis[point // stride % len(axis)] for name, axis, stride in self._strided}

    def arguments(self, point: int) -> dict[str, Any]:
        return self.fixed | self.varied(point)

    def name(self, point: int) -> str:
        values = self.varied(point).items()
        return ", ".join(
            f"{name}={one:.10g}" if isinstance(one, float) else f"{name}={one!r:.60}" for name, one in values
        )

    def coarse_to_fine(self) -> Iterator[int]:
        """The ends first, then the middles, then the quarters."""
        depths = np.zeros(self.shape, np.int8)
        for levels in np.ix_(*map(_levels, self.shape)):
            depths = np.maximum(depths, levels)
        return iter(np.argsort(depths, axis=None, kind="stable").tolist())


def _levels(n: int) -> np.ndarray:
    level = np.zeros(n, np.int8)
    for depth in reversed(range(n.bit_length() + 1)):
        level[np.rint(np.linspace(0, n - 1, 2**depth + 1)).astype(int)] = depth
    return level


def _is_fixed(given: Any) -> bool:
    return isinstance(given, str) or not np.iterable(given)


def _axis(name: str, given: Any) -> list[Any]:
    axis = [one.item() if getattr(one, "shape", None) == () else one for one in islice(given, _MOST_POINTS + 1)]
    if not axis or name == "problem":
        raise BadArgumentError(f"{name}={given!r:.60} cannot be swept. Give one value or more, and not as 'problem'.")
    return axis
