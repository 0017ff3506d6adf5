"""Work that the runner does not schedule: the frames of a movie, and the calls of a user's function."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import Any

from ...errors import UlamLabError
from .runner import Panel
from .work import Call, NotReady, Settings, State, Step, Work


def run_panel(panel: Panel, settings: Settings, reusable: dict[Any, Call]) -> Work:
    """Run a panel to its final picture on this thread. `reusable` has the finished calls of an earlier run, by key."""

    def request(work: Work, step: Step, new: Call) -> Call | None:
        key = new.key
        call = work.requested.get(key) or reusable.get(key) or new
        if call is new:
            try:
                call.end(State.DONE, call.run())
            except UlamLabError:
                if step.optional:
                    return None
                raise
        work.requested[key] = call
        return call

    work = Work(settings, False, request)
    try:
        work.view = panel.function(work)
    except NotReady:
        raise UlamLabError("This plot has no picture at these settings.") from None
    return work


def start_thread(function: Callable[[], Any]) -> Future[Any]:
    """Call the function on a daemon thread, in this context. A hung executor thread would block Python's exit."""

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    future: Future[Any] = Future()
    threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    return future
