"""An explorer's life in a notebook: it closes with its cell, and runs tasks on the kernel's main thread."""

import asyncio
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from IPython import get_ipython

_PAUSE_SECONDS = 0.01  # Between two steps of a task, for the kernel to handle the browser's messages.
_EXPLORERS_BY_CELL: dict[str, list[Any]] = {}
_TO_CLOSE: list[Any] = []  # The explorers that the running cell made when it last ran.
_TASKS: deque[Iterator[Any]] = deque()


def _kernel() -> Any:
    return getattr(get_ipython(), "kernel", None)


def _cell_request() -> dict[str, Any]:
    """The message that asked for the running cell. It is empty outside a kernel."""
    return _kernel().get_parent() if _kernel() else {}


@cache
def _register_cell_callbacks() -> None:
    def before(cell: Any) -> None:
        _TO_CLOSE.extend(_EXPLORERS_BY_CELL.pop(cell.cell_id or cell.raw_cell, []))
        for explorer in _TO_CLOSE:
            explorer.stop()

    def after(_: Any) -> None:
        while _TO_CLOSE:
            _TO_CLOSE.pop().close()

    get_ipython().events.register("pre_run_cell", before)
    get_ipython().events.register("post_run_cell", after)


def register_with_cell(explorer: Any) -> None:
    """Close the explorer when the running cell is run again, unless that run displays it again."""
    if request := _cell_request():
        _register_cell_callbacks()
        cell = request.get("metadata", {}).get("cellId") or request["content"].get("code")
        _EXPLORERS_BY_CELL.setdefault(cell, []).append(explorer)


def keep_open(explorer: Any) -> None:
    """Note that the running cell displays this explorer."""
    if explorer in _TO_CLOSE:
        _TO_CLOSE.remove(explorer)
        register_with_cell(explorer)
        explorer.resume()


def is_headless() -> bool:
    """Whether a program such as nbconvert runs the notebook, so that no browser will ever talk to this kernel."""
    is_voila = os.environ.get("SERVER_SOFTWARE", "").startswith("voila")
    return _cell_request().get("content", {}).get("allow_stdin") is False and not is_voila


def running_loop() -> asyncio.AbstractEventLoop | None:
    """The event loop that is handling this message or cell, if there is one."""
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


def run_on_main_thread(task: Iterator[Any]) -> None:
    """Run a generator between the user's cells, where matplotlib and HoloViews are safe. It pauses at each yield."""
    if _kernel():
        _TASKS.append(task)
        _kernel().io_loop.add_callback(_step_and_reschedule)
    else:
        for _ in task:
            pass


def run_pending_task() -> None:
    """Advance a task by one step, if this is the main thread. A cell that waits for a task must call this."""
    if threading.current_thread() is threading.main_thread():
        with suppress(IndexError, StopIteration):
            task = _TASKS.popleft()
            next(task)
            _TASKS.append(task)


def _step_and_reschedule() -> None:
    try:
        run_pending_task()
    finally:
        if _TASKS:
            _kernel().io_loop.call_later(_PAUSE_SECONDS, _step_and_reschedule)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let the interrupt button end this part of a task. Between cells a kernel ignores that button."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler) if _kernel() else None
    try:
        yield
    finally:
        if earlier is not None:
            signal.signal(signal.SIGINT, earlier)
