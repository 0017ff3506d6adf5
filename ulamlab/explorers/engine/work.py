"""What a panel is written with: settings to read, and steps to call.

A panel is a function of a `Work`. Every setting that it reads and every call that it makes is noted, and from
those notes the runner knows when its picture is stale, what can be reused, and what the code is.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from ...runtime.observer import Watcher

Settings = Mapping[str, Any]
_PLAIN = (int, float, complex, str, type(None))


class Step(NamedTuple):
    """A function whose result depends on its arguments alone, and when to run it."""

    function: Callable[..., Any]
    name: str = ""  # of its variable in the code. Without one it is written in place.
    long: bool = False  # it runs on a thread of its own, once the hand rests
    forecast: Callable[[], tuple[str, float]] | None = None  # what it is called, and the seconds that it will take
    optional: bool = False  # the picture does not wait for it, and gets None until it is there
    previews: bool = False  # a panel can do with its result so far
    drafted: bool = True  # whether a draft is shown while it is waited for
    keeps_none: bool = False  # None is a value of its keywords, and not a way to leave one out
    caller: Callable[["Call"], Any] | None = None  # it makes the call, in place of `Call.run`


class Drawing(NamedTuple):
    """A figure of matplotlib's or of HoloViews', which stands where a view would."""

    thing: Any
    formats: tuple[str, ...]  # in which it can be exported
    content: dict[str, Any]  # for the page
    source: "Call | None" = None  # which makes it again


class NotReadyYet(Exception):
    """A panel cannot be finished yet, or as things stand."""


class State(Enum):
    """What has become of a call."""

    WAITING = auto()  # for the hand to rest
    RUNNING = auto()
    DONE = auto()
    FAILED = auto()
    STOPPED = auto()  # by the user, until Continue or the next move
    ASKING = auto()  # it would take long, and waits for Continue
    PARTIAL = auto()  # a copy of a running call, with its result so far


@dataclass(eq=False)
class Call:
    """A function with its arguments. It is what runs, and what the code says."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()  # one that another call gives is that call
    keywords: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    state: State = State.WAITING
    value: Any = None
    problem: str = ""
    notices: list[str] = field(default_factory=list)
    progress: str = ""
    watcher: Watcher | None = None
    partial: "Call | None" = None  # the result so far that panels are given
    newest: Any = None  # and one that is still newer
    paused: bool = False  # it was under way when it turned out to be long
    agreed: bool = False  # the user has pressed Continue
    # The rest is noted of a user's function alone.
    delay: str = ""  # why it has not ended
    printed: str = ""
    drawn: list[Any] = field(default_factory=list)
    drawings: list[Drawing] = field(default_factory=list)
    outputs: list[dict[str, Any]] = field(default_factory=list)  # what else it displayed, as a notebook holds that

    @property
    def key(self) -> Any:
        """Calls with the same key have the same result."""
        return _hashable((self.function, *self.arguments, *self.keywords.items()))

    def run(self) -> Any:
        """Call the function, after any of its arguments that are calls still to be made."""
        keywords = {name: _value_of(value) for name, value in self.keywords.items()}
        return self.function(*map(_value_of, self.arguments), **keywords)

    def end(self, state: State, value: Any = None, problem: str = "") -> None:
        self.state = state
        self.value = value
        self.problem = problem
        self.progress = ""
        self.delay = ""
        self.watcher = None
        if state is State.DONE:
            self.partial = self.newest = None

    def rests_on(self, other: "Call | None") -> bool:
        inputs = (one for one in (*self.arguments, *self.keywords.values()) if isinstance(one, Call))
        return any(one is other or one.rests_on(other) for one in inputs)


def _hashable(value: Any) -> Any:
    """A user's menu may hold lists and the like. Each is one object for as long as the explorer lives."""
    if isinstance(value, tuple):
        return tuple(map(_hashable, value))
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value


def _value_of(argument: Any) -> Any:
    if type(argument) is list and any(isinstance(one, Call) for one in argument):
        return [_value_of(one) for one in argument]
    if not isinstance(argument, Call):
        return argument
    return argument.run() if argument.state is State.WAITING else argument.value


class Work:
    """One run of a panel. After it, it is the picture: the view, with the settings and the calls that made it."""

    def __init__(self, settings: Settings, rough: bool, obtain: Callable[..., Call | None]) -> None:
        self._settings = settings
        self._obtain = obtain
        self.rough = rough
        self.reads: dict[str, Any] = {}
        self.wanted: dict[Any, Call] = {}  # every call that it asked for, by its key
        self.given: dict[int, Call] = {}  # those that gave a result, by the result's identity
        self.unfinished = False  # it rests on a result so far, or lacks an optional one
        self.may_draft = True
        self.view: Any = None
        self.drawing: Drawing | None = None
        self.outputs: list[dict[str, Any]] = []
        self.problem = ""
        self.label = ""  # the title on the screen
        self.aids: list[Any] = []  # layers for the screen alone, such as a cursor
        self.facts: list[str] = []  # for the status line
        self.remarks: list[str] = []  # each explains a puzzling picture, on a line of its own

    def __getitem__(self, name: str) -> Any:
        return self.reads.setdefault(name, self._settings[name])

    def __contains__(self, name: str) -> bool:
        return name in self._settings

    def __call__(self, step: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """The result of a step or of a plain function. Keywords that are None are left out."""
        step = step if isinstance(step, Step) else Step(step)
        traced = {name: self.traced(value) for name, value in keywords.items() if value is not None or step.keeps_none}
        found = self._obtain(self, step, Call(step.function, tuple(map(self.traced, arguments)), traced, step.name))
        if found is None:
            return None
        if not isinstance(found.value, _PLAIN) and (step.name or not isinstance(found.value, tuple)):
            self.given.setdefault(id(found.value), found)
        return found.value

    def traced(self, value: Any) -> Any:
        """The call that gave a value, or else the value itself."""
        return self.given.get(id(value), value)

    def result(self, name: str) -> Any:
        return next((call.value for call in self.given.values() if call.name == name), None)

    def holds_for(self, settings: Settings) -> bool:
        reads = tuple(self.reads.items())  # a copy, since the panel may be running
        return all(name in settings and same(settings[name], value) for name, value in reads)


def same(one: Any, other: Any) -> bool:
    """A user's control may hold arrays and tables, of which == gives no plain answer."""
    try:
        return one is other or bool(one == other)
    except (TypeError, ValueError):
        return False
