"""The one place where an explorer has threads.

A follower runs the panels whenever a setting that they read has changed. A panel that meets a long step which is
not done ends there, and is run again as a draft. Long steps start once the hand rests, each on a thread of its
own, and live for as long as some panel asks for them. A ticker keeps the status line true meanwhile.
"""

import math
import threading
import time
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..errors import UlamLabError
from ..runtime.progress import WATCHER, Cancelled, TooLong, Watcher
from .work import Call, Later, Settings, Step, Work

ASK_FIRST = 60  # seconds of work, beyond which it waits for Continue
AT_REST = 0.35  # seconds without a move, after which long steps start
_FRAME, _SIDE_FRAME, _TICK = 0.02, 0.35, 0.25  # the least seconds between main pictures, others, and status lines
_OVERDUE = 1.0  # seconds, after which a move cancels a draft. If each move did, a drag would show nothing.


@dataclass
class Panel:
    function: Callable[[Work], Any]
    drafts: bool = True
    picture: Work | None = None  # the one that is shown
    attempt: Work | None = None  # the latest run for a sharp picture, which says what is wanted
    draft: Work | None = None
    attempted: float = 0
    news: int = -1  # the runner's count of news at that time

    def is_current(self, settings: Settings) -> bool:
        """Whether its picture is of these settings, and they are not at fault."""
        return bool(self.picture and self.picture.holds_for(settings) and not self.problem(settings))

    def problem(self, settings: Settings) -> str:
        return self.attempt.problem if self.attempt and self.attempt.holds_for(settings) else ""


