"""Widgets that show the settings and report changes to them. The settings are the only truth."""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from ...errors import BadArgumentError, UlamLabError
from ..engine.runner import Mover
from ..engine.work import Settings
from .sliders import Continuous, Field, Slider, Typed

Check = Callable[[Any], Any]


class Owner(Protocol):
    """What the board asks of its explorer."""

    def _change(self, changes: dict[str, Any], mover: Mover = ...) -> None: ...
    def _checked(self, values: dict[str, Any]) -> dict[str, Any]: ...
    def _refuse(self, message: str) -> None: ...


class _Binding(NamedTuple):
    widget: Any
    trait: str


class Board:
    def __init__(self, owner: Owner, taken: Collection[str]) -> None:
        self._owner = owner
        self._taken = taken
        self.change = owner._change
        self.lock = threading.RLock()
        self.initial: dict[str, Any] = {}
        self.controls: frozenset[str] = frozenset()  # the explorer's own settings, which no map brings or takes away
        self.settings: Settings = {}
        self.showing = False
        self._checks: dict[str, Check] = {}
        self._bindings: dict[str, _Binding] = {}
        self._unshown: dict[str, Any] = {}  # values that are not sent to their sliders, such as one that the hand holds

    def own(self, name: str) -> str:
        """The key of a setting that every explorer has. It gives way to a user's control of that name."""
        return f"plot_{name}" if name in self._taken else name

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """What happens to the widgets meanwhile is not the user's doing."""
        with self.lock:
            before = self.showing
            self.showing = True
            try:
                yield
            finally:
                self.showing = before

    def hold(self, name: str, value: Any, check: Check) -> None:
        """Declare a setting that has no widget of its own."""
        self.initial[name] = value
        self._checks[name] = check

    def bind(self, name: str, widget: Any, check: Check | None = None, trait: str = "value") -> Any:
        """Declare a setting that starts at the widget's value, and return the widget."""
        binding = self._bindings[name] = _Binding(widget, trait)
        check = check or getattr(widget, "check", None) or _among_the_options(name, widget)
        self.hold(name, check(_read(binding)), check)
        if isinstance(widget, Typed):
            widget.typed.observe(lambda _: self._take_text(name, binding), "value")
        if not isinstance(widget, Field):
            widget.observe(lambda _: self._take_value(name, binding), trait)
        return widget

    @property
    def widgets(self) -> dict[str, Any]:
        return {name: binding.widget for name, binding in list(self._bindings.items())}

    def drop(self, name: str) -> None:
        del self._bindings[name], self._checks[name], self.initial[name]

    def checked(self, name: str, value: Any) -> Any:
        if name not in self._checks:
            raise BadArgumentError(f"This explorer has no setting {name}. Choose from {', '.join(self._checks)}.")
        return self._checks[name](value)

    def _listens_to(self, name: str, binding: _Binding) -> bool:
        return not self.showing and self._bindings.get(name) is binding and name in self.settings

    def _take_value(self, name: str, binding: _Binding) -> None:
        with self.lock:
            if not self._listens_to(name, binding):
                return
            value = _read(binding)
            widget = binding.widget
            self._unshown.pop(name, None)
            # The handle stands on the nearest step, and a mere touch of it must not move K off K_g.
            touched = isinstance(widget, Continuous) and abs(value - self.settings[name]) < 0.51 * widget.step
            if touched or (isinstance(widget, Slider) and value == self.settings[name]):
                self.show(self.settings)
            else:
                self.change({name: self._checks[name](value)})

    def _take_text(self, name: str, binding: _Binding) -> None:
        with self.lock:
            if not self._listens_to(name, binding):
                return
            widget = binding.widget
            self._unshown.pop(name, None)
            try:
                changes = self._owner._checked({name: widget.parse(widget.typed.value)})
                self.change(changes)
            except UlamLabError as error:
                self.show(self.settings)
                return self._owner._refuse(str(error))
            if (taken := self.settings[name]) != changes[name]:
                asked = widget.format(changes[name])
                self._owner._refuse(
                    f"{name}={asked} is more than the other controls allow. It is {widget.format(taken)}."
                )

    def take_position(self, model_id: str, position: Sequence[float]) -> None:
        """Follow a slider that the hand holds."""
        with self.lock:
            for name, (widget, _) in list(self._bindings.items()):
                if isinstance(widget, Slider) and widget.model_id == model_id and widget.followed:
                    self.change_unshown(name, widget.at(position), Mover.HAND)

    def change_unshown(self, name: str, value: Any, mover: Mover) -> None:
        """Change a setting, and leave its widget as it is."""
        with self.lock:
            value = self._unshown[name] = self._checks[name](value)
            if value != self.settings[name]:
                self.change({name: value}, mover)

    def let_go(self) -> None:
        """The hand has left its slider, or Play has ended."""
        with self.lock:
            held = [self._bindings[name].widget for name in self._unshown if name in self._bindings]
            self._unshown.clear()
            self.show(self.settings)
            for slider in held:  # the page has moved these, so they may differ though nothing has changed here
                slider.send_state("index" if hasattr(slider, "index") else "value")
                slider.typed.send_state("value")

    def show(self, settings: Settings) -> None:
        with self.quiet():
            self.settings = settings
            for name, binding in self._bindings.items():
                widget = binding.widget
                value = settings[name]
                if name in self._unshown and self._unshown[name] == value:
                    continue
                if isinstance(widget, Typed):
                    widget.typed.value = widget.format(value)
                if isinstance(widget, Slider):
                    if widget.value != value:
                        widget.put(value)
                elif not isinstance(widget, Field):
                    setattr(widget, binding.trait, value)


def _read(binding: _Binding) -> Any:
    widget = binding.widget
    if isinstance(widget, Field):
        return widget.parse(widget.value)
    return widget.tidied(widget.value) if isinstance(widget, Slider) else getattr(widget, binding.trait)


def _among_the_options(name: str, widget: Any) -> Check:
    """For a menu, a row of buttons or a tick box."""

    def check(value: Any) -> Any:
        options = getattr(widget, "options", (False, True))
        pairs = options.items() if isinstance(options, dict) else options
        values = [one[1] if isinstance(one, tuple) else one for one in pairs]
        if value not in values:
            raise BadArgumentError(f"{name}={value!r:.60} cannot be used. Choose from {values}.")
        return values[values.index(value)]

    return check
