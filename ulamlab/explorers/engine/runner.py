"""The threads that keep an explorer's pictures in step with its settings. docs/architecture.md has an example.

The scheduler thread runs a panel whenever a setting that it read has changed. If the panel reaches a long step that is
not done, it ends there and is run again as a draft. Long steps start once the user is idle, each on its own thread,
and are cancelled when no panel requests them any more. A monitor thread updates the status line meanwhile.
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
from ...runtime.observer import OBSERVER, Cancelled, Observer
from ...runtime.progress import TooLong, check_forecast
from .error_messages import describe_error
from .work import Call, NotReady, Settings, State, Step, Work

CONFIRM_SECONDS = 60  # Work that would take longer waits for Continue.
IDLE_SECONDS = 0.35  # After so long without a change the user is idle, and long steps start.
_MAIN_INTERVAL = 0.008  # The least seconds between two pictures of the main plot.
_SIDE_INTERVAL = 0.35  # The same for the other plots, while settings are changing.
_STATUS_INTERVAL = 0.25
_SLOW_DRAFT_SECONDS = 1.0  # A change cancels only a draft that has run this long. Otherwise a drag would show nothing.


class ChangeSource(Enum):
    """What has changed the settings."""

    USER = auto()  # Long steps wait until the user is idle.
    PLAYER = auto()  # Play, which may go on for ever, and so does not delay long steps.
    LAYOUT = auto()  # A new window size, or the first settings. Stopped work stays stopped.


@dataclass
class Panel:
    """The function that makes one plot, and its latest runs."""

    function: Callable[[Work], Any]
    drafts: bool = True
    shares_main_call: bool = False  # It shows another part of the main panel's result, and starts no call itself.
    picture: Work | None = None  # The run that is shown.
    attempt: Work | None = None  # The latest run for the full picture. Its requests are the calls that are needed.
    draft: Work | None = None
    attempted_at: float = 0
    event_count: int = -1  # The runner's count of events when the attempt began.

    def is_current(self, settings: Settings) -> bool:
        """Whether the picture shows these settings, and they cause no error."""
        return bool(self.picture and self.picture.matches(settings) and not self.problem(settings))

    def problem(self, settings: Settings) -> str:
        works = (self.attempt, self.picture)  # The picture has a problem if it could not be drawn.
        return next((work.problem for work in works if work and work.problem and work.matches(settings)), "")


class _InlineStep(NamedTuple):
    """A short step that is running on the scheduler's own thread."""

    work: Work
    observer: Observer
    began: float


