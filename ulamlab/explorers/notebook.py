"""An explorer's life in a notebook cell."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

import anywidget
import traitlets
from bokeh.resources import Resources
from IPython import get_ipython

_CLOSERS: dict[str, list[Callable[[], None]]] = {}  # by cell
_FOR_THE_MAIN_THREAD: deque[Callable[[], None]] = deque()


def _text(name: str) -> Any:
    return traitlets.Unicode(files(__package__).joinpath(name).read_text(encoding="utf-8")).tag(sync=True)


@cache
def _bokeh() -> str:
    return "\n".join(Resources("inline", components=["bokeh"]).js_raw)


class Page(anywidget.AnyWidget):
    """Brings the styles and Bokeh's script, and keeps the picture that a saved notebook shows without a kernel."""

    _esm, _css = _text("page.js"), _text("style.css")
    bokeh = traitlets.Unicode().tag(sync=True)
    root = traitlets.Unicode().tag(sync=True)  # the model of the whole explorer
    still = traitlets.Unicode().tag(sync=True)  # marks the output that holds the picture

    def __init__(self) -> None:
        super().__init__(bokeh=_bokeh(), layout={"display": "none"})
        self.still = self.model_id


def _kernel() -> Any:
    return getattr(get_ipython(), "kernel", None)


def _request() -> dict[str, Any]:
    """The message that asked for the running cell. It is empty outside a kernel."""
    return _kernel().get_parent() if _kernel() else {}


@cache
def _watch_cells() -> None:
    def close_earlier(cell: Any) -> None:
        for close in _CLOSERS.pop(cell.cell_id or cell.raw_cell, []):
            close()

    get_ipython().events.register("pre_run_cell", close_earlier)


def when_the_cell_runs_again(close: Callable[[], None]) -> None:
    if request := _request():
        _watch_cells()
        cell = request.get("metadata", {}).get("cellId") or request["content"].get("code")
        _CLOSERS.setdefault(cell, []).append(close)


def is_unattended() -> bool:
    """Whether a program runs the notebook, such as nbconvert. It takes no output once the cell has ended."""
    return _request().get("content", {}).get("allow_stdin") is False


def between_cells(task: Callable[[], None]) -> None:
    """Run a task that uses matplotlib, whose settings and parser belong to the thread of the user's cells."""
    if _kernel() is None or threading.current_thread() is threading.main_thread():
        return task()
    _FOR_THE_MAIN_THREAD.append(task)
    _kernel().io_loop.add_callback(run_waiting_tasks)


def run_waiting_tasks() -> None:
    with suppress(IndexError):
        while threading.current_thread() is threading.main_thread():
            _FOR_THE_MAIN_THREAD.popleft()()
