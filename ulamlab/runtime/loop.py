"""The chunk loop: a compiled stretch of a fraction of a second, then Python.

Work is cut into *units* that do not depend on each other. A controller thread hands them to a pool
of threads or to a Dask cluster, one stretch at a time. The caller's thread only waits and shows
progress, so Ctrl-C can never land in the middle of an update.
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
from ..storage.cache import Entry
from .cluster import Cluster, check_client
from .observer import WATCHER, Cancelled, drafting, stop_if_cancelled
from .options import SINGLE_CORE, OPTIONS, thread_count
from .progress import Progress

ROTATION = 32  # units that take turns; the others wait, and hold no memory yet
_FIRST_CHECKPOINT = 3.0
_CHECKPOINT_EVERY = 60.0
_CLUSTER_SECONDS = 20  # the longest stretch there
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
    rotation = ROTATION
    keeps_result = True  # in the cache. Otherwise only its checkpoints go there.
    travels = True  # to a cluster, which is no use if the work is less than sending its data

    def partners(self, unit: Any, waiting: Sequence[Any]) -> Iterator[int]:
        """The places in `waiting` of units that would go faster as further arguments of `unit.advance`."""
        return iter(())

    def receive(self, unit: Any) -> None:
        """Take from a unit that is back from a cluster whatever need not travel again."""

    def finish(self, number: int, unit: Any) -> None:
        """Take what is needed from a unit that has no work left."""

    def gather(self) -> tuple[R, int]:
        """The result so far, and the least amount (of steps, say) that a run may ask for to resume from it."""
        raise NotImplementedError

    def present(self, gathered: R) -> Any:
        """What a watcher is shown of the result so far, or None if there is nothing yet."""
        return gathered


def cluster() -> Any:
    """The Dask client on which to run orbits, if there is one."""
    return None if drafting() or SINGLE_CORE.get() else OPTIONS.client


def worker_count() -> int:
    if cluster() is None:
        return thread_count()
    check_client(OPTIONS.client)
    try:
        return max(1, sum(OPTIONS.client.nthreads().values()))
    except Exception as error:
        raise UlamLabError(
            f"The Dask scheduler cannot be reached ({error}). Connect again, or use set_options(client=None)."
        ) from None


def budgets(first: int = 2**14) -> Iterator[int]:
    """Amounts of work that grow or shrink until each takes some hundredths of a second."""
    work = first
    while True:
        began = time.monotonic()
        yield work
        took = time.monotonic() - began
        work = min(4 * work, 2**40) if took < 0.008 else max(work // 2, 1) if took > 0.1 else work


def _stretch(team: list[Unit], seconds: float) -> list[Unit]:
    """It ends early when a unit is finished, or begins to want partners."""
    deadline = time.monotonic() + seconds
    wanted = getattr(team[0], "wants_partners", False)
    for work in budgets():
        team[0].advance(work, *team[1:])
        changed = getattr(team[0], "wants_partners", False) > wanted
        if changed or not all(unit.left for unit in team) or time.monotonic() > deadline:
            break
    return team


def pace(work: Callable[[int], int], at_a_time: int = 10**6) -> float:
    """Seconds a step, of work that is asked for some steps and returns how many it made.

    It is this thread's CPU time, since one wait for the interpreter's lock would outweigh the whole trial.
    On Windows that ticks only 64 times a second, so the work is repeated.
    """
    work(1)  # compiles
    began = time.thread_time()
    steps = 0
    while (used := time.thread_time() - began) < 0.02:
        steps += work(at_a_time)
    return used / steps


class _Threads(ThreadPoolExecutor):
    """The counterpart of a `Cluster` on this machine. It works on the units themselves."""

    def __init__(self) -> None:
        self._count = thread_count()
        super().__init__(self._count)

    def slots(self) -> int:
        return self._count

    def give_up(self, future: Future[Any]) -> bool:
        return False

    def close(self) -> None:
        self.shutdown(wait=False)


class _Controller(Generic[R]):
    def __init__(self, job: Job[R], entry: Entry) -> None:
        self.job = job
        self.entry = entry
        self.client = cluster() if job.travels else None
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
            with closing(Cluster(self.client) if self.client else _Threads()) as crew:
                self.outcome.set_result(self._run(crew))
        except BaseException as error:
            self.outcome.set_exception(error)
        finally:
            self.ended.set()

    def _run(self, crew: Any) -> R:
        watcher = WATCHER.get()
        preview = watcher.preview if watcher else None
        next_preview = 0.15 if preview else float("inf")
        next_checkpoint = _FIRST_CHECKPOINT
        while True:
            try:
                self._work(crew, until=max(min(next_preview, next_checkpoint), self._elapsed() + 0.1))
            except UlamLabError:
                if self.client:  # the units here are as they last came back, and so are sound
                    self.entry.store(*self.job.gather(), finished=False)
                raise
            now = self._elapsed()
            finished = not any(self.left)
            if self.stop.is_set() and watcher and watcher.superseded and now < _FIRST_CHECKPOINT and not finished:
                raise Cancelled
            result, amount = self.job.gather()
            if finished and not self.job.keeps_result:
                self.entry.drop()
                return result
            if finished or self.stop.is_set():
                self.entry.store(result, amount, finished=finished)
                return result
            # Pauses come ever more rarely, and never take more than a small share of the time.
            if preview and now >= next_preview:
                with suppress(Cancelled):  # the caller's thread hears of it too, and stops this one
                    if (shown := self.job.present(result)) is not None:
                        preview(shown)
                next_preview = now + max(min(now + 0.3, 1.5), 8 * (self._elapsed() - now))
            if now >= next_checkpoint:
                self.entry.store(result, amount, finished=False)
                next_checkpoint = now + max(min(2 * now, _CHECKPOINT_EVERY), 30 * (self._elapsed() - now))
            del result

    def _elapsed(self) -> float:
        return time.monotonic() - self.began

    def _work(self, crew: Any, until: float) -> None:
        """Keep every worker busy until that time. Threads are then at rest, and a cluster goes on with its copies."""
        while True:
            while self.queue and (idle := crew.slots() - len(self.running)) > 0 and not self._is_over(until):
                seconds = (
                    min(1 + self._elapsed(), _CLUSTER_SECONDS) if self.client else min(0.15, until - self._elapsed())
                )
                team = self._team(idle)
                self.running[crew.submit(_stretch, [self.units[i] for i in team], seconds)] = team
            if not self.running or (self.client and self._is_over(until)):
                return
            done = wait(self.running, 0.1, FIRST_COMPLETED).done
            for future in [future for future in self.running if future in done or crew.give_up(future)]:
                self._take_back(self.running.pop(future), future.result() if future in done else None)
            crew.slots()  # which reports a lost scheduler

    def _is_over(self, until: float) -> bool:
        return self._elapsed() >= until or self.stop.is_set()

    def _team(self, idle: int) -> list[int]:
        """Take the next unit, with as many partners as leaves every idle worker its share."""
        first = self.queue.popleft()
        waiting = list(islice(self.queue, ROTATION - 1))
        found = self.job.partners(self.units[first], [self.units[i] for i in waiting])
        partners = [waiting[place] for place in islice(found, len(self.queue) // idle)]
        for i in partners:
            self.queue.remove(i)
        return [first, *partners]

    def _take_back(self, team: list[int], advanced: list[Unit] | None) -> None:
        """A stretch that was lost leaves its units as they were."""
        for i, unit in zip(team, advanced or [self.units[i] for i in team], strict=True):
            if self.client and advanced:
                self.job.receive(unit)
            self.units[i] = unit
            self.left[i] = unit.left
            if self.left[i]:
                self.queue.insert(self.job.rotation, i)
            else:
                self.job.finish(i, unit)


def _run_here(job: Job[R]) -> R:
    """For a draft, which keeps nothing and is over too soon to repay threads. The page needs the other core."""
    for number, unit in enumerate(job.units):
        for work in budgets(2**18):
            stop_if_cancelled()
            if not unit.left:
                break
            unit.advance(work)
        job.finish(number, unit)
    return job.gather()[0]


def run(job: Job[R], entry: Entry | None) -> R:
    """Finish a job, with progress, checkpoints in the cache if it has an entry, and a prompt answer to Ctrl-C."""
    if drafting():
        return _run_here(job)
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
