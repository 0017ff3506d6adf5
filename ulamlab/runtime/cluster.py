"""Run chunks on a Dask cluster whose workers may come, go and freeze."""

import copy
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ..errors import UlamLabError

_GRACE = 10.0  # a chunk goes to another worker once it has taken three times its length plus these seconds
_MAX_LOSSES = 8  # the run fails once this many chunks for each worker have been lost in a row


def check_client(client: Any) -> None:
    if client.status != "running":
        raise UlamLabError(
            f"The Dask client is {client.status}: it was closed, or its scheduler was lost. Connect again, or use "
            "set_options(client=None). The same call then resumes from its checkpoint."
        )


def _threads_by_worker(client: Any) -> dict[str, int]:
    """Paused and retiring workers are left out, since they would not start a chunk."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    return {address: worker["nthreads"] for address, worker in workers.items() if worker["status"] == "running"}


@dataclass
class _Payload:
    """Makes Dask treat a list as one value."""

    content: Any


def _run_chunk_on_copy(run_chunk: Callable[..., Any], payload: _Payload, seconds: float) -> _Payload:
    return _Payload(run_chunk(copy.deepcopy(payload.content), seconds))  # a Dask task must not change its input


@dataclass
class _Task:
    """A chunk that has been sent to the cluster, and is meant to take `seconds`."""

    seconds: float
    worker: str | None  # None if the cluster has no worker yet
    began: float = field(default_factory=time.monotonic)
    dask_future: Any = None
    abandoned: bool = False


class ClusterExecutor:
    """Runs chunks on Dask, on copies of the units, so that a chunk can be dropped or submitted twice.

    Only the constructor makes its caller wait for Dask.
    """

    def __init__(self, client: Any) -> None:
        check_client(client)
        self._client = client
        self._tasks: dict[Future[Any], _Task] = {}
        self._threads = _threads_by_worker(client)
        self._closed = threading.Event()
        self._overhead = 0.0  # the longest delay of a chunk so far, in seconds
        self._losses = 0
        threading.Thread(target=self._poll_workers, daemon=True).start()

    def _poll_workers(self) -> None:
        """Keep the list of workers up to date until the executor is closed, and then cancel the unfinished tasks."""
        while not self._closed.wait(0.5):
            with suppress(Exception):  # `slots` reports a lost scheduler
                self._threads = _threads_by_worker(self._client)
        unfinished = [task.dask_future for future, task in self._tasks.items() if not future.done()]
        with suppress(Exception):
            self._client.cancel([future for future in unfinished if future is not None])

    def _healthy(self) -> dict[str, int]:
        """The number of threads of each worker, without the workers that have not returned an abandoned chunk."""
        frozen = {task.worker for future, task in self._tasks.items() if task.abandoned and not future.done()}
        return {worker: threads for worker, threads in self._threads.items() if worker not in frozen}

    def slots(self) -> int:
        """How many chunks to keep submitted. A third of them wait, which makes an adaptive cluster grow."""
        check_client(self._client)
        threads = sum(self._healthy().values())
        return threads + (threads + 1) // 2 or 1

    def submit(self, run_chunk: Callable[..., Any], batch: Any, seconds: float) -> Future[Any]:
        """Send a chunk to the least loaded worker. The future's result is None if it must be submitted again."""
        self._tasks = {future: task for future, task in self._tasks.items() if not future.done()}
        healthy = self._healthy()
        load = Counter(task.worker for task in self._tasks.values())
        task = _Task(seconds, min(healthy, key=lambda worker: (load[worker] + 1) / healthy[worker], default=None))
        future = Future[Any]()
        self._tasks[future] = task
        threading.Thread(target=self._run_task, args=(future, task, run_chunk, batch), daemon=True).start()
        return future

    def _run_task(self, future: Future[Any], task: _Task, run_chunk: Callable[..., Any], batch: Any) -> None:
        """On a thread of its own: run the chunk on the cluster, and put the outcome in `future`."""
        client = self._client
        try:
            if task.worker is None:  # A trivial task makes the cluster start a worker, and waits for it.
                task.dask_future = client.submit(int, pure=False)
                task.dask_future.result()
                self._threads = _threads_by_worker(client)
                return future.set_result(None)
            (payload,) = client.scatter([_Payload(batch)], workers=[task.worker], hash=False, direct=False)
            options = {"workers": [task.worker], "allow_other_workers": True, "pure": False}
            task.dask_future = client.submit(_run_chunk_on_copy, run_chunk, payload, task.seconds, **options)
            advanced = task.dask_future.result().content
            if not task.abandoned:
                self._overhead = max(self._overhead, time.monotonic() - task.began - 3 * task.seconds)
                self._losses = 0
            future.set_result(advanced)
        except UlamLabError as error:
            future.set_exception(error)
        except Exception as error:
            self._closed.wait(1)  # until it is known whether the worker or the scheduler has gone
            self._losses += 1
            is_gone = task.worker not in self._threads or client.status != "running"
            is_lost = is_gone or isinstance(error, CancelledError | OSError)  # and the task itself did not fail
            if is_lost and self._losses < _MAX_LOSSES * max(len(self._threads), 1):
                return future.set_result(None)
            message = (
                f"The cluster failed ({type(error).__name__}: {error}). Check that its workers have this version of "
                "ulamlab and enough memory. The same call then resumes from its checkpoint."
            )
            future.set_exception(UlamLabError(message))

    def abandon_if_late(self, future: Future[Any]) -> bool:
        """Whether the chunk is so late that another worker should run it. Its worker gets no more until it answers."""
        task = self._tasks.get(future)
        if task and task.worker and self._healthy().keys() - {task.worker}:
            is_late = time.monotonic() - task.began > 3 * task.seconds + 2 * self._overhead + _GRACE
            task.abandoned = is_late or task.worker not in self._threads
        return bool(task and task.abandoned)

    def close(self) -> None:
        self._closed.set()
