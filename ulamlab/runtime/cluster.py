"""Stretches of work on a Dask cluster whose workers come, go and freeze."""

import copy
import inspect
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ..errors import UlamLabError

_GRACE = 10.0  # seconds that a stretch may be late, beyond thrice its length, before another worker is given it
_MOST_LOSSES = 8  # in a row


def check_client(client: Any) -> None:
    if client.status != "running":
        raise UlamLabError(
            f"The Dask client is {client.status}: it was closed, or its scheduler was lost. Connect again, or use "
            "set_options(client=None). The same call then resumes from its checkpoint."
        )


def _threads_at_work(client: Any) -> dict[str, int]:
    """By worker, without those that are paused or retiring, which would leave a stretch lying."""
    every = {"n_workers": -1} if "n_workers" in inspect.signature(client.scheduler_info).parameters else {}
    workers = client.scheduler_info(**every)["workers"]
    return {address: worker["nthreads"] for address, worker in workers.items() if worker["status"] == "running"}


@dataclass
class _Parcel:
    """So that Dask takes its content as one value."""

    content: Any


def _stretch_copy(stretch: Callable[..., Any], parcel: _Parcel, seconds: float) -> _Parcel:
    return _Parcel(stretch(copy.deepcopy(parcel.content), seconds))  # a task must not change its input


@dataclass
class _Task:
    seconds: float
    worker: str | None  # None until there is one
    began: float = field(default_factory=time.monotonic)
    remote: Any = None
    given_up: bool = False


class Cluster:
    """Works on copies, so a stretch can be dropped or given out twice. No call of it waits for the network."""

    def __init__(self, client: Any) -> None:
        check_client(client)
        self._client, self._tasks = client, dict[Future[Any], _Task]()
        self._threads: dict[str, int] = _threads_at_work(client)  # by worker
        self._closed, self._overhead, self._losses = threading.Event(), 0.0, 0
        threading.Thread(target=self._watch_workers, daemon=True).start()

    def _watch_workers(self) -> None:
        while not self._closed.wait(0.5):
            with suppress(Exception):  # a lost scheduler is reported by `slots`
                self._threads = _threads_at_work(self._client)

    def _healthy(self) -> dict[str, int]:
        frozen = {task.worker for future, task in self._tasks.items() if task.given_up and not future.done()}
        return {worker: threads for worker, threads in self._threads.items() if worker not in frozen}

    def slots(self) -> int:
        """How many stretches to have out. Some wait, which is what makes an adaptive cluster grow."""
        check_client(self._client)
        threads = sum(self._healthy().values())
        return threads + (threads + 1) // 2 or 1

    def submit(self, stretch: Callable[..., Any], team: Any, seconds: float) -> Future[Any]:
        self._tasks = {future: task for future, task in self._tasks.items() if not future.done()}
        healthy, load = self._healthy(), Counter(task.worker for task in self._tasks.values())
        task = _Task(seconds, min(healthy, key=lambda worker: (load[worker] + 1) / healthy[worker], default=None))
        future = Future[Any]()
        self._tasks[future] = task
        threading.Thread(target=self._send, args=(future, task, stretch, team), daemon=True).start()
        return future

    def _send(self, future: Future[Any], task: _Task, stretch: Callable[..., Any], team: Any) -> None:
        """The future's result is None if the stretch is to be given out again."""
        client = self._client
        try:
            if task.worker is None:  # any task will call for a worker, and wait for it
                task.remote = client.submit(int, pure=False)
                task.remote.result()
                self._threads = _threads_at_work(client)
                return future.set_result(None)
            (parcel,) = client.scatter([_Parcel(team)], workers=[task.worker], hash=False, direct=False)
            where = {"workers": [task.worker], "allow_other_workers": True}
            task.remote = client.submit(_stretch_copy, stretch, parcel, task.seconds, pure=False, **where)
            back = task.remote.result().content
            if not task.given_up:
                self._overhead, self._losses = max(self._overhead, time.monotonic() - task.began - 3 * task.seconds), 0
            future.set_result(back)
        except UlamLabError as error:
            future.set_exception(error)
        except (Exception, CancelledError) as error:
            self._closed.wait(1)  # until it is known whether the worker or the scheduler has gone
            self._losses += 1
            failure = UlamLabError(
                f"The cluster failed ({type(error).__name__}: {error}). Check that its workers have this version of "
                "ulamlab and enough memory. The same call then resumes from its checkpoint."
            )
            if self._losses >= _MOST_LOSSES * max(len(self._threads), 1) or self._is_fault(error, task):
                future.set_exception(failure)
            else:
                future.set_result(None)

    def _is_fault(self, error: BaseException, task: _Task) -> bool:
        """Whether the task itself failed, rather than its worker or the scheduler going away."""
        gone = task.worker not in self._threads or self._client.status != "running"
        return not gone and not isinstance(error, CancelledError | OSError)

    def give_up(self, future: Future[Any]) -> bool:
        """Whether this stretch is so late that another worker should have it. Its own gets no more until it answers."""
        task = self._tasks.get(future)
        if task and task.worker and self._healthy().keys() - {task.worker}:
            task.given_up = (
                task.worker not in self._threads
                or time.monotonic() - task.began > 3 * task.seconds + 2 * self._overhead + _GRACE
            )
        return bool(task and task.given_up)

    def close(self) -> None:
        self._closed.set()
        remotes = [task.remote for future, task in self._tasks.items() if task.remote is not None and not future.done()]

        def cancel() -> None:
            with suppress(Exception):
                self._client.cancel(remotes)

        threading.Thread(target=cancel, daemon=True).start()
