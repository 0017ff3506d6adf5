"""The chunk loop, which alternates compiled chunks of a fraction of a second with Python.

A job consists of independent *units*. A controller thread submits them to a thread pool or a Dask cluster, one chunk at
a time, and makes previews and checkpoints between chunks. The caller's thread only waits and shows progress, so Ctrl-C
never interrupts the update of a unit.
"""

import contextvars
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from itertools import islice
from typing import Any, Generic, Protocol, TypeVar

from ..errors import UlamLabError
from .cluster import ClusterExecutor, check_client
from .observer import OBSERVER, Cancelled, is_draft, stop_if_cancelled
from .options import OPTIONS, SINGLE_CORE, thread_count
from .progress import Progress

MAX_ACTIVE_UNITS = 32  # this many units are advanced in rotation, while the others wait and hold no memory yet
_FIRST_CHECKPOINT = 3.0  # the seconds until the first checkpoint
_CHECKPOINT_EVERY = 60.0  # the seconds between checkpoints in a long run
_CLUSTER_SECONDS = 20  # the longest chunk on a cluster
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
    max_active = MAX_ACTIVE_UNITS  # how many units are advanced in rotation
    keeps_result = True  # whether the cache keeps the result, or only the checkpoints
    uses_cluster = True  # whether to use a cluster, which does not pay if sending the data takes longer than the work

    def partners(self, unit: Any, waiting: Sequence[Any]) -> Iterator[int]:
        """The indices of waiting units that would run faster together with `unit`, as arguments of its `advance`."""
        return iter(())

    def receive(self, unit: Any) -> None:
        """Take from a unit that is back from a cluster whatever need not be sent again."""

    def finish(self, number: int, unit: Any) -> None:
        """Take what is needed from a unit that has no work left."""

    def gather(self) -> tuple[R, int]:
        """The result so far, and its *amount*: a later run that asks for at least that (steps, say) can resume it."""
        raise NotImplementedError

    def preview(self, gathered: R) -> Any:
        """The preview of the result so far, or None if there is nothing to show yet."""
        return gathered


class CheckpointStore:
    """Where a job's checkpoints and result go. This base class keeps nothing, and the cache's `Entry` extends it."""

    def store(self, result: Any, amount: int = 0, *, finished: bool = True) -> bool:
        return False

    def drop(self) -> None:
        """Remove the checkpoints."""

    def expect_checkpoint(self, written: threading.Event) -> None:
        """Make the next run with these arguments wait for a checkpoint that is still being written."""


def dask_client() -> Any:
    """The Dask client on which to run orbits, if there is one."""
    return None if is_draft() or SINGLE_CORE.get() else OPTIONS.client


def worker_count() -> int:
    if dask_client() is None:
        return thread_count()
    check_client(OPTIONS.client)
    try:
        return max(1, sum(OPTIONS.client.nthreads().values()))
    except Exception as error:
        raise UlamLabError(
            f"The Dask scheduler cannot be reached ({error}). Connect again, or use set_options(client=None)."
        ) from None


