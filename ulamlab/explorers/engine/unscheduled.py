"""Work that does not follow the hand: a film's frames, and the calls of a user's function."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import Any

from ...errors import UlamLabError
from .runner import Panel
from .work import Call, NotReadyYet, Settings, State, Step, Work


def finished(panel: Panel, settings: Settings, earlier: Work | None) -> Work:
    """A panel's sharp picture at any settings, made on this thread. It reuses the calls of an earlier one."""

    def obtain(work: Work, step: Step, new: Call) -> Call | None:
        key = new.key
        call = work.wanted.get(key) or (earlier and earlier.wanted.get(key)) or new
        if call is new:
            try:
                call.end(State.DONE, call.run())
            except UlamLabError:
                if step.optional:
                    return None
                raise
        work.wanted[key] = call
        return call

    work = Work(settings, False, obtain)
    try:
        work.view = panel.function(work)
    except NotReadyYet:
        raise UlamLabError("This plot has no picture as things stand.") from None
    finally:
        earlier = None  # or each picture would hold all those before it
    return work


def on_a_thread(function: Callable[[], Any]) -> Future[Any]:
    """Under the present watcher. Unlike a pool's thread, one that hangs does not keep the process from ending."""

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()
    threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    return future
