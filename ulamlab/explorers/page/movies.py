"""Movies over a slider: the slider's values, and the controls that choose them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import ipywidgets as w
import numpy as np

from ... import checks
from ...errors import BadArgumentError, SamplingWarning, UlamLabError
from ...runtime.observer import stop_if_cancelled, warn
from ..engine.error_messages import describe_error
from .abbreviations import option_values
from .sliders import DiscreteSlider, FloatSlider, TimeSlider, format_number, parse_number
from .widgets import mark_passive, on_change, row, set_options

_DEFAULT_FRAMES = 30
_MAX_FRAMES = 2000
_SLIDERS = w.IntSlider | w.FloatSlider | w.FloatLogSlider | w.SelectionSlider


def skip_failed_frames(over: str, values: list[Any], make_frame: Callable[[Any], Any]) -> Iterator[tuple[Any, Any]]:
    """Yield (value, frame). Values without a picture, as at a slider's ends, are left out with a warning."""
    problems = []
    for value in values:
        stop_if_cancelled()
        try:
            frame = make_frame(value)
        except Exception as error:
            problems.append(f"At {over} = {value}: {describe_error(error)}")
        else:
            yield value, frame
    if len(problems) == len(values):
        raise UlamLabError(f"There is no picture at any of these values. {''.join(problems[:1])}")
    if problems:
        warn(f"{len(problems)} of the {len(values)} frames are left out. {problems[0]}", SamplingWarning)


def sliders_among(controls: Mapping[str, Any]) -> dict[str, Any]:
    return {name: widget for name, widget in controls.items() if isinstance(widget, _SLIDERS)}


def slider_values(slider: Any, low: Any = None, high: Any = None, count: int = _DEFAULT_FRAMES) -> list[Any]:
    """At most `count` of a slider's values, evenly spaced along it from `low` to `high`."""
    if isinstance(slider, w.SelectionSlider):
        values = option_values(slider)
        if isinstance(slider, DiscreteSlider) and high is None and slider.index:
            high = slider.value  # Each further value costs several times as much.
        if all(isinstance(value, int | float) for value in values):
            values = [value for value in values if (low is None or low <= value) and (high is None or value <= high)]
        return [values[n] for n in np.unique(np.linspace(0, len(values) - 1, count).round().astype(int)) if values]
    is_log = isinstance(slider, w.FloatLogSlider)
    ends = (slider.base**slider.min, slider.base**slider.max) if is_log else (slider.min, slider.max)
    low = ends[0] if low is None else low
    if high is None:
        high = slider.value if isinstance(slider, TimeSlider) and slider.value > 1 else ends[1]
    if is_log and min(low, high) <= 0:
        raise BadArgumentError("This slider is logarithmic. Give ends above 0.")
    spaced = np.geomspace(low, high, count) if is_log else np.linspace(low, high, count)
    if not is_log and slider.step and (not isinstance(slider, FloatSlider) or abs(high - low) >= slider.step):
        spaced = np.clip(low + np.round((spaced - low) / slider.step) * slider.step, min(low, high), max(low, high))
    is_integer = isinstance(slider, w.IntSlider | TimeSlider)
    digits = 4 if is_log else 12
    return list(dict.fromkeys(round(value) if is_integer else float(f"{value:.{digits}g}") for value in spaced))


class MovieControls:
    """The row of the export bar that chooses a movie's slider, its ends and the number of frames."""

    def __init__(self, on_edit: Callable[[], None]) -> None:
        self._sliders: dict[str, Any] = {}
        self.over = w.Dropdown(description="over", tooltip="The slider that the film or the page goes over")
        self.low = _text_box("from", "The first value")
        self.high = _text_box("to", "The last value")
        self.count = _text_box("frames", "The largest number of frames. Each is computed in full")
        self.count.placeholder = str(_DEFAULT_FRAMES)
        self.widget = mark_passive(row(self.over, self.low, self.high, self.count))
        on_change(self._clear_ends, self.over)
        on_change(on_edit, self.over, self.low, self.high, self.count)

    def set_sliders(self, sliders: dict[str, Any]) -> None:
        """List these sliders in the menu, and show the chosen one's default ends."""
        self._sliders = sliders
        set_options(self.over, sliders)
        if (slider := sliders.get(self.over.value)) is not None:
            values = slider_values(slider)
            for box, end in (self.low, values[0]), (self.high, values[-1]):
                box.placeholder = format_number(end) if isinstance(end, int | float) else str(end)
                box.disabled = not isinstance(end, int | float)

    def _clear_ends(self) -> None:
        self.low.value = ""
        self.high.value = ""
        self.set_sliders(self._sliders)

    def read(self) -> tuple[str, list[Any]]:
        """The chosen slider's name, and its value in each frame."""
        low, high, count = (
            checks.number(name, parse_number(name, box.value)) if box.value.strip() else None
            for name, box in (("from", self.low), ("to", self.high), ("frames", self.count))
        )
        frames = _DEFAULT_FRAMES if count is None else checks.count("frames", count, 2, _MAX_FRAMES)
        if not (values := slider_values(self._sliders[self.over.value], low, high, frames)):
            raise BadArgumentError(f"The slider {self.over.value} has no value between these ends. Widen them.")
        return self.over.value, values


def _text_box(description: str, tooltip: str) -> w.Text:
    return w.Text(description=description, tooltip=tooltip, continuous_update=False, layout={"width": "130px"})