class Runner:
    def __init__(self, panels: dict[str, Panel], draw: Callable[[], None], update_status: Callable[[], None]) -> None:
        """`draw` sends the pictures that have changed, and `update_status` renews the status line."""
        self.panels = panels
        self._draw = draw
        self._update_status = update_status
        self.settings: Settings = {}
        self.busy = False
        self._calls: dict[Any, Call] = {}
        self._lock = threading.RLock()
        self._wake = threading.Event()
        self._user_changed_at = self._changed_at = -math.inf
        self._events = 0  # Counts calls that end or give a preview, and presses of Stop and Continue.
        self._stopped_at: Settings | None = None
        self._inline: _InlineStep | None = None

    def set_settings(self, settings: Settings, source: ChangeSource) -> None:
        with self._lock:
            if source is ChangeSource.USER:
                self._user_changed_at = time.monotonic()
            if source is not ChangeSource.LAYOUT:
                self._changed_at = time.monotonic()
            elif self._stopped_at is self.settings:
                self._stopped_at = settings
            self.settings = settings
            self._wake_scheduler()

    def stop(self) -> None:
        with self._lock:
            self._stopped_at = self.settings
            self._user_changed_at = self._changed_at = -math.inf
            for call in self.calls(State.WAITING, State.RUNNING):
                self._cancel(call)
            self._notify()

    def resume(self) -> None:
        with self._lock:
            self._stopped_at = None
            self._user_changed_at = self._changed_at = -math.inf
            for call in self.calls(State.STOPPED, State.NEEDS_CONFIRMATION):
                call.state = State.WAITING
                call.confirmed = True
            self._notify()

    def calls(self, *states: State) -> list[Call]:
        with self._lock:
            return [call for call in self._calls.values() if call.state in states]

    @property
    def has_long_work(self) -> bool:
        """Whether a call is waiting or running, other than a short step that has only just begun."""
        inline = self._inline
        brief = inline.observer if inline and time.monotonic() < inline.began + _STATUS_INTERVAL else None
        return any(not brief or call.observer is not brief for call in self.calls(State.WAITING, State.RUNNING))

    @property
    def _user_is_idle(self) -> bool:
        return time.monotonic() >= self._user_changed_at + IDLE_SECONDS

    def _notify(self) -> None:
        """Count an event, so that unfinished panels are run again."""
        self._events += 1
        self._wake_scheduler()

    def _wake_scheduler(self) -> None:
        with self._lock:
            self._wake.set()
            if not self.busy:
                self.busy = True
                scheduler = threading.Thread(target=self._run_scheduler, daemon=True)
                scheduler.start()
                threading.Thread(target=self._monitor, args=(scheduler,), daemon=True).start()

    def _monitor(self, scheduler: threading.Thread) -> None:
        """While the scheduler runs, update the status line and cancel slow drafts that are out of date."""
        while True:
            scheduler.join(_STATUS_INTERVAL)
            if not scheduler.is_alive():
                return
            inline = self._inline
            is_slow = inline and time.monotonic() > inline.began + _SLOW_DRAFT_SECONDS
            if inline and is_slow and not inline.work.matches(self.settings):
                inline.observer.superseded = True
                inline.observer.cancelled.set()
            self._update_status()

    def _run_scheduler(self) -> None:
        try:
            while not self._run_due_panels():
                self._wake.wait(0.02)
        except BaseException:
            self.busy = False
            if threading.main_thread().is_alive():  # Otherwise Python is exiting, which makes thread pools fail.
                raise

    def _run_due_panels(self) -> bool:
        """Run every panel that is due. Returns True if no work is left."""
        self._wake.clear()
        began = time.monotonic()
        is_settled = began >= self._changed_at + IDLE_SECONDS
        events = self._events
        settings = self.settings
        main = next(iter(self.panels.values()))
        for n, panel in enumerate(self.panels.values()):
            if panel.shares_main_call:
                main_is_done = settings is self.settings or (main.picture and main.picture.matches(settings))
                if main_is_done and self._is_due(panel):
                    self._attempt(panel, settings)
            elif self._is_due(panel) and (is_settled or not n or began >= panel.attempted_at + _SIDE_INTERVAL):
                self._attempt(panel, settings)  # With newer settings it could not share the main panel's draft.
                self._draw()
        self._discard_unused()
        self._draw()
        if not is_settled:
            time.sleep(max(began + _MAIN_INTERVAL - time.monotonic(), 0.0005))
        elif not self.calls(State.RUNNING) and not any(map(self._is_due, self.panels.values())):
            self._update_status()
            with self._lock:
                self.busy = self._wake.is_set() or events != self._events
                return not self.busy
        return False

    def _is_due(self, panel: Panel) -> bool:
        """Whether running the panel again could give a different result."""
        if not (attempt := panel.attempt) or not attempt.matches(self.settings):
            return True
        if attempt is panel.picture and not attempt.unfinished:
            return False
        has_waiting_call = any(call.state is State.WAITING for call in attempt.requested.values())
        return (has_waiting_call and self._user_is_idle) or panel.event_count != self._events

    def _attempt(self, panel: Panel, settings: Settings) -> None:
        """Run the panel for its full picture. If that must wait, run it again as a draft."""
        panel.attempted_at = time.monotonic()
        panel.event_count = self._events
        work = Work(settings, False, partial(self._request, self._user_is_idle))
        done = self._run(panel, work)
        if not done and not work.problem and panel.drafts and work.may_draft:
            self._discard_unused(work, instead_of=panel.attempt)
            if not (panel.picture and panel.picture.matches(settings)):
                panel.draft = Work(settings, True, partial(self._request, False))
                if self._run(panel, panel.draft):
                    panel.picture = panel.draft
            for other in (panel.draft, panel.picture):
                work.settings_read |= other.settings_read if other and other.matches(settings) else {}
        panel.attempt = work
        if done:
            panel.picture = work

    def _run(self, panel: Panel, work: Work) -> bool:
        """Returns whether the panel finished."""
        OBSERVER.set(Observer(lambda _: None, lambda _: None, draft=work.rough))
        try:
            work.view = panel.function(work)
            return True
        except NotReady:
            pass
        except Exception as error:
            work.problem = "" if work.unfinished and isinstance(error, UlamLabError) else describe_error(error)
        return False

    def _request(self, is_idle: bool, work: Work, step: Step, new: Call) -> Call | None:
        """Handle a panel's request for a call: start it if it is due, and return its outcome so far."""
        key = new.key, work.rough
        inline = work.rough or not step.long
        with self._lock:
            call = work.requested[key] = self._calls.setdefault(key, new)
            stopped = self._stopped_at is self.settings
            if call.state is State.WAITING and stopped:
                call.state = State.STOPPED
            elif call.state is State.STOPPED and inline and not stopped:
                call.state = State.WAITING
            observer = None
            if call.state is State.WAITING and (inline or is_idle):
                call.state = State.RUNNING
                observer = call.observer = self._observer(call, work.rough, previews=step.previews and not inline)
        if observer and inline:
            self._inline = _InlineStep(work, observer, time.monotonic())
            self._compute(call, step, observer)
            self._inline = None
        elif observer:
            threading.Thread(target=self._compute, args=(call, step, observer, True), daemon=True).start()
        return self._outcome(work, step, call)

    def _outcome(self, work: Work, step: Step, call: Call) -> Call | None:
        """The finished call, its preview, or None for an optional step. Otherwise this raises an exception."""
        with self._lock:
            if call.state is State.DONE:
                work.remarks += call.notices
                return call
            if call.state is State.FAILED:
                if not step.optional:
                    raise UlamLabError(call.problem)
                work.remarks.append(call.problem)
                return None
            # Let the steps that use a preview finish. If each new preview cancelled them, none would be shown.
            is_in_use = any(other.depends_on(call.preview) for other in self.calls(State.RUNNING))
            if call.next_preview is not None and not is_in_use:
                call.preview = replace(call, state=State.PREVIEW, value=call.next_preview, preview=None)
                call.next_preview = None
            work.unfinished = True
            if step.optional or call.preview:
                return None if step.optional else call.preview
        work.may_draft = step.shows_draft
        raise NotReady

    def _observer(self, call: Call, rough: bool, previews: bool) -> Observer:
        def preview(value: Any) -> None:
            call.next_preview = value
            self._notify()

        call.notices = []
        return Observer(
            on_progress=partial(setattr, call, "progress"),
            on_warning=(lambda _: None) if rough else lambda warning: call.notices.append(str(warning)),
            on_preview=preview if previews else None,
            draft=rough,
            max_seconds=math.inf if call.confirmed else CONFIRM_SECONDS,
        )

    def _compute(self, call: Call, step: Step, observer: Observer, notify: bool = False) -> None:
        token = OBSERVER.set(observer)
        value = None
        problem = ""
        try:
            if step.forecast and not observer.draft:
                check_forecast(*step.forecast())
            value = step.caller(call) if step.caller else call.run()
            state = State.DONE
        except TooLong as reason:
            state = State.NEEDS_CONFIRMATION
            problem = str(reason)
            call.paused = bool(call.progress)
        except Cancelled:
            state = State.WAITING if observer.superseded else State.STOPPED
        except (Exception, SystemExit) as error:
            state = State.FAILED
            problem = describe_error(error)
        OBSERVER.reset(token)
        with self._lock:
            if call.observer is observer:  # Otherwise it was stopped meanwhile.
                call.end(state, value, problem)
            if notify and self.busy:
                self._notify()

    def _cancel(self, call: Call, *, superseded: bool = False) -> None:
        if call.observer:
            call.observer.superseded = superseded
            call.observer.cancelled.set()
        call.end(State.STOPPED)

    def _discard_unused(self, new: Work | None = None, instead_of: Work | None = None) -> None:
        """Cancel the calls that no panel waits for, and forget the results that no picture uses."""

        def requests_of(*works: Work | None) -> Iterator[tuple[Any, Call]]:
            return (item for work in works if work for item in work.requested.items())

        panels = self.panels.values()
        with self._lock:
            kept = dict(requests_of(new, *(panel.attempt for panel in panels if panel.attempt is not instead_of)))
            earlier = requests_of(instead_of, *(work for panel in panels for work in (panel.picture, panel.draft)))
            kept = {key: call for key, call in earlier if call.state is State.DONE} | kept
            for key, call in self._calls.items():
                if call.state is State.RUNNING and kept.get(key) is not call:
                    self._cancel(call, superseded=True)
            self._calls = kept
