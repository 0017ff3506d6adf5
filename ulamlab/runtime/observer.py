"""Whoever waits for some work in place of the user: an explorer, which takes its warnings and may cancel it."""

import math
import os
import sys
import threading
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parents[1]) + os.sep


class Cancelled(BaseException):
    """A watcher no longer wants the result. Like KeyboardInterrupt, it is not an error."""


@dataclass
class Watcher:
    """Takes the place of the progress bar and of warnings, for the thread that sets `WATCHER`."""

    report: Callable[[str], None]
    notice: Callable[[Warning], None]
    preview: Callable[[Any], None] | None = None  # is given the result so far, now and then
    cancelled: threading.Event = field(default_factory=threading.Event)
    superseded: bool = False  # it was cancelled by a newer request, so a short run is not worth a checkpoint
    draft: bool = False  # a rough result, which stays out of the cache and off the cluster
    patience: float = math.inf  # seconds


WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def warn(message: str, category: type[Warning]) -> None:
    if watcher := WATCHER.get():
        watcher.notice(category(message))
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):  # blame the user's line
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def stop_if_cancelled() -> None:
    if (watcher := WATCHER.get()) and watcher.cancelled.is_set():
        raise Cancelled


def drafting() -> bool:
    watcher = WATCHER.get()
    return bool(watcher and watcher.draft)
