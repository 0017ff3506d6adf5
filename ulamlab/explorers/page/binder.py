"""Ties widgets to an explorer's settings. The settings hold the state. Widgets only show it, and report changes."""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from ...errors import BadArgumentError, UlamLabError
from ..engine.runner import ChangeSource
from ..engine.work import Settings
from .abbreviations import option_values
from .sliders import FloatSlider, Slider, TextEntry, TextField

Check = Callable[[Any], Any]  # Returns the setting for a value, or raises an error.


class _Binding(NamedTuple):
    widget: Any
    trait: str


class SettingsBinder:
    def __init__(self, explorer: Any, reserved: Collection[str]) -> None:
        self._explorer = explorer
        self._reserved = reserved  # The names of a user's own controls.
        self.change = explorer._change
        self.after_release: Callable[[], None] = lambda: None
        self.lock = threading.RLock()
        self.initial: dict[str, Any] = {}
        self.fixed_keys: frozenset[str] = frozenset()  # The settings that exist whatever the map.
        self.settings: Settings = {}
        self.is_updating = False
        self._checks: dict[str, Check] = {}
        self._bindings: dict[str, _Binding] = {}
        self._unsynced: dict[str, Any] = {}  # Values that are not sent to their sliders, during a drag or Play.

    def setting_key(self, name: str) -> str:
        """The key of a setting that every explorer has. It gets a prefix if a user's control has that name."""
        return f"plot_{name}" if name in self._reserved else name

    @contextmanager
    def updating_widgets(self) -> Iterator[None]:
        """Changes of widgets inside this block are not taken for the user's."""
        with self.lock:
            before = self.is_updating
            self.is_updating = True
            try:
                yield
            finally:
                self.is_updating = before

    def add_setting(self, name: str, value: Any, check: Check) -> None:
        """Declare a setting that has no widget of its own."""
        self.initial[name] = value
        self._checks[name] = check

    def bind(self, name: str, widget: Any, check: Check | None = None, trait: str = "value") -> Any:
        """Declare a setting that starts at the widget's value, and return the widget."""
        binding = self._bindings[name] = _Binding(widget, trait)
        check = check or getattr(widget, "check", None) or _options_check(name, widget)
        self.add_setting(name, check(_read(binding)), check)
        if isinstance(widget, TextEntry):
            widget.text_box.observe(lambda _: self._on_text(name, binding), "value")
        if not isinstance(widget, TextField):
            widget.observe(lambda _: self._on_value(name, binding), trait)
        return widget

    def unbind(self, name: str) -> None:
        del self._bindings[name], self._checks[name], self.initial[name]

    @property
    def widgets(self) -> dict[str, Any]:
        return {name: binding.widget for name, binding in list(self._bindings.items())}

    @property
    def is_dragging(self) -> bool:
        return bool(self._unsynced)

    def validate(self, name: str, value: Any) -> Any:
        if name not in self._checks:
            raise BadArgumentError(f"This explorer has no setting {name}. Choose from {', '.join(self._checks)}.")
        return self._checks[name](value)

    def _is_user_change(self, name: str, binding: _Binding) -> bool:
        return not self.is_updating and self._bindings.get(name) is binding and name in self.settings

    def _on_value(self, name: str, binding: _Binding) -> None:
        with self.lock:
            if not self._is_user_change(name, binding):
                return
            value = _read(binding)
            widget = binding.widget
            self._unsynced.pop(name, None)
            # The handle snaps to the nearest step, and merely touching it must not move K off its critical value.
            touched = isinstance(widget, FloatSlider) and abs(value - self.settings[name]) < 0.51 * widget.step
            if touched or (isinstance(widget, Slider) and value == self.settings[name]):
                self.show(self.settings)
            else:
                self.change({name: self._checks[name](value)})

    def _on_text(self, name: str, binding: _Binding) -> None:
        with self.lock:
            if not self._is_user_change(name, binding):
                return
            widget = binding.widget
            refuse = self._explorer._screen.refuse
            self._unsynced.pop(name, None)
            try:
                changes = self._explorer._validate({name: widget.parse(widget.text_box.value)})
                self.change(changes)
            except UlamLabError as error:
                self.show(self.settings)
                return refuse(str(error))
            if self.settings[name] != changes[name]:
                typed = widget.format(changes[name])
                taken = widget.format(self.settings[name])
                refuse(f"{name}={typed} is more than the other controls allow. It is {taken}.")

    def on_slider_drag(self, model_id: str, position: Sequence[float]) -> None:
        """Take the position of a slider that is being dragged."""
        with self.lock:
            for name, widget in self.widgets.items():
                if isinstance(widget, Slider) and widget.model_id == model_id and widget.follows_drag:
                    self.change_without_sync(name, widget.value_at(position), ChangeSource.USER)

    def change_without_sync(self, name: str, value: Any, source: ChangeSource) -> None:
        """Change a setting, and leave its widget as it is until `on_release`."""
        with self.lock:
            value = self._unsynced[name] = self._checks[name](value)
            if value != self.settings[name]:
                self.change({name: value}, source)

    def on_release(self) -> None:
        """Bring the sliders up to date, after a drag or Play has ended."""
        with self.lock:
            sliders = [self._bindings[name].widget for name in self._unsynced if name in self._bindings]
            self._unsynced.clear()
            self.show(self.settings)
            for slider in sliders:  # The browser has moved them, so they may differ though no trait has changed.
                slider.send_state("index" if hasattr(slider, "index") else "value")
                slider.text_box.send_state("value")
            self.after_release()

    def show(self, settings: Settings) -> None:
        """Store new settings, and show them in the widgets."""
        with self.updating_widgets():
            self.settings = settings
            for name, (widget, trait) in self._bindings.items():
                value = settings[name]
                if name in self._unsynced and self._unsynced[name] == value:
                    continue
                if isinstance(widget, TextEntry):
                    widget.text_box.value = widget.format(value)
                if not isinstance(widget, TextEntry):
                    setattr(widget, trait, value)
                elif isinstance(widget, Slider) and widget.value != value:
                    widget.show_value(value)


def _read(binding: _Binding) -> Any:
    widget = binding.widget
    if isinstance(widget, TextField):
        return widget.parse(widget.value)
    return widget.rounded_value(widget.value) if isinstance(widget, Slider) else getattr(widget, binding.trait)


def _options_check(name: str, widget: Any) -> Check:
    """The check for a menu, a row of buttons or a checkbox."""

    def check(value: Any) -> Any:
        values = option_values(widget) if hasattr(widget, "options") else [False, True]
        if value not in values:
            raise BadArgumentError(f"{name}={value!r:.60} cannot be used. Choose from {values}.")
        return values[values.index(value)]

    return check
