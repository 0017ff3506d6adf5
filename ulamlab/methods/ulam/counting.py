"""The generalized Ulam method: a matrix from long chaotic orbits."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ... import checks
from ...runtime import loop, memory
from ...runtime.observer import drafting
from ...runtime.options import thread_count
from ...storage.cache import Entry
from ...systems.map import Map, check_map, rule_of
from ...systems.orbit_checks import chaotic_orbits, check_endless, refill_lost_bits, warn_of_drift
from ..orbits.chaotic_starts import plan_for, spread_orbits
from .matrix import UlamMatrix
from .sampling_checks import judge
from .transition_counts import Bundle, Tally, record_bytes, survey

LARGEST_M = 8192  # a transition's key must be exact as a double
SAMPLE = 512  # points, from which the counters are laid out
BYTES_PER_ENTRY = 80  # at the peak, while tallies are merged and the matrix is pruned


def check_M(M: int) -> int:
    return checks.count("M", M, 8, LARGEST_M)


def default_steps(map: Map, M: int) -> int:
    """Ten thousand steps for each cell of the grid, and time for the orbits to find the cells at the rim."""
    cells = map.grid(M).cells
    return rule_of(map).default_size("counted steps", float(f"{max(2e8, 1e4 * cells):.1e}"), least=100 * cells)


def ulam_matrix(map: Map, M: int, steps: int | None = None, *, seed: int = 0, orbits: int | None = None) -> UlamMatrix:
    """The closed Ulam matrix of the map's chaotic component.

    Orbits never cross an invariant curve, so the islands stay out of the matrix (Frahm and Shepelyansky 2013,
    section 2). The result is cached, and a larger `steps` carries on from it.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    M : int
        Columns of cells, from 8 to 8192. A folded map has M / 2 rows, and any other M.
    steps : int, optional
        Transitions to count in all. By default 1e4 for each cell of the grid, and at least 2e8. A slow rule gets
        fewer, down to 100 a cell.
    seed : int, default 0
        Of the random numbers. The same seed gives the same bits on any machine.
    orbits : int, optional
        So many orbits leave one point and share the steps, and 1 is the paper's single trajectory. Each then needs
        millions of steps to get behind the cantori. By default 2048 start spread over the whole chaotic component.

    Returns
    -------
    UlamMatrix
        Closed. Its ``absorb`` opens it.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50)
    >>> np.allclose(S.matrix.sum(axis=0), 1)
    True
    """
    check_map(map, "a map, such as StandardMap(). For positions that were recorded, use recorded_matrix")
    check_endless(map, "ulam_matrix", "classical_ulam_matrix")
    map = refill_lost_bits(map)
    M = check_M(M)
    seed = checks.seed(seed)
    steps = default_steps(map, M) if steps is None else checks.count("steps", steps, 1)
    orbits = None if orbits is None else checks.count("orbits", orbits, 1, 2**20)
    entry = _entry(map, M, steps, seed, orbits)
    S = entry.find(steps)
    if S is not None and S.steps == steps:
        S = replace(S, map=map, from_cache=True)
    else:
        job = _Counting(map, M, steps, seed, orbits, S)
        del S  # its counts may be large, and are about to be replaced
        S = loop.run(job, entry)
    warn_of_drift(map, float(S.orbit_steps.max()))
    judge(S, default_steps(map, M))
    return S


def _entry(map: Map, M: int, steps: int, seed: int, orbits: int | None) -> Entry:
    return Entry("ulam", map=map, M=M, seed=seed, orbits=orbits or plan_for(map, steps))


def counting_seconds(map: Map, M: int, steps: int | None = None) -> float:
    """About how long `ulam_matrix` will take here, given what is in the cache."""
    steps = default_steps(map, M) if steps is None else checks.count("steps", steps, 1)
    left = steps - _entry(map, M, steps, 0, None).amount(steps)
    if left < rule_of(map).default_size("quick count"):  # seconds on any machine, and not worth a trial
        return 0
    grid = map.grid(min(M, 280))
    sample = chaotic_orbits(map, SAMPLE, 0)
    trial = Bundle(map, grid, survey(map, grid, *sample)[0], 2**22, *sample, np.full(SAMPLE, 10**6))

    def advance(steps: int) -> int:
        before = trial.left
        trial.advance(steps)
        return before - trial.left

    # The counters of a fine grid no longer fit in the processor's caches.
    return (
        left
        * loop.pace(advance, rule_of(map).default_size("timed steps"))
        * max(M / 400, 1) ** 0.5
        / loop.worker_count()
    )


class _Counting(loop.Job[UlamMatrix]):
    label = "Counting transitions"

    def __init__(self, map: Map, M: int, steps: int, seed: int, orbits: int | None, earlier: UlamMatrix | None) -> None:
        self.map = map
        self.M = M
        self.steps = steps
        self.seed = seed
        self.starts = earlier.starts if earlier else None if orbits else spread_orbits(map, seed, plan_for(map, steps))
        orbits = orbits or plan_for(map, steps).orbits
        sample = np.array(
            chaotic_orbits(map, max(orbits, rule_of(map).default_size("layout points")), seed)
            if self.starts is None
            else self.starts
        )
        self.quota = steps // orbits + (np.arange(orbits) < steps % orbits)
        if earlier is None:
            x, y = sample[:, :orbits]
            to_go = self.quota
            self.total = Tally()
        else:
            x = earlier.orbit_x
            y = earlier.orbit_y
            to_go = self.quota - earlier.orbit_steps
            self.total = Tally(earlier.transition, earlier.tally)
        window, per_cell = survey(map, map.grid(M), *sample)

        def entries(M: int) -> float:
            return min(steps, per_cell * map.grid(M).cells)

        def spill_size(M: int) -> int:
            return int(np.clip(entries(M), 2**20, 2**24))

        def per_bundle(M: int) -> float:
            return record_bytes(window, map.grid(M)) + 16 * (spill_size(M) + entries(M))

        def shared(M: int) -> float:
            return BYTES_PER_ENTRY * entries(M) + 40 * map.grid(M).cells

        memory.require("M", M, lambda M: shared(M) + per_bundle(M))
        # A cluster gets small bundles, which team up according to how many workers it has at the time.
        self.in_teams = loop.cluster() is not None
        fit = 1 if drafting() else (memory.available() - shared(M)) // per_bundle(M)  # the page needs a core too
        bundles = int(max(1, min(orbits // 32, 1024 if self.in_teams else min(loop.worker_count(), fit))))
        self.units = [
            Bundle(map, map.grid(M), window, spill_size(M), x[lanes], y[lanes], to_go[lanes])
            for lanes in _split(orbits, bundles)
        ]

    def partners(self, unit: Bundle, waiting: Sequence[Bundle]) -> Iterator[int]:
        return iter(range(len(waiting) * self.in_teams))

    def receive(self, unit: Bundle) -> None:
        self.total.add(unit.tally.keys, unit.tally.counts)
        unit.tally = Tally()

    def gather(self) -> tuple[UlamMatrix, int]:
        with ThreadPoolExecutor(thread_count() if len(self.units) > 1 else 1) as pool:
            settled = (pool.map if len(self.units) > 1 else map)(Bundle.settle, self.units)
            for unit, _ in zip(self.units, settled, strict=True):
                self.receive(unit)
        x, y, to_go = (np.concatenate([getattr(unit, name) for unit in self.units]) for name in ("x", "y", "to_go"))
        done = self.quota - to_go
        counted = self.total.keys, self.total.counts
        S = UlamMatrix(self.map, self.M, int(done.sum()), self.seed, *counted, x, y, done, starts=self.starts)
        return S, min(self.steps, int(done.max()) * done.size)


def _split(orbits: int, bundles: int) -> list[ndarray]:
    """Runs of orbits in whole multiples of 32, so that each bundle fills its vectors."""
    return np.split(np.arange(orbits), [orbits // 32 * n // bundles * 32 for n in range(1, bundles)])
