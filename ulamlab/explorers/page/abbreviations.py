"""Turns the abbreviations that `ipywidgets.interact` takes, such as (low, high), into controls."""

import inspect
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import ipywidgets as w
from traitlets import TraitError

from ...errors import BadArgumentError
from ..engine.work import same
from .sliders import FloatSlider, IntSlider
from .widgets import close_all


def find_abbreviations(signature: inspect.Signature, controls: dict[str, Any]) -> dict[str, Any]:
    """The given abbreviations, and those that the defaults and annotations stand for, in the function's order."""
    abbreviations = {}
    for name, parameter in signature.parameters.items():
        if name in controls:
            abbreviations[name] = controls[name]
        elif name == "rough" or parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            continue
        elif _is_abbreviation(parameter.default):
            abbreviations[name] = parameter.default
        elif parameter.default is parameter.empty and parameter.annotation is not parameter.empty:
            abbreviations[name] = parameter.annotation
    return abbreviations | controls


def _is_abbreviation(default: Any) -> bool:
    if isinstance(default, numbers.Real):
        return math.isfinite(default)
    return _is_range(default) if isinstance(default, tuple) else isinstance(default, w.ValueWidget | w.fixed | Iterable)


def _is_range(values: tuple[Any, ...]) -> bool:
    are_numbers = all(isinstance(value, numbers.Real) and math.isfinite(value) for value in values)
    return are_numbers and len(values) in (2, 3) and values[0] <= values[1] and all(step > 0 for step in values[2:])


def make_control(name: str, abbreviation: Any, default: Any) -> Any:
    """The widget that ipywidgets would make, except that sliders are ours, which follow a drag."""
    widget = None
    default = inspect.Parameter.empty if default is abbreviation else default
    if not isinstance(abbreviation, tuple) or _is_range(abbreviation):
        try:
            widget = w.interactive.widget_from_abbrev(abbreviation, default)
        except (TraitError, TypeError, ValueError) as error:
            raise BadArgumentError(f"{name}={abbreviation!r:.60} does not describe a control: {error}") from None
    if widget is None or (widget is not abbreviation and isinstance(widget, w.Dropdown) and not widget.options):
        raise BadArgumentError(
            f"{name}={abbreviation!r:.60} does not describe a control. Give (low, high) or (low, high, step) with "
            "low < high, a number, a list, a dict, a text, a bool, a widget, or ipywidgets.fixed(value)."
        )
    if not getattr(widget, "description", ""):
        widget.description = name
    if widget is abbreviation:
        return widget
    widget.tooltip = f"The argument {name}"
    if isinstance(widget, w.IntSlider | w.FloatSlider):
        close_all(widget)
        span = widget.min, widget.max
        if isinstance(widget, w.IntSlider):
            return IntSlider(name, widget.value, span, widget.tooltip, step=widget.step)
        step = abbreviation[2] if isinstance(abbreviation, tuple) and len(abbreviation) == 3 else None
        return FloatSlider(name, widget.value, span, widget.tooltip, stops=1000, step=step)
    if isinstance(widget, w.Checkbox):
        widget.indent = False
    elif isinstance(widget, w.Text):
        widget.layout.width = "190px"
    return widget


def option_values(widget: Any) -> list[Any]:
    """The values of a selection widget, whose options may be values, (label, value) pairs or a dict."""
    options = list(widget.options.items() if isinstance(widget.options, Mapping) else widget.options)
    are_pairs = all(isinstance(option, list | tuple) and len(option) == 2 for option in options)
    return [value for _, value in options] if are_pairs else options


def check_widget_value(name: str, widget: Any, value: Any) -> Any:
    """Validate a value that a program gives to a widget which is not one of our sliders."""
    if same(widget.get_interact_value(), value):
        return value
    if hasattr(widget, "options"):
        allowed = option_values(widget)
        chosen = value if isinstance(widget.index, tuple) and isinstance(value, list | tuple) else [value]
        if not all(any(same(item, option) for option in allowed) for item in chosen):
            raise BadArgumentError(f"{name}={value!r:.60} cannot be used. Choose from {allowed!r:.300}.")
        return value
    try:
        trait = widget.traits()["value"]
        return trait.validate(widget, value) if hasattr(trait, "validate") else value
    except TraitError as error:
        raise BadArgumentError(f"{name}={value!r:.60} cannot be used. {error}") from None
