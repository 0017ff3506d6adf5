"""The generalized Ulam method: count the transitions between cells along long chaotic orbits."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ... import checks
from ...runtime import loop, memory
from ...runtime.observer import is_draft
from ...runtime.options import thread_count
from ...storage.cache import Entry
from ...systems.map import Map, check_map, runnable_rule
from ...systems.orbit_checks import chaotic_orbits, check_closed, refill_lost_bits, warn_of_integration_error
from ..orbits.chaotic_starts import plan_for, spread_starts
from .matrix import UlamMatrix
from .sampling_checks import check_sampling
from .transition_counts import OrbitGroup, Tally, choose_window, counter_bytes

LARGEST_M = 8192  # the key of a transition, target * cells + source, must be exact as a double
WINDOW_SAMPLE = 512  # the number of points from which `choose_window` picks the window of counters
BYTES_PER_ENTRY = 80  # peak memory for each entry of the matrix, while tallies are merged and cells are pruned


def check_M(M: int) -> int:
    return checks.count("M", M, 8, LARGEST_M)


def default_steps(map: Map, M: int) -> int:
    """Ten thousand steps for each cell of the grid, and at least 2e8, so that orbits reach the outlying cells."""
    cells = map.grid(M).cells
    return runnable_rule(map).default_size("counted steps", float(f"{max(2e8, 1e4 * cells):.1e}"), least=100 * cells)


def ulam_matrix(map: Map, M: int, steps: int | None = None, *, seed: int = 0, orbits: int | None = None) -> UlamMatrix:
    """The closed Ulam matrix of the map's chaotic component.

    Orbits never cross an invariant curve, so the islands stay out of the matrix (Frahm and Shepelyansky 2013,
    section 2). The result is cached, and a larger `steps` carries on from it.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    M : int
        The number of columns of cells, from 8 to 8192. A folded map has M / 2 rows, and any other M.
    steps : int, optional
        How many transitions to count. By default 1e4 for each cell of the grid, and at least 2e8. A flow or a slow
        rule gets fewer, down to 100 a cell.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result on any machine, bit for bit.
    orbits : int, optional
        This many orbits leave one point and share the steps; 1 is the paper's single trajectory. Each then needs
        millions of steps to get behind the cantori. By default 2048 start spread over the whole chaotic component.

    Returns
    -------
    UlamMatrix
        The closed matrix. Call its ``absorb`` to cut a hole.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50)
    >>> np.allclose(S.matrix.sum(axis=0), 1)
    True
    """
    check_map(map, "a map, such as StandardMap(). For positions that were recorded, use recorded_matrix")
    check_closed(map, "ulam_matrix", "classical_ulam_matrix")
    map = refill_lost_bits(map)
    M = check_M(M)
    seed = checks.seed(seed)
    steps = default_steps(map, M) if steps is None else checks.count("steps", steps, 1)
    orbits = None if orbits is None else checks.count("orbits", orbits, 1, 2**20)
    entry = _cache_entry(map, M, steps, seed, orbits)
    S = entry.find(steps)
    if S is not None and S.steps == steps:
        S = replace(S, map=map, from_cache=True)
    else:
        job = _CountingJob(map, M, steps, seed, orbits, earlier=S)
        del S  # its counts may be large, and are about to be replaced
        S = loop.run(job, entry)
    warn_of_integration_error(map, float(S.orbit_steps.max()))
    check_sampling(S, default_steps(map, M))
    return S


def _cache_entry(map: Map, M: int, steps: int, seed: int, orbits: int | None) -> Entry:
    return Entry("ulam", map=map, M=M, seed=seed, orbits=orbits or plan_for(map, steps))


def counting_seconds(map: Map, M: int, steps: int | None = None) -> float:
    """About how long `ulam_matrix` will take on this machine, given what is in the cache."""
    steps = default_steps(map, M) if steps is None else checks.count("steps", steps, 1)
    steps_left = steps - _cache_entry(map, M, steps, 0, None).amount(steps)
    if steps_left < runnable_rule(map).default_size("quick count"):  # a few seconds at most, so not worth timing
        return 0
    grid = map.grid(min(M, 280))
    x, y = chaotic_orbits(map, WINDOW_SAMPLE, 0)
    trial = OrbitGroup(map, grid, choose_window(map, grid, x, y)[0], 2**22, x, y, np.full(WINDOW_SAMPLE, 10**6))

    def advance(steps: int) -> int:
        before = trial.left
        trial.advance(steps)
        return before - trial.left

    step_seconds = loop.seconds_per_step(advance, runnable_rule(map).default_size("timed steps"))
    slowdown = max(M / 400, 1) ** 0.5  # the counters of a fine grid no longer fit in the processor's caches
    return steps_left * step_seconds * slowdown / loop.worker_count()


class _CountingJob(loop.Job[UlamMatrix]):
    """Divides the steps among the orbits, and the orbits among the workers. It carries on from an `earlier` matrix."""

    label = "Counting transitions"

    def __init__(self, map: Map, M: int, steps: int, seed: int, orbits: int | None, earlier: UlamMatrix | None) -> None:
        self.map = map
        self.M = M
        self.steps = steps
        self.seed = seed
        plan = plan_for(map, steps)
        self.starts = earlier.starts if earlier else None if orbits else spread_starts(map, seed, plan)
        orbits = orbits or plan.orbits
        sample_size = max(orbits, runnable_rule(map).default_size("layout points"))
        sample = np.array(chaotic_orbits(map, sample_size, seed) if self.starts is None else self.starts)
        self.orbit_steps = steps // orbits + (np.arange(orbits) < steps % orbits)
        self.total = Tally(earlier.transition, earlier.tally) if earlier else Tally()
        x, y = (earlier.orbit_x, earlier.orbit_y) if earlier else sample[:, :orbits]
        steps_left = self.orbit_steps - (earlier.orbit_steps if earlier else 0)
        window, targets_per_cell = choose_window(map, map.grid(M), *sample)

        def memory_needs(M: int) -> tuple[float, float, int]:
            """The bytes needed once for all groups, the bytes of each group, and the length of its spill buffer."""
            grid = map.grid(M)
            entries = min(steps, targets_per_cell * grid.cells)
            spill_size = int(np.clip(entries, 2**20, 2**24))
            group_bytes = counter_bytes(window, grid) + 16 * (spill_size + entries)
            return BYTES_PER_ENTRY * entries + 40 * grid.cells, group_bytes, spill_size

        memory.require("M", M, lambda M: sum(memory_needs(M)[:2]))
        shared_bytes, group_bytes, spill_size = memory_needs(M)
        self.on_cluster = loop.dask_client() is not None
        groups = 1
        if not is_draft():
            groups_that_fit = (memory.available() - shared_bytes) // group_bytes
            groups = int(max(1, min(orbits // 32, 1024 if self.on_cluster else min(thread_count(), groups_that_fit))))
        # Groups hold whole multiples of 32 orbits, so that they fill their SIMD vectors.
        boundaries = [orbits // 32 * n // groups * 32 for n in range(1, groups)]
        self.units = [
            OrbitGroup(map, map.grid(M), window, spill_size, x[members], y[members], steps_left[members])
            for members in np.split(np.arange(orbits), boundaries)
        ]

    def partners(self, unit: OrbitGroup, waiting: Sequence[OrbitGroup]) -> Iterator[int]:
        """The indices of the waiting groups that may run together with `unit`: all on a cluster, and otherwise none.

        A cluster gets many small groups, and joins them to suit its number of workers at the time.
        """
        return iter(range(len(waiting) if self.on_cluster else 0))

    def receive(self, unit: OrbitGroup) -> None:
        self.total.take_from(unit.tally)

    def gather(self) -> tuple[UlamMatrix, int]:
        with ThreadPoolExecutor(thread_count() if len(self.units) > 1 else 1) as pool:
            for tally in (pool.map if len(self.units) > 1 else map)(OrbitGroup.flush, self.units):
                self.total.take_from(tally)
        x = np.concatenate([group.x for group in self.units])
        y = np.concatenate([group.y for group in self.units])
        # Each orbit's steps so far.
        done = self.orbit_steps - np.concatenate([group.steps_left for group in self.units])
        counts = self.total.keys, self.total.counts
        S = UlamMatrix(self.map, self.M, int(done.sum()), self.seed, *counts, x, y, done, starts=self.starts)
        return S, min(self.steps, int(done.max()) * done.size)
