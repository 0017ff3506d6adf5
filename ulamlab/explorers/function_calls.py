"""Calls the function that is given to `explore`.

It starts in the *foreground*, as under `ipywidgets.interact`: the handler of a control's change calls it, inside an
Output widget. Once a call has returned only views, later calls run on a thread of their own, where Stop reaches them.
Either way the runner gets the result from `FunctionCaller.__call__`.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import ipywidgets as w
from IPython import get_ipython
from IPython.display import display

from ..errors import UlamLabError
from ..runtime.observer import OBSERVER, Cancelled, Observer, is_draft, stop_if_cancelled
from ..runtime.progress import TooLong
from ..views import View
from .engine.error_messages import describe_current_line
from .engine.unscheduled import start_thread
from .engine.work import Call
from .page import notebook, user_figures

MAX_PLOTS = 6
SLOW_CALL_SECONDS = 3.0  # After this the status line says which line a call has reached.
_MAX_THREADS = 2  # And as many for drafts. So one hung call leaves the explorer alive, and slow ones do not pile up.
_POLL_SECONDS = 0.02


def views_in(value: Any) -> list[View]:
    """The views that the function returned. It is an error to mix them with other things."""
    parts = list(value) if isinstance(value, list | tuple) else [value]
    if not any(isinstance(part, View) for part in parts):
        return []
    if len(parts) > MAX_PLOTS or not all(isinstance(part, View) for part in parts):
        raise UlamLabError(f"The function returned {value!r:.60}. Return a View, or a list of up to {MAX_PLOTS}.")
    return parts


class _ForegroundCall(NamedTuple):
    call: Call
    future: Future[Any]
    thread: int


class FunctionCaller:
    def __init__(self, output: w.Output) -> None:
        self.uses_thread = False
        self._output = output
        self._needs_foreground = False  # Some call has drawn a figure, or returned no views.
        self._foreground: _ForegroundCall | None = None  # The latest.
        self._slots = {rough: threading.Semaphore(_MAX_THREADS) for rough in (False, True)}
        self._threads: dict[Call, int] = {}  # The thread of each background call that is running.

    def foreground_call(self, call: Call) -> _ForegroundCall | None:
        """The latest foreground call, if it has these arguments."""
        latest = self._foreground
        return latest if latest and latest.call.key == call.key else None

    def call_in_foreground(self, call: Call, on_start: Callable[[], None], *, rough: bool) -> None:
        """Make the call here and now, unless it is the latest one and was not interrupted."""
        latest = self.foreground_call(call)
        if latest and not (latest.future.done() and isinstance(latest.future.exception(), Cancelled)):
            return
        future: Future[Any] = Future()
        self._foreground = _ForegroundCall(call, future, threading.get_ident())
        on_start()
        notice = (lambda _: None) if rough else lambda warning: call.notices.append(str(warning))
        token = OBSERVER.set(Observer(partial(setattr, call, "progress"), notice, draft=rough))
        try:
            future.set_result(self._run_in_output(call))
        except (Exception, SystemExit) as error:
            future.set_exception(error)
        except BaseException:
            future.set_exception(Cancelled())
            raise
        finally:
            OBSERVER.reset(token)

    def _run_in_output(self, call: Call) -> Any:
        if get_ipython() and not notebook.is_headless():  # In a script this would print control characters.
            self._output.clear_output()
        value, figures = user_figures.capture(partial(_call_in, self._output, call.run))
        has_views = bool(views_in(value))
        self._needs_foreground |= bool(figures) or not has_views
        self.uses_thread = not self._needs_foreground
        if has_views:
            return value
        if len(figures) > MAX_PLOTS:
            call.notices.append(f"The function drew {len(figures)} figures, and the first {MAX_PLOTS} are shown.")
        call.figures = [user_figures.render(figure) for figure in figures[:MAX_PLOTS]]
        if value is not None and not user_figures.figures_in(value):
            _call_in(self._output, partial(display, value))
        return value

    def __call__(self, call: Call) -> Any:
        """The call's result. This runs on a thread of the runner."""
        if foreground := self.foreground_call(call):
            return _wait_for_foreground(call, foreground)
        if not self.uses_thread:  # A newer foreground call has replaced this one.
            raise Cancelled
        self._output.outputs = ()  # They are of an earlier call.
        future = self._start_in_background(call)
        started = time.monotonic()
        while not wait([future], _POLL_SECONDS).done:
            stop_if_cancelled()
            _report_if_slow(call, started, self._threads.get(call, 0), "Stop, or another value, abandons it")
        if views_in(future.result()):
            return future.result()
        # A figure from a second thread cannot be trusted. Continue repeats the call in the foreground.
        self._needs_foreground = True
        self.uses_thread = False
        refusal: Future[Any] = Future()
        refusal.set_exception(TooLong("The function now returns no views, so it can no longer run in the background"))
        self._foreground = _ForegroundCall(call, refusal, 0)
        return refusal.result()

    def _start_in_background(self, call: Call) -> Future[Any]:
        def run() -> Any:
            self._threads[call] = threading.get_ident()
            try:
                return call.run()
            finally:
                self._threads.pop(call, None)
                slots.release()

        slots = self._slots[is_draft()]
        started = time.monotonic()
        while not slots.acquire(timeout=_POLL_SECONDS):
            stop_if_cancelled()
            if time.monotonic() > started + SLOW_CALL_SECONDS / 3:
                line = describe_current_line(next(iter(self._threads.copy().values()), 0))
                call.wait_message = (
                    f"This waits for {_MAX_THREADS} earlier calls of the function, which cannot be stopped from "
                    f"outside.{line} If they never end, restart the kernel."
                )
        call.wait_message = ""
        return start_thread(run)


def _call_in(output: w.Output, function: Callable[[], Any]) -> Any:
    """Call the function inside the Output. Exceptions are raised outside it, since it would swallow them."""
    with nullcontext() if notebook.is_headless() else output:  # Without a browser, only the cell shows what it prints.
        try:
            return function()
        except BaseException as caught:
            error = caught
    raise error


def _wait_for_foreground(call: Call, foreground: _ForegroundCall) -> Any:
    """Copy the foreground call's progress and outcome to the runner's call."""
    call.blocks_kernel = True
    started = time.monotonic()
    while not wait([foreground.future], _POLL_SECONDS).done:
        call.progress = foreground.call.progress
        _report_if_slow(call, started, foreground.thread, "Interrupt the kernel to end it")
    call.notices = foreground.call.notices
    call.figures = foreground.call.figures
    return foreground.future.result()


def _report_if_slow(call: Call, started: float, thread: int, advice: str) -> None:
    seconds = time.monotonic() - started
    message = f"The function has been running for {seconds:.0f} s."
    is_slow = seconds > SLOW_CALL_SECONDS and not call.progress
    call.wait_message = f"{message}{describe_current_line(thread)} {advice}." if is_slow else ""
