"""The frames of a movie: checked, labelled with the slider's values, and given common limits."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any, NamedTuple

import numpy as np

from ...errors import BadArgumentError
from ..view import View
from . import user_plots

_FRAME = "a view, a list of views, a matplotlib figure or axes, or a HoloViews object"


class Frame(NamedTuple):
    value: str | None  # the slider's value, if there is one
    content: Any  # a list of views, or a plot of the user's


def checked_frames(frames: Any, limit: int) -> Iterator[Frame]:
    """The frames in any of the forms that `export_movie` takes, each checked when it is asked for."""
    if user_plots.is_holomap(frames):
        frames = dict(frames.items())
    if isinstance(frames, View | str) or user_plots.is_user_plot(frames) or not isinstance(frames, Iterable):
        raise BadArgumentError(f"frames is one {type(frames).__name__}. Give a list or a dict, each item {_FRAME}.")
    is_mapping = isinstance(frames, Mapping)
    first_kind = None
    previous = None
    for number, item in enumerate(frames.items() if isinstance(frames, Mapping) else frames, 1):
        if (len(frames) if isinstance(frames, Sized) else number) > limit:
            raise BadArgumentError(f"There are more than {limit} frames, the limit for this kind of file. Give fewer.")
        has_value = is_mapping or (isinstance(item, tuple | list) and len(item) == 2 and not _is_frame(item[0]))
        value, content = (_as_text(item[0], previous), item[1]) if has_value else (None, item)
        previous = item[0] if has_value else None
        name = f"Frame {number} ({value:.40})" if has_value else f"Frame {number}"
        content = [content] if isinstance(content, View) else content
        if isinstance(content, list | tuple) and content and all(isinstance(panel, View) for panel in content):
            content = list(content)
            kind = f"{len(content)} view{'s' * (len(content) > 1)}"
        elif user_plots.is_user_plot(content):
            kind = "a HoloViews object" if user_plots.is_holoviews(content) else "a matplotlib figure"
        else:
            raise BadArgumentError(f"{name} is a {type(content).__name__}, which is not a view. Give {_FRAME}.")
        kind += " with a value" * has_value
        first_kind = first_kind or kind
        if kind != first_kind:
            raise BadArgumentError(f"{name} is {kind}, and the first is {first_kind}. Give frames that are all alike.")
        yield Frame(value, content)
    if first_kind is None:
        raise BadArgumentError("frames holds no view. Give some, such as views.evolution_frames(densities).")


def _is_frame(thing: Any) -> bool:
    if isinstance(thing, list | tuple):
        return any(map(_is_frame, thing))
    return isinstance(thing, View) or user_plots.is_user_plot(thing)


def _as_text(value: Any, previous: Any = None) -> str:
    """A slider's value, with enough digits to tell it from the previous one."""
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


def needs_common_limits(frame: Frame) -> bool:
    return isinstance(frame.content, list) and any(map(_shares_limits, frame.content))


def with_common_limits(frames: list[Frame]) -> list[Frame]:
    """The frames with limits for each panel of curves that hold that panel's curves in all of them."""
    panels = map(_with_widest_limits, zip(*(frame.content for frame in frames), strict=True))
    return [Frame(frame.value, list(views)) for frame, views in zip(frames, zip(*panels, strict=True), strict=True)]


def _shares_limits(view: View) -> bool:
    return not view.is_phase_plane and not view.zoomed


def _with_widest_limits(views: tuple[View, ...]) -> tuple[View, ...]:
    if not all(map(_shares_limits, views)) or len({(view.xlabel, view.ylabel, view.log) for view in views}) > 1:
        return views
    common = {}
    for axis in "xy":
        starts, ends = zip(*(view.limits(axis) for view in views), strict=True)
        common[f"{axis}lim"] = (min(starts), max(ends)) if starts[0] < ends[0] else (max(starts), min(ends))
    return tuple(view.set(**common) for view in views)
