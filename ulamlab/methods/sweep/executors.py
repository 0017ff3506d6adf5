"""Run the points of a sweep on threads, on the caller's thread, or on a Dask cluster.

Each way is a generator that appends outcomes to `finished`, and yields often so that the caller can show progress.
Closing the generator cancels the points under way.
"""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

from ...errors import UlamLabError, UlamLabWarning
from ...runtime import loop, user_code
from ...runtime.cluster import check_client
from ...runtime.observer import OBSERVER, Cancelled
from ...runtime.options import OPTIONS, SINGLE_CORE
from .parameter_grid import ParameterGrid
from .points import GLOBAL_GENERATOR_WARNING, Evaluator, Outcome, global_generator_state

Finished = deque[tuple[int, Outcome | BaseException]]  # each finished point, with its outcome or its exception
Polls = Generator[None, None, None]  # yields whenever the caller may look at the finished points
_POLL_SECONDS = 0.05
_CANCEL_SECONDS = 0.5  # how long the points under way may still take when the sweep ends early


def run_points(function: Callable[..., Any], grid: ParameterGrid, finished: Finished) -> Polls:
    """Choose where the points run, and return the generator that runs them."""
    if not user_code.may_plot(function):
        return (_on_cluster if loop.dask_client() else _on_threads)(function, grid, finished)
    # pyplot has one current figure for all threads, so a function that plots stays on the caller's thread.
    observer = OBSERVER.get()
    evaluator = Evaluator(function, observer.cancelled if observer else threading.Event(), SINGLE_CORE.get())
    return _in_sequence(evaluator, grid, grid.coarse_to_fine(), finished)


def _in_sequence(evaluator: Evaluator, grid: ParameterGrid, points: Iterator[int], finished: Finished) -> Polls:
    """Run the points one after another on this thread, until one raises an exception."""
    for point in points:
        try:
            if evaluator.cancelled.is_set():
                raise Cancelled
            finished.append((point, evaluator(grid.arguments(point))))
        except BaseException as error:
            finished.append((point, error))
            return
        yield


def _on_threads(function: Callable[..., Any], grid: ParameterGrid, finished: Finished) -> Polls:
    """Run the points on threads. They share one iterator, since a future for each point would cost far more."""
    points = grid.coarse_to_fine()
    cancelled = threading.Event()
    threads = min(loop.worker_count(), grid.size)
    executor = ThreadPoolExecutor(threads, "ulamlab sweep")
    futures: list[Future[Any]] = []
    try:
        for _ in range(threads):
            sequence = _in_sequence(Evaluator(function, cancelled), grid, points, finished)
            futures.append(executor.submit(any, sequence))  # `any` runs the generator to its end
        while wait(futures, _POLL_SECONDS).not_done:
            yield
    finally:
        cancelled.set()
        executor.shutdown(wait=False)
        wait(futures, _CANCEL_SECONDS)


def _on_cluster(function: Callable[..., Any], grid: ParameterGrid, finished: Finished) -> Polls:
    """Run the points on Dask. Only a few are submitted at a time, so a long sweep takes no more memory for them."""
    client = loop.dask_client()
    max_running = 2 * loop.worker_count()
    executor = client.get_executor(pure=False)
    points = grid.coarse_to_fine()
    sweep_id = uuid.uuid4().hex
    options = {"cache": OPTIONS.cache, "cache_limit": OPTIONS.cache_limit}
    running: dict[Future[Outcome], int] = {}

    def cancel() -> None:
        with suppress(Exception):
            executor.shutdown(wait=False)
            client.run(_cancel_on_worker, sweep_id)

    try:
        while True:
            check_client(client)
            for point in islice(points, max_running - len(running)):
                task = _RemotePoint(sweep_id, options, function, grid.arguments(point))
                running[executor.submit(task.run)] = point
            if not running:
                return
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                finished.append((running.pop(future), _outcome(future)))
            yield
    finally:
        finished.extend((point, _outcome(future)) for future, point in running.items() if future.done())
        if running:
            thread = threading.Thread(target=cancel, daemon=True)  # it blocks if the scheduler is lost
            thread.start()
            thread.join(_CANCEL_SECONDS)


def _outcome(future: Future[Outcome]) -> Outcome | BaseException:
    try:
        return future.exception() or future.result()
    except CancelledError:
        return UlamLabError(
            "The cluster dropped a point: its scheduler was lost, or its client was closed or restarted. "
            "Connect again, or use set_options(client=None)."
        )


@dataclass(eq=False)
class _RemotePoint:
    """One point, as a task for a Dask worker.

    Dask does not look inside a bound method, so the user's lists and tuples reach the worker unchanged.
    """

    sweep_id: str
    options: dict[str, Any]
    function: Callable[..., Any]
    arguments: dict[str, Any]

    def run(self) -> Outcome:
        vars(OPTIONS).update(self.options)
        cancelled = _cancel_event(self.sweep_id)
        state = global_generator_state()
        outcome = Outcome({}, "The sweep ended before this point.", [])
        if not cancelled.is_set():
            with suppress(Cancelled):
                outcome = Evaluator(self.function, cancelled)(self.arguments)
        if global_generator_state() != state:
            outcome.warnings.append(UlamLabWarning(GLOBAL_GENERATOR_WARNING))
        return outcome


@lru_cache(256)
def _cancel_event(sweep_id: str) -> threading.Event:
    """The event that all points of one sweep share on a worker."""
    return threading.Event()


def _cancel_on_worker(sweep_id: str) -> None:
    _cancel_event(sweep_id).set()
