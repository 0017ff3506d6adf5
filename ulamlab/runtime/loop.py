"""The chunk loop: a compiled stretch of a fraction of a second, then Python.

Work is cut into *units* that do not depend on each other. A controller thread hands them to a pool
of threads or to a Dask cluster, one stretch at a time. The caller's thread only waits and shows
progress, so Ctrl-C can never land in the middle of an update.
"""

import contextvars
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from typing import Any, Generic, Protocol, TypeVar

from ..errors import UlamLabError
from .cache import Entry
from .options import OPTIONS, thread_count
from .progress import WATCHER, Cancelled, Progress, drafting

ROTATION = 32  # units that take turns; the others wait, and hold no memory yet
_FIRST_CHECKPOINT, _CHECKPOINT_EVERY = 3.0, 60.0
R = TypeVar("R")


class Unit(Protocol):
    @property
    def left(self) -> float:
        """The work still to do, in map steps. Zero exactly when the unit is finished."""

    def advance(self, work: int) -> None:
        """Do about this much of it. The result must not depend on how the work is cut."""


class Job(Generic[R]):
    """Units of work, and how they make a result."""

    label: str
    units: Sequence[Any]

    def partners(self, unit: Any, waiting: Sequence[Any]) -> Iterator[int]:
        """The places in `waiting` of units that would go faster as further arguments of `unit.advance`."""
        return iter(())

    def receive(self, unit: Any) -> None:
        """Take from a unit that is back from a cluster whatever need not travel again."""

    def gather(self) -> tuple[R, int]:
        """The result so far, and the least amount (of steps, say) that a run may ask for to resume from it."""
        raise NotImplementedError

    def present(self, gathered: R) -> Any:
        """What a watcher is shown of the result so far."""
        return gathered


def cluster() -> Any:
    """The Dask client on which to run orbits, if there is one."""
    return None if drafting() else OPTIONS.client


def worker_count() -> int:
    if cluster() is None:
        return thread_count()
    try:
        return max(1, sum(OPTIONS.client.nthreads().values()))
    except Exception as error:
        raise UlamLabError(
            f"The Dask scheduler cannot be reached ({error}). Connect again, or use set_options(client=None)."
        ) from None


