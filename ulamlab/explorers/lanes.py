"""Work in the background, where the latest request wins."""

import math
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from ..errors import UlamLabError
from ..runtime.progress import WATCHER, Cancelled, TooLong, Watcher

ASK_FIRST = 60  # seconds
_AT_REST = 0.35  # seconds without a move, after which a draft is followed by the real thing
Task = Callable[[], None]


class _Request(NamedTuple):
    task: Task
    watcher: Watcher
    draft: Task | None
    made: float


class Lane:
    """Runs one task at a time on a thread of its own.

    A new task cancels the one under way, but never its draft: if it did, a moving slider would show nothing.
    """

    def __init__(self, changed: Task) -> None:
        self.progress, self.error, self.question, self.notices = "", "", "", list[str]()
        self.busy = self.unfinished = False
        self._changed, self._lock = changed, threading.RLock()
        self._latest: _Request | None = None
        self._drafting: Watcher | None = None

    def submit(
        self,
        task: Task,
        preview: Callable[[Any], None] | None = None,
        *,
        draft: Task | None = None,
        asked: bool = False,
    ) -> None:
        """Unless the user has `asked` for it, a task that would take long ends with a question."""
        watcher = Watcher(self._report, self._notice, preview, patience=math.inf if asked else ASK_FIRST)
        with self._lock:
            self.supersede()
            self._latest, self.unfinished = _Request(task, watcher, draft, time.monotonic()), False
            if not self.busy:
                self.busy = True
                threading.Thread(target=self._work, daemon=True).start()

    def supersede(self) -> None:
        """End the task, whose result is no longer wanted."""
        with self._lock:
            if self._latest and not self._latest.watcher.cancelled.is_set():
                self._latest.watcher.superseded = True
                self._latest.watcher.cancelled.set()
            self.question, self.unfinished = "", False

    def cancel(self) -> None:
        """End the task and its draft. `resume` takes it up again."""
        with self._lock:
            if self.busy and self._latest and not self._latest.watcher.superseded:
                self._latest.watcher.cancelled.set()
                self.unfinished = True
            if self._drafting:
                self._drafting.cancelled.set()

    def resume(self) -> None:
        if self.unfinished and self._latest:
            task, watcher, *_ = self._latest
            self.submit(task, watcher.preview, asked=True)

    def _report(self, progress: str) -> None:
        self.progress = progress
        self._changed()

    def _notice(self, message: str) -> None:
        if message not in self.notices:
            self.notices.append(message)
            self._changed()

    def _work(self) -> None:
        request = None
        while True:
            with self._lock:
                if self._latest is None or request is self._latest:
                    self.busy = False
                    break
                request, self._drafting = self._latest, Watcher(lambda _: None, lambda _: None, draft=True)
                if request.watcher.cancelled.is_set():
                    continue
            self.error, self.notices, self.progress = "", [], ""
            try:
                self._run(request)
            except TooLong as reason:
                with self._lock:
                    if request is self._latest:
                        self.question, self.unfinished = f"{reason}. Press Continue to start it.", True
            except Cancelled:
                pass
            except UlamLabError as error:
                self.error = str(error)
            except Exception as error:  # a thread's traceback would be seen by nobody
                if not threading.main_thread().is_alive():  # the kernel is shutting down, and its pools with it
                    return
                self.error = (
                    f"Unexpected {type(error).__name__}: {error} {traceback.format_tb(error.__traceback__)[-1]}"
                )
            self._report("")
        self._changed()

    def _run(self, request: _Request) -> None:
        if request.draft:
            WATCHER.set(self._drafting)
            with suppress(UlamLabError):  # if it is not the draft's own fault, the task will say so
                request.draft()
            request.watcher.cancelled.wait(request.made + _AT_REST - time.monotonic())
        WATCHER.set(request.watcher)
        stop_if_cancelled()
        request.task()


def stop_if_cancelled() -> None:
    watcher = WATCHER.get()
    if watcher and watcher.cancelled.is_set():
        raise Cancelled


def report(text: str) -> None:
    """Say in the status line what the calling lane is doing."""
    if watcher := WATCHER.get():
        watcher.report(text)
