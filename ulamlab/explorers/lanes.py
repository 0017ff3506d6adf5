"""Work in the background, where the latest request wins."""

import threading
import traceback
from collections.abc import Callable
from typing import Any

from ..errors import UlamLabError
from ..runtime.progress import WATCHER, Cancelled, Watcher


class Lane:
    """Runs one task at a time on a thread of its own. A new task cancels the one under way."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.progress, self.error, self.notices = "", "", list[str]()
        self._changed, self._lock = changed, threading.Lock()
        self._waiting: tuple[Callable[[], None], Watcher] | None = None
        self._watcher: Watcher | None = None
        self.busy = False

    def submit(self, task: Callable[[], None], preview: Callable[[Any], None] | None = None) -> None:
        with self._lock:
            self.cancel()
            self._watcher = Watcher(self._report, self._notice, preview)
            self._waiting = task, self._watcher
            if not self.busy:
                self.busy = True
                threading.Thread(target=self._work, daemon=True).start()

    def cancel(self) -> None:
        if self._watcher:
            self._watcher.cancelled.set()

    def _report(self, progress: str) -> None:
        self.progress = progress
        self._changed()

    def _notice(self, message: str) -> None:
        if message not in self.notices:
            self.notices.append(message)
            self._changed()

    def _work(self) -> None:
        while True:
            with self._lock:
                waiting, self._waiting = self._waiting, None
                if waiting is None:
                    self.busy = False
                    return
            task, watcher = waiting
            WATCHER.set(watcher)
            self.error, self.notices = "", []
            try:
                task()
            except Cancelled:
                pass
            except UlamLabError as error:
                self.error = str(error)
            except Exception as error:  # a thread's traceback would be seen by nobody
                self.error = (
                    f"Unexpected {type(error).__name__}: {error} {traceback.format_tb(error.__traceback__)[-1]}"
                )
            self._report("")


def stop_if_cancelled() -> None:
    watcher = WATCHER.get()
    if watcher and watcher.cancelled.is_set():
        raise Cancelled