def budgets(first: int = 2**16) -> Iterator[int]:
    """Amounts of work that grow or shrink until each takes some hundredths of a second."""
    work = first
    while True:
        began = time.monotonic()
        yield work
        took = time.monotonic() - began
        work = min(4 * work, 2**40) if took < 0.008 else max(work // 2, 1) if took > 0.1 else work


def _stretch(team: list[Unit], seconds: float) -> list[Unit]:
    deadline = time.monotonic() + seconds
    for work in budgets():
        team[0].advance(work, *team[1:])
        if not all(unit.left for unit in team) or time.monotonic() > deadline:
            break
    return team


class _Controller(Generic[R]):
    def __init__(self, job: Job[R], entry: Entry) -> None:
        self.job, self.entry, self.client, self.workers = job, entry, cluster(), worker_count()
        self.units = job.units = list(job.units)
        self.left = [unit.left for unit in self.units]
        self.stop, self.ended = threading.Event(), threading.Event()
        self.outcome: Future[R] = Future()
        self.began = time.monotonic()

    def __call__(self) -> None:
        try:
            pool = self.client.get_executor(pure=False) if self.client else ThreadPoolExecutor(self.workers)
            try:
                self.outcome.set_result(self._run(pool))
            finally:
                pool.shutdown(wait=False)
        except BaseException as error:
            self.outcome.set_exception(error)
        finally:
            self.ended.set()

    def _run(self, pool: Executor) -> R:
        watcher = WATCHER.get()
        preview = watcher.preview if watcher else None
        queue = deque(i for i, left in enumerate(self.left) if left)
        next_preview, next_checkpoint = 0.15 if preview else float("inf"), _FIRST_CHECKPOINT
        if self.client:
            next_checkpoint = _CHECKPOINT_EVERY
        while True:
            self._work(pool, queue, until=max(min(next_preview, next_checkpoint), self._elapsed() + 0.1))
            now = self._elapsed()
            finished = not any(self.left)
            if self.stop.is_set() and watcher and watcher.superseded and now < _FIRST_CHECKPOINT and not finished:
                raise Cancelled
            result, amount = self.job.gather()
            if finished or self.stop.is_set():
                self.entry.store(result, amount, finished=finished)
                return result
            # Pauses come ever more rarely, and never take more than a small share of the time.
            if preview and now >= next_preview:
                with suppress(Cancelled):  # the caller's thread hears of it too, and stops this one
                    preview(self.job.present(result))
                next_preview = now + max(min(now + 0.3, 1.5), 8 * (self._elapsed() - now))
            if now >= next_checkpoint:
                self.entry.store(result, amount, finished=False)
                next_checkpoint = now + max(min(2 * now, _CHECKPOINT_EVERY), 30 * (self._elapsed() - now))
            del result

    def _elapsed(self) -> float:
        return time.monotonic() - self.began

    def _work(self, pool: Executor, queue: deque[int], until: float) -> None:
        """Keep every worker busy until that time, and return with all units at rest."""
        running: dict[Future[list[Unit]], list[int]] = {}
        while True:
            while queue and len(running) < self.workers and self._elapsed() < until and not self.stop.is_set():
                longest = min(1 + 2 * self._elapsed(), 20) if self.client else 0.15
                team, seconds = self._team(queue, self.workers - len(running)), min(longest, until - self._elapsed())
                running[pool.submit(_stretch, [self.units[i] for i in team], seconds)] = team
            # A cluster works on copies, so its stretches can be dropped without waiting for them.
            if not running or (self.client and self.stop.is_set()):
                return
            for future in wait(running, 0.1, FIRST_COMPLETED).done:
                back = self._receive(future) if self.client else future.result()
                for i, unit in zip(running.pop(future), back, strict=True):
                    self.units[i], self.left[i] = unit, unit.left
                    if self.left[i]:
                        queue.insert(ROTATION, i)
            if self.client and self.client.status != "running":
                raise UlamLabError("The Dask scheduler was lost. Connect again: the run resumes from its checkpoint.")

    def _team(self, queue: deque[int], idle: int) -> list[int]:
        """Take the next unit, with as many partners as leaves every idle worker its share."""
        first, waiting = queue.popleft(), list(islice(queue, ROTATION - 1))
        found = self.job.partners(self.units[first], [self.units[i] for i in waiting])
        partners = [waiting[place] for place in islice(found, len(queue) // idle)]
        for i in partners:
            queue.remove(i)
        return [first, *partners]

    def _receive(self, future: Future[list[Unit]]) -> list[Unit]:
        try:
            team = future.result()
        except UlamLabError:
            raise
        except Exception as error:
            raise UlamLabError(
                f"The cluster failed ({type(error).__name__}: {error}). Check that its workers have this version of "
                "ulamlab and enough memory. The run resumes from its last checkpoint."
            ) from error
        for unit in team:
            self.job.receive(unit)
        return team


def run(job: Job[R], entry: Entry | None) -> R:
    """Finish a job, with progress, checkpoints in the cache if it has an entry, and a prompt answer to Ctrl-C."""
    entry = entry or Entry(None)
    controller = _Controller(job, entry)
    total = sum(controller.left)
    thread = threading.Thread(target=contextvars.copy_context().run, args=(controller,), name="ulamlab")
    try:
        thread.start()
        with Progress(job.label, total) as progress:
            while not controller.ended.wait(0.05):
                progress.update(total - sum(controller.left))
    except BaseException:
        controller.stop.set()
        if thread.is_alive():
            entry.announce(controller.ended)  # a large checkpoint is finished in the background
            controller.ended.wait(0.02 if WATCHER.get() else 0.5)
        raise
    return controller.outcome.result()
