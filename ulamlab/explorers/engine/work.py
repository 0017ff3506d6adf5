"""What a panel is written with: settings to read, and steps to call.

A *panel* is a function that takes a `Work` and returns the view of one plot. The `Work` records every setting that the
panel reads and every call that it makes. From that the runner knows when the picture is stale and which results can be
reused, and the export bar can print the code.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from ...runtime.observer import Observer

Settings = Mapping[str, Any]
_LITERALS = (int, float, complex, str, type(None))


class Step(NamedTuple):
    """A function whose result depends on its arguments alone, and how to schedule it."""

    function: Callable[..., Any]
    name: str = ""  # The result's variable in the printed code. Without a name the call is printed inline.
    long: bool = False  # It runs on a thread of its own, once the user is idle.
    forecast: Callable[[], tuple[str, float]] | None = None  # Gives a description and the expected seconds.
    optional: bool = False  # The panel does not wait for it, and gets None until it is done.
    previews: bool = False  # The panel accepts a partial result.
    shows_draft: bool = True  # A draft is shown while the panel waits for it.
    passes_none: bool = False  # Keywords that are None are passed on, where otherwise they are left out.
    caller: Callable[["Call"], Any] | None = None  # Makes the call, in place of `Call.run`.


class UserFigure(NamedTuple):
    """A matplotlib figure or a HoloViews object from a user's function, which is shown in place of a view."""

    figure: Any
    rendered: dict[str, Any]  # A PNG or Bokeh's JSON, for the browser.


class Fact(NamedTuple):
    """A part of the status line that has a tooltip."""

    text: str
    tooltip: str = ""


class NotReady(Exception):
    """A panel cannot be finished yet."""


class State(Enum):
    """The state of a call."""

    WAITING = auto()  # It starts when the user is idle.
    RUNNING = auto()
    DONE = auto()
    FAILED = auto()
    STOPPED = auto()  # The user pressed Stop. It waits for Continue or the next change.
    NEEDS_CONFIRMATION = auto()  # It would take long, and waits for Continue.
    PREVIEW = auto()  # This is a copy of a running call, which holds a partial result.


@dataclass(eq=False)
class Call:
    """A function with its arguments, which can be run or printed as code."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()  # An argument that is another call's result is stored as that call.
    keywords: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    state: State = State.WAITING
    value: Any = None
    problem: str = ""
    notices: list[str] = field(default_factory=list)  # The texts of its warnings.
    progress: str = ""
    observer: Observer | None = None
    preview: "Call | None" = None  # The partial result that panels are given.
    next_preview: Any = None  # A newer partial result, which they have not been given yet.
    paused: bool = False  # It had already started when it turned out to need confirmation.
    confirmed: bool = False  # The user has pressed Continue.
    # The remaining fields are set only for the function that is given to `explore`.
    wait_message: str = ""  # Why it has not ended yet.
    blocks_kernel: bool = False
    figures: list[UserFigure] = field(default_factory=list)

    @property
    def key(self) -> Any:
        """Calls with the same key have the same result."""
        return _hashable((self.function, *self.arguments, *self.keywords.items()))

    def run(self) -> Any:
        """Call the function. Arguments that are calls still to be made are run first."""
        keywords = {name: _value_of(value) for name, value in self.keywords.items()}
        return self.function(*map(_value_of, self.arguments), **keywords)

    def end(self, state: State, value: Any = None, problem: str = "") -> None:
        self.state = state
        self.value = value
        self.problem = problem
        self.progress = ""
        self.wait_message = ""
        self.observer = None
        if state is State.DONE:
            self.preview = self.next_preview = None

    def depends_on(self, other: "Call | None") -> bool:
        inputs = (value for value in (*self.arguments, *self.keywords.values()) if isinstance(value, Call))
        return any(call is other or call.depends_on(other) for call in inputs)


def _hashable(value: Any) -> Any:
    """Unhashable values, such as lists in a user's menu, live as long as the explorer, so their id identifies them."""
    if isinstance(value, tuple):
        return tuple(map(_hashable, value))
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value


def _value_of(argument: Any) -> Any:
    if type(argument) is list and any(isinstance(item, Call) for item in argument):
        return [_value_of(item) for item in argument]
    if not isinstance(argument, Call):
        return argument
    return argument.run() if argument.state is State.WAITING else argument.value


class Work:
    """One run of a panel. A finished one is called a *picture*: the view, with the settings and calls that made it."""

    def __init__(self, settings: Settings, rough: bool, request: Callable[..., Call | None]) -> None:
        self._settings = settings
        self._request = request
        self.rough = rough  # Whether this is a draft.
        self.settings_read: dict[str, Any] = {}
        self.requested: dict[Any, Call] = {}  # Every call that the panel asked for, by its key.
        self._producers: dict[int, Call] = {}  # The calls that gave a result, by the result's id.
        self.unfinished = False  # It uses a partial result, or lacks an optional one.
        self.may_draft = True
        self.view: Any = None
        self.user_figure: UserFigure | None = None
        self.user_figure_call: Call | None = None  # The call that draws that figure again.
        self.problem = ""
        self.label = ""  # The title on the screen.
        self.screen_layers: list[Any] = []  # Layers that are not exported, such as a cursor.
        self.facts: list[str | Fact] = []  # The parts of the status line.
        self.remarks: list[str] = []  # Warnings and explanations, each shown on a line of its own.

    def __getitem__(self, name: str) -> Any:
        return self.settings_read.setdefault(name, self._settings[name])

    def __contains__(self, name: str) -> bool:
        return name in self._settings

    def __call__(self, step: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """The result of a step or of a plain function. Keywords that are None are left out."""
        step = step if isinstance(step, Step) else Step(step)
        passed = {key: self.producer(value) for key, value in keywords.items() if value is not None or step.passes_none}
        call = self._request(self, step, Call(step.function, tuple(map(self.producer, arguments)), passed, step.name))
        if call is None:
            return None
        if not isinstance(call.value, _LITERALS) and (step.name or not isinstance(call.value, tuple)):
            self._producers.setdefault(id(call.value), call)
        return call.value

    def producer(self, value: Any) -> Any:
        """The call that gave this value, or else the value itself."""
        return self._producers.get(id(value), value)

    def result(self, name: str) -> Any:
        """The result of the step with this name, or None."""
        return next((call.value for call in self._producers.values() if call.name == name), None)

    def matches(self, settings: Settings) -> bool:
        """Whether every setting that the panel read has the same value in these settings."""
        read = tuple(self.settings_read.items())  # A copy, since the panel may still be running.
        return all(name in settings and same(settings[name], value) for name, value in read)


def same(first: Any, second: Any) -> bool:
    """Equality that does not raise for arrays and tables, which a user's control may hold."""
    try:
        return first is second or bool(first == second)
    except (TypeError, ValueError):
        return False
