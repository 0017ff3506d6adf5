"""Convert arguments to plain numbers, or raise a BadArgumentError that names the argument."""

import math
import numbers
from typing import Any

import numpy as np

from .errors import BadArgumentError

Point = tuple[float, float]
LARGEST_COUNT = 10**18


def _as_real(value: Any) -> Any:
    """The value if it is a real number, else NaN."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    return value if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan


def _describe_bounds(low: float, high: float) -> str:
    if high < LARGEST_COUNT:
        return f" from {low:.10g} to {high:.10g}"
    return f" of at least {low:.10g}" if low > -math.inf else ""


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """The value as a finite float from `low` to `high`."""
    real = _as_real(value)
    if not (abs(real) < 1e308 and low <= real <= high):
        raise BadArgumentError(f"{name}={value!r} cannot be used. Give a finite number{_describe_bounds(low, high)}.")
    return float(real)


def count(name: str, value: Any, low: int = 0, high: int = LARGEST_COUNT) -> int:
    """A whole number, which may be written 1e10."""
    real = _as_real(value)
    if not low <= real <= high or real != int(real):
        limits = f" from {low} to {high:.3g}" if real > high >= LARGEST_COUNT else _describe_bounds(low, high)
        raise BadArgumentError(f"{name}={value!r} cannot be used. Give a whole number{limits}.")
    return int(real)


def seed(value: Any) -> int:
    return count("seed", value, 0, 2**63 - 1)


def pair(name: str, value: Any, *, endless: bool = False) -> Point:
    """Two finite numbers. With `endless` they may be infinite."""
    try:
        first, second = (
            float(item) if endless and abs(_as_real(item)) == math.inf else number(name, item) for item in value
        )
        return first, second
    except (TypeError, ValueError):
        raise BadArgumentError(
            f"{name}={value!r:.80} cannot be used. Give two finite numbers, as in (0.1, 0.2)."
        ) from None


def points(x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """x and y as float arrays of one shape."""
    try:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    except (TypeError, ValueError):
        raise BadArgumentError("x and y cannot be paired. Give two real arrays of one shape.") from None
    return x, y


def instance(name: str, value: Any, kind: type, example: str) -> None:
    """Refuse a value that is not of this `kind`. The message asks for `example` instead."""
    if not isinstance(value, kind):
        raise BadArgumentError(f"{name} is a {type(value).__name__}, which cannot be used. Give {example}.")
