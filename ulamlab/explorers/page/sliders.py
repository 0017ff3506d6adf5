"""Sliders and text boxes that take a typed value exactly, or refuse it with a message.

ipywidgets' own readout rounds and clamps what is typed, so each slider has a text box in its place. A slider sends its
value when it is let go. During a drag js/control_events.js forwards every position, since ipywidgets would wait for
the kernel's answer to each.
"""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import ipywidgets as w

from ... import checks
from ...errors import BadArgumentError


def parse_number(name: str, text: str) -> float:
    """The number in a text. A comma is refused, since 1,000 is one in some countries and a thousand in others."""
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        cure = "Write it with a point and without commas, as in 0.25, 1000 or 1e6"
        raise BadArgumentError(f"{name}={text!r:.40} is not a number. {cure}.") from None
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def format_number(value: float) -> str:
    """The fewest characters that give the value back."""
    text = f"{value:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
    return text if float(text) == value else repr(value)


def _check_integer(name: str, value: Any) -> int:
    if not checks.number(name, value).is_integer():
        raise BadArgumentError(f"{name}={value!r} cannot be used. Give a whole number.")
    return int(value)


class TextEntry:
    """A control with a text box, and functions between its text and its value."""

    text_box: w.Text
    parse: Callable[[str], Any]
    format: Callable[[Any], str]


class TextField(TextEntry, w.Text):
    """A text box without a slider."""

    def __init__(
        self, description: str, parse: Callable[[str], Any], format: Callable[[Any], str], *, width: int, **traits: Any
    ) -> None:
        super().__init__(description=description, continuous_update=False, **traits)
        self.layout.width = f"{width}px"
        self.text_box = self
        self.parse = parse
        self.format = format


class Slider(TextEntry, w.DOMWidget):
    """The base of all sliders. `check` gives the setting for a value, or refuses it."""

    check: Callable[[Any], Any]
    value: Any
    min: Any
    max: Any
    options: Any
    follows_drag = True  # Whether the pictures change during a drag, or only at its end.

    def __init__(self, description: str, tooltip: str, check: Callable[[Any], Any], width: int, **traits: Any) -> None:
        super().__init__(description=description, tooltip=tooltip, readout=False, continuous_update=False, **traits)
        self.check = check
        self.text_box = w.Text(self.format(self.value), continuous_update=False, layout={"width": f"{width}px"})
        self.box = w.HBox([self, self.text_box])
        for name in ("ulamlab-slider", "widget-inline-hbox", f"ulamlab-slider-{self.model_id}"):
            self.box.add_class(name)

    def parse(self, text: str) -> Any:
        return parse_number(self.description, text)

    def format(self, value: Any) -> str:
        return format_number(value)

    def value_at(self, position: Sequence[float]) -> Any:
        """The value at a position of its handles, as the browser reports it."""
        return self.rounded_value(position[0])

    def rounded_value(self, value: Any) -> Any:
        """The value without the browser's rounding error, which may turn 5 into 5.000000000000001."""
        return round(value)

    def show_value(self, value: Any) -> None:
        """Set the value, and widen the range if necessary."""
        with self.hold_sync():
            self.min = min(self.min, value)
            self.max = max(self.max, value)
            self.value = value


class FloatSlider(Slider, w.FloatSlider):
    """Without a `step` it has at least `stops` positions, a power of ten apart."""

    def __init__(
        self, description: str, value: float, span: Sequence[float], tooltip: str, stops: int, step: float | None = None
    ) -> None:
        low, high = span
        step = step or 10.0 ** math.floor(math.log10((high - low) / stops or 1))
        ends = {"min": min(low, value), "max": max(high, value)}
        super().__init__(description, tooltip, partial(checks.number, description), 88, value=value, step=step, **ends)

    def rounded_value(self, value: Any) -> float:
        return min(max(float(f"{value:.12g}"), self.min), self.max)


class IntSlider(Slider, w.IntSlider):
    def __init__(
        self,
        description: str,
        value: int,
        span: Sequence[int],
        tooltip: str,
        check: Callable[[Any], int] | None = None,
        step: int = 1,
    ) -> None:
        check = check or partial(_check_integer, description)
        ends = {"min": min(span[0], value), "max": max(span[1], value)}
        super().__init__(description, tooltip, check, 52, value=value, step=step, **ends)


class TimeSlider(Slider, w.FloatLogSlider):
    """Whole numbers of steps, from 1 over some decades."""

    def __init__(self, value: int, decades: int, tooltip: str) -> None:
        check = partial(checks.count, "t", low=1, high=10**decades)
        super().__init__("t", tooltip, check, 66, value=value, min=0, max=decades, step=0.005)
        self.behavior = "snap"  # A press beside the handle grabs it too, since Play keeps it moving.

    def format(self, value: Any) -> str:
        return str(round(value)) if value < 1e7 else format_number(value)

    def value_at(self, position: Sequence[float]) -> int:
        return round(10 ** position[0])

    def show_value(self, value: Any) -> None:
        self.value = value


class FitRangeSlider(Slider, w.FloatRangeSlider):
    """A range of t, by the logarithms of its ends."""

    def __init__(self, value: tuple[float, float], span: tuple[int, int]) -> None:
        def check(ends: Any) -> tuple[float, ...]:
            return tuple(sorted(checks.number("fit", end, *span) for end in checks.pair("fit", ends)))

        tooltip = "The range of t over which β is fitted"
        super().__init__("fit, log₁₀ t", tooltip, check, 76, value=value, min=span[0], max=span[1], step=0.1)

    def parse(self, text: str) -> tuple[float, ...]:
        ends = re.split(r"\s*(?:[-–:]|to|, )\s*|\s+", text.strip())
        if len(ends) != 2:
            raise BadArgumentError(f"fit={text!r:.40} is not a range. Type its two ends, as in 4 - 6.5.")
        return tuple(parse_number("fit", end) for end in ends)

    def format(self, value: Any) -> str:
        return " – ".join(map(format_number, value))

    def value_at(self, position: Sequence[float]) -> tuple[float, ...]:
        return self.rounded_value(position)

    def rounded_value(self, value: Any) -> tuple[float, ...]:
        return tuple(round(end, 9) for end in value)

    def show_value(self, value: Any) -> None:
        self.value = value


class DiscreteSlider(Slider, w.SelectionSlider):
    """A slider over round values, whose box takes any other that `check` lets through."""

    def __init__(
        self, description: str, choices: Sequence[float], value: float, check: Callable[[Any], float], tooltip: str
    ) -> None:
        self._choices = choices
        value = check(value)
        super().__init__(description, tooltip, check, 54, options=self._options_with(value), value=value)

    def _options_with(self, value: float) -> tuple[tuple[str, float], ...]:
        return tuple((format_number(choice), choice) for choice in sorted({*self._choices, value}))

    def value_at(self, position: Sequence[float]) -> float:
        return self.options[min(round(position[0]), len(self.options) - 1)][1]

    def rounded_value(self, value: Any) -> float:
        return value

    def show_value(self, value: Any) -> None:
        with self.hold_sync():
            if self.options != self._options_with(value):
                self.options = self._options_with(value)
            self.value = value
