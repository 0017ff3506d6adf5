"""Let an explorer or a sweep observe a computation: take its progress, warnings and previews, and cancel it."""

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
    """The observer no longer wants the result. Like KeyboardInterrupt, it is not an error."""


@dataclass
class Observer:
    """Takes the place of the progress bar and of warnings, for the thread that sets `OBSERVER`."""

    on_progress: Callable[[str], None]  # receives the progress, as text
    on_warning: Callable[[Warning], None]
    on_preview: Callable[[Any], None] | None = None  # receives the partial result, now and then
    cancelled: threading.Event = field(default_factory=threading.Event)
    superseded: bool = False  # a newer request cancelled the work, so a short run is not worth a checkpoint
    draft: bool = False  # the result is a draft, which stays out of the cache and off the cluster
    max_seconds: float = math.inf  # work that is forecast to take longer raises `TooLong`


OBSERVER: ContextVar[Observer | None] = ContextVar("observer", default=None)


def warn(message: str, category: type[Warning]) -> None:
    """Pass a warning to the observer, or else issue it at the first line outside the package."""
    if observer := OBSERVER.get():
        observer.on_warning(category(message))
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def stop_if_cancelled() -> None:
    if (observer := OBSERVER.get()) and observer.cancelled.is_set():
        raise Cancelled


def is_draft() -> bool:
    observer = OBSERVER.get()
    return bool(observer and observer.draft)
