"""Where a user's function runs: on a thread of its own if it makes views, and otherwise between the user's cells."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from ..errors import UlamLabError
from ..runtime import reach
from ..runtime.observer import Cancelled, drafting, stop_if_cancelled
from ..views import View
from .engine.capture_output import hearing
from .engine.error_messages import described, whereabouts
from .engine.unscheduled import on_a_thread
from .engine.work import Call
from .page import notebook, user_figures

MOST_VIEWS = 6
LATE = 3.0  # seconds, after which the status line says where a call has got to
_AT_ONCE = 2  # calls, and as many drafts. So one that hangs leaves the explorer alive, and slow ones do not pile up.
_MOST_PRINTED = 20_000  # characters, of which the last are kept
_LOOK = 0.02  # seconds between two looks at whether a call is still wanted


def views_in(value: Any) -> list[View]:
    parts = list(value) if isinstance(value, list | tuple) else [value]
    if not any(isinstance(part, View) for part in parts):
        return []
    if len(parts) > MOST_VIEWS or not all(isinstance(part, View) for part in parts):
        raise UlamLabError(f"The function returned {value!r:.60}. Return a View, or a list of up to {MOST_VIEWS}.")
    return parts


class Caller:
    """Makes the calls of one function, and notes on each what it has printed, warned of and drawn."""

    def __init__(self, function: Callable[..., Any], takes_rough: bool, on_interrupt: Callable[[], None]) -> None:
        self._on_interrupt = on_interrupt
        self._function = function
        self._draws = reach.draws(function)
        self.makes_views = not self._draws and (takes_rough or reach.makes_views(function))
        self._slots = {rough: threading.Semaphore(_AT_ONCE) for rough in (False, True)}
        self._threads: dict[Call, int] = {}  # of the calls that have begun and not ended

    def __call__(self, call: Call, *, render: bool = True) -> Any:
        if threading.current_thread() is threading.main_thread():
            return self._run(call, True, render)
        if self.makes_views:
            value = self._awaited(call, self._on_its_own_thread(call))
            if views_in(value):
                return value
            self._draws = True
            self.makes_views = False
        return self._awaited(call, self._between_cells(call, render))

    def _on_its_own_thread(self, call: Call) -> Future[Any]:
        def run() -> Any:
            try:
                return self._run(call, False, False)
            finally:
                slots.release()

        slots = self._slots[drafting()]
        since = time.monotonic()
        while not slots.acquire(timeout=_LOOK):
            stop_if_cancelled()
            if time.monotonic() > since + LATE / 3:
                earlier = "".join(whereabouts(thread) for thread in list(self._threads.values())[:1])
                call.delay = (
                    f"This waits for {_AT_ONCE} earlier calls of the function, which cannot be stopped from outside."
                    f"{earlier} If they never end, restart the kernel."
                )
        call.delay = ""
        return on_a_thread(run)

    def _between_cells(self, call: Call, render: bool) -> Future[Any]:
        def task() -> Iterator[None]:
            if future.set_running_or_notify_cancel():
                try:
                    with _interruptible():
                        future.set_result(context.run(self._run, call, True, render))
                except KeyboardInterrupt:
                    self._on_interrupt()
                    future.set_exception(Cancelled())
                    if notebook.is_waited_for():
                        raise
                except BaseException as error:
                    future.set_exception(error)
            yield from ()

        future: Future[Any] = Future()
        context = copy_context()
        notebook.when_the_cells_rest(task())
        return future

    def _awaited(self, call: Call, future: Future[Any]) -> Any:
        since = time.monotonic()
        try:
            while not wait([future], _LOOK).done:
                thread = self._threads.get(call)
                blocks = thread == threading.main_thread().ident
                if not blocks:  # or else no other call could start, and this one's picture is better than none
                    stop_if_cancelled()
                since = since if thread else time.monotonic()
                if thread and (seconds := time.monotonic() - since) > LATE and not call.progress:
                    cure = "Interrupt the kernel to end it" if blocks else "Stop, or another value, gives it up"
                    call.delay = f"The function has been running for {seconds:.0f} s.{whereabouts(thread)} {cure}."
                elif thread:
                    call.delay = ""
        finally:
            future.cancel()
        return future.result()

    def _run(self, call: Call, between_cells: bool, render: bool) -> Any:
        def printed(text: str) -> None:
            call.printed = (call.printed + text)[-_MOST_PRINTED:]

        def warned(text: str) -> None:
            if "non-interactive, and thus cannot be shown" not in text and text not in call.notices:
                call.notices.append(text)

        call.printed = ""
        # Python warns only once of each line, and then the next picture would seem to be in order.
        getattr(self._function, "__globals__", {}).pop("__warningregistry__", None)
        self._threads[call] = threading.get_ident()
        try:
            with hearing(printed, warned):
                return self._drawn(call, render) if between_cells else call.run()
        finally:
            self._threads.pop(call, None)

    def _drawn(self, call: Call, render: bool) -> Any:
        value, drawn, outputs = user_figures.caught(call.run)
        is_of_views = bool(views_in(value))
        self._draws |= bool(drawn or outputs) or not is_of_views
        self.makes_views = not self._draws
        call.drawn = [] if is_of_views else drawn
        if len(call.drawn) > MOST_VIEWS:
            call.notices.append(f"The function drew {len(drawn)} figures, and the first {MOST_VIEWS} are shown.")
        if render:
            try:
                call.drawings = [user_figures.rendered(one) for one in call.drawn[:MOST_VIEWS]]
            except Exception as error:
                reason = described(error).removeprefix("Unexpected ")
                raise UlamLabError(f"The function's figure cannot be drawn. {reason}") from None
            if not (value is None or is_of_views or user_figures.drawings_in(value)):
                outputs.append(user_figures.as_output(value))
            for output in outputs:
                if output["data"].keys() == {"text/plain"}:
                    print(output["data"]["text/plain"])
                elif output["data"]:
                    call.outputs.append({"output_type": "display_data", **output})
        return value


@contextmanager
def _interruptible() -> Iterator[None]:
    """Between cells a kernel ignores its interrupt button."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)