def chunk_sizes(first: int = 2**14) -> Iterator[int]:
    """Amounts of work that grow or shrink until each takes some hundredths of a second."""
    work = first
    while True:
        began = time.monotonic()
        yield work
        seconds = time.monotonic() - began
        work = min(4 * work, 2**40) if seconds < 0.008 else max(work // 2, 1) if seconds > 0.1 else work


def _run_chunk(batch: list[Unit], seconds: float) -> list[Unit]:
    """Advance a batch, which is a unit and its partners, for about `seconds`.

    It ends early if a unit is finished, or if the first unit begins to want partners.
    """
    deadline = time.monotonic() + seconds
    wanted_partners = getattr(batch[0], "wants_partners", False)
    for work in chunk_sizes():
        batch[0].advance(work, *batch[1:])
        needs_new_batch = getattr(batch[0], "wants_partners", False) and not wanted_partners
        if needs_new_batch or not all(unit.left for unit in batch) or time.monotonic() > deadline:
            break
    return batch


def seconds_per_step(work: Callable[[int], int], steps_per_call: int = 10**6) -> float:
    """Measure the seconds per step of `work`, which is asked for a number of steps and returns how many it made.

    The clock is this thread's CPU time, since one wait for the GIL would outweigh the whole measurement.
    On Windows that clock ticks only 64 times a second, so the work is repeated.
    """
    work(1)  # compiles
    began = time.thread_time()
    steps = 0
    while (used := time.thread_time() - began) < 0.02:
        steps += work(steps_per_call)
    return used / steps


class _ThreadExecutor(ThreadPoolExecutor):
    """The local counterpart of `ClusterExecutor`. It advances the units in place."""

    def __init__(self) -> None:
        self._count = thread_count()
        super().__init__(self._count)

    def slots(self) -> int:
        return self._count

    def abandon_if_late(self, future: Future[Any]) -> bool:
        return False

    def close(self) -> None:
        self.shutdown(wait=False)


class _Controller(Generic[R]):
    """Runs a job to its end, or until `stop` is set. The queue and the batches hold indices of units."""

    def __init__(self, job: Job[R], entry: CheckpointStore) -> None:
        self.job = job
        self.entry = entry
        self.client = dask_client() if job.uses_cluster else None
        self.units = job.units = list(job.units)
        self.left = [unit.left for unit in self.units]
        self.queue = deque(i for i, left in enumerate(self.left) if left)
        self.running: dict[Future[Any], list[int]] = {}
        self.stop = threading.Event()
        self.ended = threading.Event()
        self.outcome: Future[R] = Future()
        self.began = time.monotonic()

    def __call__(self) -> None:
        try:
            with closing(ClusterExecutor(self.client) if self.client else _ThreadExecutor()) as executor:
                self.outcome.set_result(self._run(executor))
        except BaseException as error:
            self.outcome.set_exception(error)
        finally:
            self.ended.set()

    def _run(self, executor: Any) -> R:
        observer = OBSERVER.get()
        on_preview = observer.on_preview if observer else None
        next_preview = 0.15 if on_preview else float("inf")
        next_checkpoint = _FIRST_CHECKPOINT
        while True:
            try:
                self._work_until(executor, until=max(min(next_preview, next_checkpoint), self._elapsed() + 0.1))
            except UlamLabError:
                if self.client:  # a cluster works on copies, so the units here are still consistent
                    self.entry.store(*self.job.gather(), finished=False)
                raise
            now = self._elapsed()
            finished = not any(self.left)
            if self.stop.is_set() and observer and observer.superseded and now < _FIRST_CHECKPOINT and not finished:
                raise Cancelled
            result, amount = self.job.gather()
            if finished and not self.job.keeps_result:
                self.entry.drop()
                return result
            if finished or self.stop.is_set():
                self.entry.store(result, amount, finished=finished)
                return result
            # Previews and checkpoints come ever more rarely, and never take more than a small fraction of the time.
            if on_preview and now >= next_preview:
                with suppress(Cancelled):  # the caller's thread sees the cancellation too, and sets `stop`
                    if (preview := self.job.preview(result)) is not None:
                        on_preview(preview)
                next_preview = now + max(min(now + 0.3, 1.5), 8 * (self._elapsed() - now))
            if now >= next_checkpoint:
                self.entry.store(result, amount, finished=False)
                next_checkpoint = now + max(min(2 * now, _CHECKPOINT_EVERY), 30 * (self._elapsed() - now))
            del result

    def _elapsed(self) -> float:
        return time.monotonic() - self.began

    def _work_until(self, executor: Any, until: float) -> None:
        """Keep every worker busy until that time. On return threads are idle, but a cluster is still working."""
        while True:
            while self.queue and (idle := executor.slots() - len(self.running)) > 0 and not self._is_over(until):
                now = self._elapsed()
                seconds = min(1 + now, _CLUSTER_SECONDS) if self.client else min(0.15, until - now)
                batch = self._next_batch(idle)
                self.running[executor.submit(_run_chunk, [self.units[i] for i in batch], seconds)] = batch
            if not self.running or (self.client and self._is_over(until)):
                return
            done = wait(self.running, 0.1, FIRST_COMPLETED).done
            for future in [future for future in self.running if future in done or executor.abandon_if_late(future)]:
                self._collect(self.running.pop(future), future.result() if future in done else None)
            executor.slots()  # raises if the scheduler is lost

    def _is_over(self, until: float) -> bool:
        return self._elapsed() >= until or self.stop.is_set()

    def _next_batch(self, idle: int) -> list[int]:
        """Take the next unit and some partners from the queue, but leave enough for the other `idle` workers."""
        first = self.queue.popleft()
        waiting = list(islice(self.queue, MAX_ACTIVE_UNITS - 1))
        candidates = self.job.partners(self.units[first], [self.units[i] for i in waiting])
        partners = [waiting[index] for index in islice(candidates, len(self.queue) // idle)]
        for i in partners:
            self.queue.remove(i)
        return [first, *partners]

    def _collect(self, batch: list[int], advanced: list[Unit] | None) -> None:
        """Queue the units again, or finish them. `advanced` is None if the chunk was lost."""
        for i, unit in zip(batch, advanced or [self.units[i] for i in batch], strict=True):
            if self.client and advanced:
                self.job.receive(unit)
            self.units[i] = unit
            self.left[i] = unit.left
            if self.left[i]:
                self.queue.insert(self.job.max_active, i)
            else:
                self.job.finish(i, unit)


def _run_draft(job: Job[R]) -> R:
    """Run on the caller's thread, without checkpoints. A draft is too short to gain from threads."""
    waiting = list(job.units)
    for work in chunk_sizes(2**18):
        stop_if_cancelled()
        if not (waiting := [unit for unit in waiting if unit.left]):
            break
        unit, *others = waiting
        unit.advance(work, *(others[index] for index in job.partners(unit, others)))
        waiting = [*others, unit]
    for number, unit in enumerate(job.units):
        job.finish(number, unit)
    return job.gather()[0]


def run(job: Job[R], entry: CheckpointStore | None) -> R:
    """Finish a job, with progress, checkpoints in the cache if it has an entry, and a prompt answer to Ctrl-C."""
    if is_draft():
        return _run_draft(job)
    entry = entry or CheckpointStore()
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
            entry.expect_checkpoint(controller.ended)  # a large checkpoint is finished in the background
            controller.ended.wait(0.02 if OBSERVER.get() else 0.5)
        raise
    return controller.outcome.result()
