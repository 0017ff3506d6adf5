"""The threads by which an explorer follows its settings. docs/architecture.md follows a move through it.

A follower runs the panels whenever a setting that they read has changed. A panel that meets a long step which is
not done ends there, and is run again as a draft. Long steps start once the hand rests, each on a thread of its
own, and live for as long as some panel asks for them. A ticker keeps the status line true meanwhile.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from ...errors import UlamLabError
from ...runtime.observer import WATCHER, Cancelled, Watcher
from ...runtime.progress import TooLong, ask
from .error_messages import described
from .work import Call, NotReadyYet, Settings, State, Step, Work

ASK_FIRST = 60  # seconds of work, beyond which it waits for Continue
AT_REST = 0.35  # seconds without a move, after which long steps start
_MAIN_FRAME = 0.008  # the least seconds between two main pictures
_SIDE_FRAME = 0.35  # and between two of any other plot, while something moves
_TICK = 0.25  # and between two status lines
_OVERDUE = 1.0  # seconds, after which a move cancels a draft. If each move did, a drag would show nothing.


class Mover(Enum):
    """Who has changed the settings."""

    HAND = auto()  # long steps wait until it rests
    CLOCK = auto()  # Play, which may never rest
    PAGE = auto()  # a new size of the window, or the first settings. Work that was stopped stays so.


@dataclass
class Panel:
    function: Callable[[Work], Any]
    drafts: bool = True
    with_main: bool = False  # it shows more of the main panel's call, and must not make calls of its own
    picture: Work | None = None  # the one that is shown
    attempt: Work | None = None  # the latest run for a sharp picture, which says what is wanted
    draft: Work | None = None
    attempted: float = 0  # when that was
    events_seen: int = -1  # the runner's count of events at that time

    def is_current(self, settings: Settings) -> bool:
        """Whether its picture is of these settings, and they are not at fault."""
        return bool(self.picture and self.picture.holds_for(settings) and not self.problem(settings))

    def problem(self, settings: Settings) -> str:
        works = (self.attempt, self.picture)  # a picture has one if it could not be drawn
        return next((work.problem for work in works if work and work.problem and work.holds_for(settings)), "")


class _Inline(NamedTuple):
    """A step that the follower is in the middle of."""

    work: Work
    watcher: Watcher
    began: float


class Runner:
    def __init__(self, panels: dict[str, Panel], draw: Callable[[], None], tell: Callable[[], None]) -> None:
        """`draw` sends the pictures that have changed, and `tell` renews the status line."""
        self.panels = panels
        self._draw = draw
        self._tell = tell
        self.settings: Settings = {}
        self.busy = False
        self._calls: dict[Any, Call] = {}
        self._lock = threading.RLock()
        self._wake = threading.Event()
        self._hand_moved = self._anything_moved = -math.inf
        self._events = 0  # calls that ended or gave a result so far, and presses of Stop and Continue
        self._stopped_at: Settings | None = None
        self._inline: _Inline | None = None

    def move(self, settings: Settings, mover: Mover) -> None:
        with self._lock:
            if mover is Mover.HAND:
                self._hand_moved = time.monotonic()
            if mover is not Mover.PAGE:
                self._anything_moved = time.monotonic()
            elif self._stopped_at is self.settings:
                self._stopped_at = settings
            self.settings = settings
            self._wake_follower()

    def stop(self) -> None:
        with self._lock:
            self._stopped_at = self.settings
            self._hand_moved = self._anything_moved = -math.inf
            for call in self.calls(State.WAITING, State.RUNNING):
                self._cancel(call)
            self._announce()

    def resume(self) -> None:
        with self._lock:
            self._stopped_at = None
            self._hand_moved = self._anything_moved = -math.inf
            for call in self.calls(State.STOPPED, State.ASKING):
                call.state = State.WAITING
                call.agreed = True
            self._announce()

    def calls(self, *states: State) -> list[Call]:
        with self._lock:
            return [call for call in self._calls.values() if call.state in states]

    @property
    def _hand_rests(self) -> bool:
        return time.monotonic() >= self._hand_moved + AT_REST

    def _announce(self) -> None:
        self._events += 1
        self._wake_follower()

    def _wake_follower(self) -> None:
        with self._lock:
            self._wake.set()
            if not self.busy:
                self.busy = True
                follower = threading.Thread(target=self._follow, daemon=True)
                follower.start()
                threading.Thread(target=self._tick, args=(follower,), daemon=True).start()

    def _tick(self, follower: threading.Thread) -> None:
        while True:
            follower.join(_TICK)
            if not follower.is_alive():
                return
            inline = self._inline
            if inline and time.monotonic() > inline.began + _OVERDUE and not inline.work.holds_for(self.settings):
                inline.watcher.superseded = True
                inline.watcher.cancelled.set()
            self._tell()

    def _follow(self) -> None:
        try:
            while not self._round():
                self._wake.wait(0.02)
        except BaseException:
            self.busy = False
            if threading.main_thread().is_alive():  # otherwise the kernel is shutting down, and its pools with it
                raise

    def _round(self) -> bool:
        """Run every panel that is due. Returns whether that was the last round."""
        self._wake.clear()
        began = time.monotonic()
        still = began >= self._anything_moved + AT_REST
        events = self._events
        settings = self.settings
        main = next(iter(self.panels.values()))
        for n, panel in enumerate(self.panels.values()):
            if panel.with_main:
                is_made = settings is self.settings or (main.picture and main.picture.holds_for(settings))
                if is_made and self._is_due(panel):
                    self._attempt(panel, settings)
            elif self._is_due(panel) and (still or not n or began >= panel.attempted + _SIDE_FRAME):
                self._attempt(panel, self.settings if n else settings)
                self._draw()
        self._sweep()
        self._draw()
        if not still:
            time.sleep(max(began + _MAIN_FRAME - time.monotonic(), 0.0005))
        elif not self.calls(State.RUNNING) and not any(map(self._is_due, self.panels.values())):
            self._tell()
            with self._lock:
                self.busy = self._wake.is_set() or events != self._events
                return not self.busy
        return False

    def _is_due(self, panel: Panel) -> bool:
        if not (attempt := panel.attempt) or not attempt.holds_for(self.settings):
            return True
        if attempt is panel.picture and not attempt.unfinished:
            return False
        waits = any(call.state is State.WAITING for call in attempt.wanted.values())
        return (waits and self._hand_rests) or panel.events_seen != self._events

    def _attempt(self, panel: Panel, settings: Settings) -> None:
        panel.attempted = time.monotonic()
        panel.events_seen = self._events
        work = Work(settings, False, partial(self._obtain, self._hand_rests))
        done = self._run(panel, work)
        if not done and not work.problem and panel.drafts and work.may_draft:
            self._sweep(work, instead_of=panel.attempt)
            if not (panel.picture and panel.picture.holds_for(settings)):
                panel.draft = Work(settings, True, partial(self._obtain, False))
                if self._run(panel, panel.draft):
                    panel.picture = panel.draft
            for other in (panel.draft, panel.picture):
                work.reads |= other.reads if other and other.holds_for(settings) else {}
        panel.attempt = work
        if done:
            panel.picture = work

    def _run(self, panel: Panel, work: Work) -> bool:
        WATCHER.set(Watcher(lambda _: None, lambda _: None, draft=work.rough))
        try:
            work.view = panel.function(work)
            return True
        except NotReadyYet:
            pass
        except Exception as error:
            work.problem = "" if work.unfinished and isinstance(error, UlamLabError) else described(error)
        return False

    def _obtain(self, resting: bool, work: Work, step: Step, new: Call) -> Call | None:
        """The finished call, or its result so far. It starts the call if that is due."""
        key = new.key, work.rough
        inline = work.rough or not step.long
        with self._lock:
            call = work.wanted[key] = self._calls.setdefault(key, new)
            stopped = self._stopped_at is self.settings
            if call.state is State.WAITING and stopped:
                call.state = State.STOPPED
            elif call.state is State.STOPPED and inline and not stopped:
                call.state = State.WAITING
            watcher = None
            if call.state is State.WAITING and (inline or resting):
                call.state = State.RUNNING
                watcher = call.watcher = self._watcher(call, work.rough, previews=step.previews and not inline)
        if watcher and inline:
            self._inline = _Inline(work, watcher, time.monotonic())
            self._compute(call, step, watcher)
            self._inline = None
        elif watcher:
            threading.Thread(target=self._compute, args=(call, step, watcher, True), daemon=True).start()
        return self._outcome(work, step, call)

    def _outcome(self, work: Work, step: Step, call: Call) -> Call | None:
        with self._lock:
            if call.state is State.DONE:
                work.remarks += call.notices
                return call
            if call.state is State.FAILED:
                if not step.optional:
                    raise UlamLabError(call.problem)
                work.remarks.append(call.problem)
                return None
            # Work on a result so far is let finish, or with quick previews none ever would.
            if call.newest is not None and not any(one.rests_on(call.partial) for one in self.calls(State.RUNNING)):
                call.partial = replace(call, state=State.PARTIAL, value=call.newest, partial=None)
                call.newest = None
            work.unfinished = True
            if step.optional or call.partial:
                return None if step.optional else call.partial
        work.may_draft = step.drafted
        raise NotReadyYet

    def _watcher(self, call: Call, rough: bool, previews: bool) -> Watcher:
        def preview(value: Any) -> None:
            call.newest = value
            self._announce()

        call.notices = []
        return Watcher(
            report=partial(setattr, call, "progress"),
            notice=(lambda _: None) if rough else lambda warning: call.notices.append(str(warning)),
            preview=preview if previews else None,
            draft=rough,
            patience=math.inf if call.agreed else ASK_FIRST,
        )

    def _compute(self, call: Call, step: Step, watcher: Watcher, announce: bool = False) -> None:
        token = WATCHER.set(watcher)
        value = None
        problem = ""
        try:
            if step.forecast and not watcher.draft:
                ask(*step.forecast())
            value = step.caller(call) if step.caller else call.run()
            state = State.DONE
        except TooLong as reason:
            state = State.ASKING
            problem = str(reason)
            call.paused = bool(call.progress)
        except Cancelled:
            state = State.WAITING if watcher.superseded else State.STOPPED
        except (Exception, SystemExit) as error:
            state = State.FAILED
            problem = described(error)
        WATCHER.reset(token)
        with self._lock:
            if call.watcher is watcher:  # unless it has been stopped meanwhile
                call.end(state, value, problem)
            if announce and self.busy:
                self._announce()

    def _cancel(self, call: Call, *, superseded: bool = False) -> None:
        if call.watcher:
            call.watcher.superseded = superseded
            call.watcher.cancelled.set()
        call.end(State.STOPPED)

    def _sweep(self, new: Work | None = None, instead_of: Work | None = None) -> None:
        """Cancel what no panel is waiting for, and forget what no picture was made from."""

        def asked(*works: Work | None) -> Iterator[tuple[Any, Call]]:
            return (item for work in works if work for item in work.wanted.items())

        panels = self.panels.values()
        with self._lock:
            kept = dict(asked(new, *(panel.attempt for panel in panels if panel.attempt is not instead_of)))
            earlier = asked(instead_of, *(work for panel in panels for work in (panel.picture, panel.draft)))
            kept = {key: call for key, call in earlier if call.state is State.DONE} | kept
            for key, call in self._calls.items():
                if call.state is State.RUNNING and kept.get(key) is not call:
                    self._cancel(call, superseded=True)
            self._calls = kept
