"""Run the points of a sweep on threads or on a Dask cluster. A crew appends each outcome to `finished`."""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import Context
from functools import lru_cache
from itertools import islice
from typing import Any

from ...errors import UlamLabError
from ...runtime import loop
from ...runtime.cluster import check_client
from ...runtime.observer import WATCHER, Cancelled, drafting
from ...runtime.options import ALONE, OPTIONS
from .parameter_grid import Plan
from .points import Outcome, caller, global_generator_watched

Finished = deque[tuple[int, Outcome | BaseException]]
_TICK = 0.05  # seconds between two looks at the points
_PARTING = 0.5  # seconds for which points under way may still finish, when the sweep is ended


class _Crew:
    def __init__(self, function: Callable[..., Any], plan: Plan, finished: Finished) -> None:
        self.drew_globally: list[bool] = []
        self._function = function
        self._plan = plan
        self._finished = finished
        self._points = plan.coarse_to_fine()


class Threads(_Crew):
    """Each takes the next point by itself, so that a point costs no message between threads."""

    def __init__(self, function: Callable[..., Any], plan: Plan, finished: Finished) -> None:
        super().__init__(function, plan, finished)
        self._cancelled = threading.Event()
        self._ended: list[Future[None]] = []

    @contextmanager
    def at_work(self) -> Iterator[None]:
        with global_generator_watched(self.drew_globally):
            try:
                for _ in range(min(loop.worker_count(), self._plan.size)):
                    self._ended.append(Future())
                    arguments = self._work, drafting(), self._ended[-1]
                    threading.Thread(target=Context().run, args=arguments, daemon=True, name="ulamlab sweep").start()
                yield
            finally:
                self._cancelled.set()
                wait(self._ended, _PARTING)

    def _work(self, draft: bool, ended: Future[None]) -> None:
        call = caller(self._function, self._cancelled, draft)
        for point in self._points:
            if self._cancelled.is_set():
                break
            try:
                self._finished.append((point, call(self._plan.arguments(point))))
            except BaseException as error:
                if not self._cancelled.is_set():
                    self._finished.append((point, error))
                    self._cancelled.set()
        ended.set_result(None)

    def is_done(self) -> bool:
        """Waits a moment first."""
        return not wait(self._ended, _TICK).not_done


class Caller(_Crew):
    """The caller's own thread, a point at a time, for a function that draws. pyplot has one current figure for all."""

    def __init__(self, function: Callable[..., Any], plan: Plan, finished: Finished) -> None:
        super().__init__(function, plan, finished)
        self._context = Context()
        watcher = WATCHER.get()
        self._call = self._context.run(
            caller, function, watcher.cancelled if watcher else threading.Event(), drafting()
        )
        self._context.run(ALONE.set, ALONE.get())  # since no other point runs beside it

    def at_work(self) -> AbstractContextManager[None]:
        return global_generator_watched(self.drew_globally)

    def is_done(self) -> bool:
        point = next(self._points, None)
        if point is not None:
            try:
                self._finished.append((point, self._context.run(self._call, self._plan.arguments(point))))
            except Exception as error:
                self._finished.append((point, error))
        return point is None


class Workers(_Crew):
    """Only a few points are given out at a time, so that a long sweep takes no more memory than a short one."""

    def __init__(self, function: Callable[..., Any], plan: Plan, finished: Finished) -> None:
        super().__init__(function, plan, finished)
        self._client = loop.cluster()
        self._slots = 2 * loop.worker_count()
        self._pool = self._client.get_executor(pure=False)
        self._running: dict[Future[Any], int] = {}
        self._name = uuid.uuid4().hex

    def is_done(self) -> bool:
        check_client(self._client)
        options = {"cache": OPTIONS.cache, "cache_limit": OPTIONS.cache_limit}
        for point in islice(self._points, self._slots - len(self._running)):
            parcel = _Parcel(self._name, options, self._function, self._plan.arguments(point))
            self._running[self._pool.submit(parcel.run)] = point
        if not self._running:
            return True
        wait(self._running, _TICK, FIRST_COMPLETED)
        self._collect()
        return False

    def _collect(self) -> None:
        for future in [future for future in self._running if future.done()]:
            outcome: Outcome | BaseException
            try:
                outcome, drew = future.result()
                self.drew_globally += [True] * drew
            except CancelledError:
                outcome = UlamLabError(
                    "The cluster dropped a point: its scheduler was lost, or its client was closed or restarted. "
                    "Connect again, or use set_options(client=None)."
                )
            except Exception as error:
                outcome = error
            self._finished.append((self._running.pop(future), outcome))

    @contextmanager
    def at_work(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._collect()
            if self._running:
                messenger = threading.Thread(target=self._call_off, daemon=True)  # a lost scheduler would hold it
                messenger.start()
                messenger.join(_PARTING)

    def _call_off(self) -> None:
        with suppress(Exception):
            self._pool.shutdown(wait=False)
            self._client.run(_cancel, self._name)


class _Parcel:
    """A point for a worker. Dask does not look into it, so a user's lists and tuples arrive as they are."""

    def __init__(self, sweep: str, options: dict[str, Any], function: Callable[..., Any], arguments: Any) -> None:
        self.sweep = sweep
        self.options = options
        self.function = function
        self.arguments = arguments

    def run(self) -> tuple[Outcome, bool]:
        vars(OPTIONS).update(self.options)
        cancelled = _cancelled(self.sweep)
        outcome = Outcome({}, "The sweep was ended.", [])
        drew: list[bool] = []
        with global_generator_watched(drew), suppress(Cancelled):
            if not cancelled.is_set():
                outcome = Context().run(lambda: caller(self.function, cancelled, False)(self.arguments))
        return outcome, any(drew)


@lru_cache(256)
def _cancelled(sweep: str) -> threading.Event:
    """On a worker: the signal that ends the points of this sweep."""
    return threading.Event()


def _cancel(sweep: str) -> None:
    _cancelled(sweep).set()
