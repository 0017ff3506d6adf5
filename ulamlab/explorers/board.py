"""Widgets that show the settings and report changes to them. The settings are the only truth."""

import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import ipywidgets as w

from .. import checks
from ..errors import BadArgumentError
from .widgets import Ladder
from .work import Settings

_ECHO = 3.0  # seconds within which the page may send back a value that it was shown


@dataclass
class _Binding:
    widget: Any
    trait: str
    check: Callable[[Any], Any]
    slowly: bool = False
    shown: deque[tuple[float, Any]] = field(default_factory=lambda: deque(maxlen=200))


class Board:
    def __init__(self, change: Callable[[dict[str, Any]], None], taken: Collection[str]) -> None:
        self.change, self.lock, self._taken = change, threading.RLock(), taken
        self.initial: dict[str, Any] = {}
        self.settings: Settings = {}
        self._checks: dict[str, Callable[[Any], Any]] = {}
        self._bindings: dict[str, _Binding] = {}
        self.showing = False

    def own(self, name: str) -> str:
        """The key of a setting that every explorer has. It gives way to a user's control of that name."""
        return f"plot_{name}" if name in self._taken else name

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """What happens to the widgets meanwhile is not the user's doing."""
        with self.lock:
            self.showing = True
            try:
                yield
            finally:
                self.showing = False

    def slow_down(self, name: str, slowly: bool) -> None:
        """Show a setting only a few times a second. The page answers each value that a slider is given."""
        self._bindings[name].slowly = slowly
        self.show(self.settings)

    def hold(self, name: str, value: Any, check: Callable[[Any], Any]) -> None:
        """Declare a setting that has no widget of its own."""
        self.initial[name], self._checks[name] = value, check

    def bind(self, name: str, widget: Any, check: Callable[[Any], Any] | None = None, trait: str = "value") -> Any:
        """Declare a setting that starts at the widget's value, and return the widget."""
        binding = self._bindings[name] = _Binding(widget, trait, check or _check_of(name, widget))
        self.hold(name, binding.check(getattr(widget, trait)), binding.check)
        widget.observe(lambda _: self._heard(name, binding), trait)
        return widget

    def drop(self, name: str) -> None:
        del self._bindings[name], self._checks[name], self.initial[name]

    def checked(self, name: str, value: Any) -> Any:
        if name not in self._checks:
            raise BadArgumentError(f"This explorer has no setting {name}. Choose from {', '.join(self._checks)}.")
        return self._checks[name](value)

    def _heard(self, name: str, binding: _Binding) -> None:
        with self.lock:
            if self.showing or self._bindings.get(name) is not binding or name not in self.settings:
                return
            widget, value = binding.widget, getattr(binding.widget, binding.trait)
            if getattr(widget, "settling", False):
                return
            from_page = binding.trait in widget._property_lock
            if _is_rounded(widget, value, self.settings[name]) and (from_page or isinstance(widget, w.FloatSlider)):
                return
            lately = (shown for when, shown in binding.shown if when > time.monotonic() - _ECHO)
            if from_page and any(_is_rounded(widget, value, shown) for shown in lately):
                return self.show(self.settings)
            binding.shown.clear()
            self.change({name: binding.check(_tidied(widget, value))})

    def show(self, settings: Settings) -> None:
        with self.quiet():
            self.settings = settings
            for name, binding in self._bindings.items():
                widget, value = binding.widget, settings[name]
                if binding.slowly and binding.shown and time.monotonic() < binding.shown[-1][0] + 0.3:
                    continue
                if (own := getattr(widget, binding.trait)) != value and _tidied(widget, own) != value:
                    binding.shown.append((time.monotonic(), value))
                    _put(widget, binding.trait, value)


def _put(widget: Any, trait: str, value: Any) -> None:
    if isinstance(widget, Ladder):
        return widget.put(value)
    if isinstance(widget, w.FloatSlider | w.IntSlider):
        widget.min, widget.max = min(widget.min, value), max(widget.max, value)
    setattr(widget, trait, value)


def _is_rounded(widget: Any, value: Any, shown: Any) -> bool:
    """The page rounds a slider to its step and sends that back, which must not move K off K_g."""
    if isinstance(widget, w.FloatLogSlider):
        return bool(0 < abs(value / shown - 1) < 1e-5)
    return isinstance(widget, w.FloatSlider) and 0 < abs(value - shown) < 0.51 * widget.step


def _tidied(widget: Any, value: Any) -> Any:
    """The page's arithmetic turns 5 into 5.000000000000001, which would be another map to the cache."""
    if isinstance(widget, w.FloatLogSlider):
        return round(value)
    if isinstance(widget, w.FloatRangeSlider):
        return tuple(round(end, 9) for end in value)
    if isinstance(widget, w.FloatSlider):
        return min(max(float(f"{value:.12g}"), widget.min), widget.max)
    return value


def _check_of(name: str, widget: Any) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if isinstance(widget, Ladder):
            return widget.check(value)
        if isinstance(widget, w.FloatLogSlider):
            return checks.count(name, value, 1, 10 ** round(widget.max))
        if isinstance(widget, w.FloatRangeSlider):
            return tuple(sorted(checks.number(name, end, widget.min, widget.max) for end in checks.pair(name, value)))
        if isinstance(widget, w.FloatSlider):
            return checks.number(name, value)
        if isinstance(widget, w.IntSlider):
            return checks.count(name, value, -checks.LARGEST_COUNT)
        options = getattr(widget, "_options_values", (False, True))
        if value not in options:
            raise BadArgumentError(f"{name}={value!r:.60} cannot be used. Choose from {list(options)}.")
        return options[options.index(value)]

    return check
