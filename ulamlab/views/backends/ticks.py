"""Ticks for an axis on the screen, so that a moving frame and the figure at rest have the same."""

import math
from collections.abc import Iterable
from functools import lru_cache

from matplotlib.ticker import MaxNLocator

from ..scene import Scene
from ..text import plain, scientific

_MAX_INTERVALS = 6
_AXIS_CHARACTERS = 48


def crowding(labels: Iterable[str]) -> float:
    """The width that these labels need side by side, as a share of a horizontal axis."""
    lengths = [len(label) + 2 for label in labels]
    return len(lengths) * max(lengths, default=0) / _AXIS_CHARACTERS


def view_ticks(view: Scene, axis: str) -> dict[float, str]:
    """The position and label of each tick within the limits: the view's own ticks if it has any."""
    low, high = sorted(view.limits(axis))
    if axis in view.ticks:
        ticks = [(place, plain(text)) for place, text in view.ticks[axis].items() if low <= place <= high]
        return dict(ticks[:: math.ceil(crowding(text for _, text in ticks)) or 1] if axis == "x" else ticks)
    return _axis_ticks(low, high, axis in view.log)


@lru_cache(64)
def _axis_ticks(low: float, high: float, log: bool) -> dict[float, str]:
    """Ticks at round values, each with its label."""
    if log and high > 30 * low:
        first = math.ceil(math.log10(low) - 1e-9)
        last = math.floor(math.log10(high) + 1e-9)
        stride = (last - first) // (_MAX_INTERVALS + 1) + 1
        return {10.0**n: plain(f"$10^{{{n}}}$".replace("-", "−")) for n in range(first, last + 1) if n % stride == 0}
    values = MaxNLocator(_MAX_INTERVALS, steps=[1, 2, 5, 10]).tick_values(low, high)
    step = values[1] - values[0]
    values = [float(value) for value in values if low - 1e-6 * step <= value <= high + 1e-6 * step]
    values = [0.0 if abs(value) < 1e-6 * step else value for value in values]
    largest = max(abs(low), abs(high))
    if (largest < 0.01 or largest >= 1e4) and step > largest / 100:
        return {value: plain(scientific(value)) for value in values}
    digits = math.ceil(math.log10(largest / step)) + 2
    return {value: f"{value:.{digits}g}".replace("-", "−") for value in values}