class Runner:
    def __init__(self, panels: dict[str, Panel], draw: Callable[[bool], None], tell: Callable[[], None]) -> None:
        """`draw` sends the pictures, and is told whether the hand rests. `tell` renews the status line."""
        self.panels, self._draw, self._tell = panels, draw, tell
        self.settings: Settings = {}
        self.busy = False
        self._calls: dict[Any, Call] = {}
        self._lock, self._wake = threading.RLock(), threading.Event()
        self._moved, self._news = -math.inf, 0
        self._stopped_at: Settings | None = None
        self._inline: tuple[Work, Watcher, float] | None = None  # what the follower is in the middle of, since when

    def move(self, settings: Settings, *, by_hand: bool = True) -> None:
        with self._lock:
            if by_hand:
                self._moved = time.monotonic()
            elif self._stopped_at is self.settings:
                self._stopped_at = settings
            self.settings = settings
            self._poke()

    def stop(self) -> None:
        with self._lock:
            self._stopped_at, self._moved = self.settings, -math.inf
            for call in self.calls("waiting", "running"):
                self._cancel(call)
            self._announce()

    def resume(self) -> None:
        with self._lock:
            self._stopped_at, self._moved = None, -math.inf
            for call in self.calls("stopped", "asking"):
                call.state, call.agreed = "waiting", True
            self._announce()

    def calls(self, *states: str) -> list[Call]:
        with self._lock:
            return [call for call in self._calls.values() if call.state in states]

    def _announce(self) -> None:
        self._news += 1
        self._poke()

    def _poke(self) -> None:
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
            if inline := self._inline:
                work, watcher, began = inline
                if time.monotonic() > began + _OVERDUE and not work.holds_for(self.settings):
                    watcher.superseded = True
                    watcher.cancelled.set()
            self._tell()

    def _follow(self) -> None:
        try:
            while not self._round():
                self._wake.wait(_FRAME)
        except BaseException:
            self.busy = False
            if threading.main_thread().is_alive():  # otherwise the kernel is shutting down, and its pools with it
                raise

    def _round(self) -> bool:
        """Run every panel that is due. Returns whether that was the last round."""
        self._wake.clear()
        began = time.monotonic()
        resting, news = began >= self._moved + AT_REST, self._news
        for n, panel in enumerate(self.panels.values()):
            if self._is_due(panel) and (resting or not n or began >= panel.attempted + _SIDE_FRAME):
                self._attempt(panel, self.settings, resting)
                self._draw(False)
        self._sweep()
        self._draw(resting)
        if not resting:
            time.sleep(max(began + _FRAME - time.monotonic(), 0.001))
        elif not self.calls("running") and not any(map(self._is_due, self.panels.values())):
            self._tell()
            with self._lock:
                self.busy = self._wake.is_set() or news != self._news
                return not self.busy
        return False

    def _is_due(self, panel: Panel) -> bool:
        if not (attempt := panel.attempt) or not attempt.holds_for(self.settings):
            return True
        if attempt is panel.picture and not attempt.unfinished:
            return False
        starts = time.monotonic() >= self._moved + AT_REST and any(
            c.state == "waiting" for c in attempt.wanted.values()
        )
        return starts or panel.news != self._news

    def _attempt(self, panel: Panel, settings: Settings, resting: bool) -> None:
        panel.attempted, panel.news = time.monotonic(), self._news
        work = Work(settings, False, partial(self._obtain, resting))
        done = self._run(panel, work)
        if not done and not work.problem and panel.drafts and work.may_draft:
            self._sweep(work, instead_of=panel.attempt)
            if not (panel.picture and panel.picture.holds_for(settings)):
                panel.draft = draft = Work(settings, True, partial(self._obtain, False))
                panel.picture = draft if self._run(panel, draft) else panel.picture
            for other in (panel.draft, panel.picture):
                work.reads |= other.reads if other and other.holds_for(settings) else {}
        panel.attempt, panel.picture = work, work if done else panel.picture

    def _run(self, panel: Panel, work: Work) -> bool:
        WATCHER.set(Watcher(lambda _: None, lambda _: None, draft=work.rough))
        try:
            work.view = panel.function(work)
            return True
        except Later:
            pass
        except Exception as error:
            work.problem = "" if work.unfinished and isinstance(error, UlamLabError) else _described(error)
        return False

    def _obtain(self, resting: bool, work: Work, step: Step, new: Call, compute: Callable[[], Any]) -> Call | None:
        """The finished call, or its result so far. It starts the call if that is due."""
        key = new.function, _hashable((*new.arguments, *new.keywords.items())), work.rough
        with self._lock:
            call = work.wanted[key] = self._calls.setdefault(key, new)
            inline = work.rough or not step.long
            if call.state == "waiting" and self._stopped_at is self.settings:
                call.state = "stopped"
            elif call.state == "stopped" and inline and self._stopped_at is not self.settings:
                call.state = "waiting"
            if starts := call.state == "waiting" and (inline or resting):
                call.state, call.watcher = (
                    "running",
                    self._watcher(call, work.rough, previews=step.previews and not inline),
                )
        if starts and inline:
            self._inline = work, call.watcher, time.monotonic()  # type: ignore[assignment]
            self._compute(call, call.watcher, compute)
            self._inline = None
        elif starts:
            threading.Thread(target=self._compute, args=(call, call.watcher, compute, True), daemon=True).start()
        return self._outcome(work, step, call)

    def _outcome(self, work: Work, step: Step, call: Call) -> Call | None:
        with self._lock:
            if call.state == "done":
                work.remarks += call.notices
                return call
            if call.state == "failed":
                if not step.optional:
                    raise UlamLabError(call.problem)
                work.remarks.append(call.problem)
                return None
            # Work on a result so far is let finish, or with quick previews none ever would.
            if call.newest is not None and not any(one.rests_on(call.partial) for one in self.calls("running")):
                call.partial, call.newest = replace(call, state="partial", value=call.newest, partial=None), None
            work.unfinished = True
            if step.optional or call.partial:
                return None if step.optional else call.partial
        work.may_draft = step.drafted
        raise Later

    def _watcher(self, call: Call, rough: bool, previews: bool) -> Watcher:
        def preview(value: Any) -> None:
            call.newest = value
            self._announce()

        call.notices = []
        notice = (lambda _: None) if rough else lambda warning: call.notices.append(str(warning))
        report, patience = partial(setattr, call, "progress"), math.inf if call.agreed else ASK_FIRST
        return Watcher(report, notice, preview if previews else None, draft=rough, patience=patience)

    def _compute(self, call: Call, watcher: Any, compute: Callable[[], Any], announce: bool = False) -> None:
        token, value, problem = WATCHER.set(watcher), None, ""
        try:
            value, state = compute(), "done"
        except TooLong as reason:
            state, problem, call.paused = "asking", str(reason), bool(call.progress)
        except Cancelled:
            state = "waiting" if watcher.superseded else "stopped"
        except Exception as error:
            state, problem = "failed", _described(error)
        WATCHER.reset(token)
        with self._lock:
            if call.watcher is watcher:  # unless it has been stopped meanwhile
                call.state, call.value, call.problem, call.progress, call.watcher = state, value, problem, "", None
                call.partial, call.newest = (None, None) if state == "done" else (call.partial, call.newest)
            if announce and self.busy:
                self._announce()

    def _cancel(self, call: Call, *, superseded: bool = False) -> None:
        if call.watcher:
            call.watcher.superseded = superseded
            call.watcher.cancelled.set()
        call.state, call.progress, call.watcher = "stopped", "", None

    def _sweep(self, new: Work | None = None, instead_of: Work | None = None) -> None:
        """Cancel what no panel is waiting for, and forget what no picture was made from."""

        def asked(*works: Work | None) -> Iterator[tuple[Any, Call]]:
            return (item for work in works if work for item in work.wanted.items())

        panels = self.panels.values()
        with self._lock:
            kept = dict(asked(new, *(panel.attempt for panel in panels if panel.attempt is not instead_of)))
            earlier = asked(instead_of, *(work for panel in panels for work in (panel.picture, panel.draft)))
            kept = {key: call for key, call in earlier if call.state == "done"} | kept
            for key, call in self._calls.items():
                if call.state == "running" and kept.get(key) is not call:
                    self._cancel(call, superseded=True)
            self._calls = kept


def _hashable(value: Any) -> Any:
    """A user's menu may hold lists and the like. Each is one object for as long as the explorer lives."""
    if isinstance(value, tuple):
        return tuple(map(_hashable, value))
    return value if isinstance(value, Hashable) else id(value)


def _described(error: Exception) -> str:
    """A thread's traceback would be seen by nobody."""
    place = ""
    with suppress(IndexError):
        place = traceback.format_tb(error.__traceback__)[-1]
    return str(error) if isinstance(error, UlamLabError) else f"Unexpected {type(error).__name__}: {error} {place}"
