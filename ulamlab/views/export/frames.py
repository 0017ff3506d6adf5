"""The frames of a film: checked, named, and given common limits."""

import math
import numbers
from collections.abc import Generator, Iterable, Iterator, Mapping, Sized
from itertools import chain
from typing import Any

import numpy as np

from ...errors import BadArgumentError
from ..view import View
from . import user_plots

Pair = tuple[str | None, Any]  # the slider's value if there is one, and a list of views or a foreign plot

_FRAME = "a view, a list of views, a matplotlib figure or axes, or a HoloViews object"


def labelled(frames: Any, most: int) -> Iterable[Pair]:
    """Each frame with its value as text: a list if all are at hand, and otherwise checked as they come."""
    if user_plots.is_holomap(frames):
        frames = dict(frames.items())
    if isinstance(frames, View | str) or user_plots.is_foreign(frames) or not isinstance(frames, Iterable):
        raise BadArgumentError(
            f"frames is one {type(frames).__name__}. Give a list or a dict of frames: each {_FRAME}."
        )
    if isinstance(frames, Sized) and len(frames) > most:
        raise _too_many(most)
    pairs = _checked(frames.items() if isinstance(frames, Mapping) else frames, most, isinstance(frames, Mapping))
    return list(pairs) if isinstance(frames, dict | list | tuple) else pairs


def _too_many(most: int) -> BadArgumentError:
    return BadArgumentError(f"There are more than {most} frames, the limit for this kind of file. Give fewer.")


def _checked(items: Iterable[Any], most: int, keyed: bool) -> Iterator[Pair]:
    first = None
    previous = None
    for number, item in enumerate(items, 1):
        if number > most:
            raise _too_many(most)
        paired = keyed or (isinstance(item, tuple | list) and len(item) == 2 and not _is_frame(item[0]))
        value, frame = (_as_text(item[0], previous), item[1]) if paired else (None, item)
        previous = item[0] if paired else None
        name = f"Frame {number}" + (f" ({value:.40})" if paired else "")
        frame = [frame] if isinstance(frame, View) else frame
        if isinstance(frame, list | tuple) and frame and all(isinstance(panel, View) for panel in frame):
            frame = list(frame)
            kind = f"{len(frame)} view{'s' * (len(frame) > 1)}"
        elif user_plots.is_foreign(frame):
            kind = "a HoloViews object" if user_plots.is_holoviews(frame) else "a matplotlib figure"
        else:
            raise BadArgumentError(f"{name} is a {type(frame).__name__}, which is no view. Give {_FRAME}.")
        kind += " with a value" * paired
        first = first or kind
        if kind != first:
            raise BadArgumentError(f"{name} is {kind}, and the first is {first}. Give frames that are all alike.")
        yield value, frame
    if first is None:
        raise BadArgumentError("frames holds no view. Give some, such as views.evolution_frames(densities).")


def _is_frame(thing: Any) -> bool:
    if isinstance(thing, list | tuple):
        return any(map(_is_frame, thing))
    return isinstance(thing, View) or user_plots.is_foreign(thing)


def _as_text(value: Any, previous: Any = None) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_as_text, value))
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(str(value))  # a float32 as it was typed
    if f"{value:.10g}" == f"{value:.13g}":  # a round number, but for the error of 0.1 + 0.2
        return f"{value:.10g}"
    step = abs(value - previous) if isinstance(previous, numbers.Real) else 0
    digits = 3 + math.log10(abs(value) / step) if 0 < step < math.inf else 0
    return f"{value:.{min(max(int(digits), 6), 17)}g}"


def steadied(pairs: Iterable[Pair]) -> Generator[int, None, tuple[Iterable[Pair], int]]:
    """Returns the frames with common limits for their curves, and how many steps it took to wait for them."""
    at_hand = isinstance(pairs, list)
    rest = iter(pairs)
    first = next(rest)
    if not isinstance(first[1], list) or not any(map(_shares_limits, first[1])):
        return pairs if at_hand else chain([first], rest), 0
    held = []
    for pair in chain([first], rest):
        held.append(pair)
        if not at_hand:
            yield len(held) // 2
    panels = [_with_common_limits(views) for views in zip(*(frame for _, frame in held), strict=True)]
    steady = [(value, list(frame)) for (value, _), frame in zip(held, zip(*panels, strict=True), strict=True)]
    return steady, 0 if at_hand else len(held)


def _shares_limits(view: View) -> bool:
    return not view.is_phase_plane and not view.zoomed


def _with_common_limits(views: tuple[View, ...]) -> tuple[View, ...]:
    if not all(map(_shares_limits, views)) or len({(view.xlabel, view.ylabel, view.log) for view in views}) > 1:
        return views
    common = {}
    for axis in "xy":
        starts, ends = zip(*(view.limits(axis) for view in views), strict=True)
        common[f"{axis}lim"] = (min(starts), max(ends)) if starts[0] < ends[0] else (max(starts), min(ends))
    return tuple(view.set(**common) for view in views)
