"""The generalized Ulam method: a matrix from long chaotic orbits."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy import ndarray

from .. import checks
from ..errors import BadArgumentError, SamplingWarning
from ..maps.base import Map, check_map
from ..runtime import loop, memory
from ..runtime.cache import Entry
from ..runtime.options import thread_count
from ..runtime.progress import drafting, warn
from ..survival.start import warn_of_loose_ranges
from .matrix import UlamMatrix
from .tally import Bundle, Tally, record_bytes, survey

LARGEST_M = 8192  # a transition's key must be exact as a double
ORBITS = 512
BYTES_PER_ENTRY = 80  # at the peak, while tallies are merged and the matrix is pruned


def check_M(M: int) -> int:
    return checks.count("M", M, 8, LARGEST_M)


def default_steps(map: Map, M: int) -> int:
    """Ten thousand steps for each cell of the grid, and time for the orbits to pass the cantori."""
    return int(float(f"{max(2e8, 1e4 * map.grid(M).cells):.1e}"))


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
        Transitions to count in all. By default 1e4 for each cell of the grid, and at least 2e8.
    seed : int, default 0
        Of the random numbers. The same seed gives the same bits on any machine.
    orbits : int, default 512
        How many orbits share the steps. 1 is the paper's single trajectory.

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
    check_map(map)
    map.check_endless("ulam_matrix", "classical_ulam_matrix")
    M, seed = check_M(M), checks.seed(seed)
    steps = default_steps(map, M) if steps is None else checks.count("steps", steps, 1)
    orbits = ORBITS if orbits is None else checks.count("orbits", orbits, 1, 2**20)
    entry = Entry("ulam", map=map, M=M, seed=seed, orbits=orbits)
    S = entry.find(steps)
    if S is not None and S.steps == steps:
        S = replace(S, map=map, from_cache=True)
    else:
        job = _Counting(map, M, steps, seed, orbits, S)
        del S  # its counts may be large, and are about to be replaced
        S = loop.run(job, entry)
    _judge(S)
    return S


def counting_seconds(map: Map, M: int, steps: int | None = None) -> float:
    """About how long `ulam_matrix` will take here, given what is in the cache."""
    steps = default_steps(map, M) if steps is None else checks.count("steps", steps, 1)
    left = steps - Entry("ulam", map=map, M=M, seed=0, orbits=ORBITS).amount(steps)
    if left < 1e9:  # seconds on any machine, and not worth a trial
        return 0
    grid, sample = map.grid(min(M, 280)), map.chaotic_orbits(ORBITS, 0)
    trial = Bundle(map, grid, survey(map, grid, *sample)[0], 2**22, *sample, np.full(ORBITS, 10**6))

    def advance(steps: int) -> int:
        before = trial.left
        trial.advance(steps)
        return before - trial.left

    # The counters of a fine grid no longer fit in the processor's caches.
    return left * loop.pace(advance) * max(M / 400, 1) ** 0.5 / loop.worker_count()


def _judge(S: UlamMatrix) -> None:
    if S.map.runs:
        S.map.check_no_sink(S.orbit_x, S.orbit_y)
    if not S.map.keeps_area and S.steps >= 10_000 * S.orbit_x.size:
        _check_no_drain(S)
    warn_of_loose_ranges(S.map, S.M)
    if S.size < 2:
        raise BadArgumentError(
            f"After steps={S.steps:.3g} the orbits have not gone round two cells and come back. Ask for more steps."
        )
    rare = np.mean(S.visits < 30)
    if rare > 0.02 or S.steps < 10_000 * S.orbit_x.size:
        why = (
            f"{rare:.0%} of its cells were visited under 30 times"
            if rare > 0.02
            else "each orbit is under 1e4 steps long"
        )
        more = max(default_steps(S.map, S.M), 10 * S.steps)
        warn(f"This matrix is too thinly sampled to trust: {why}. Try steps={more:.2g}.", SamplingWarning)


def _check_no_drain(S: UlamMatrix) -> None:
    """Orbits may leave the start's component for good, and yet stay chaotic."""
    visits = np.bincount(S.transition % S.grid.cells, S.tally, S.grid.cells)
    visits[S.closed_cells] = 0
    drained = visits[visits >= 30].sum() > 1e-3 * S.steps and np.sum(visits >= 30) > 0.05 * S.N_d
    if S.map.runs and S.orbit_x.size >= 256 and not drained:  # or the two parts share cells
        first, last = np.array(S.map.chaotic_orbits(ORBITS, S.seed)), np.array([S.orbit_x, S.orbit_y])
        edges = [np.histogram_bin_edges(both, 8) for both in np.hstack([first, last])]
        early, late = np.histogramdd(first.T, edges)[0], np.histogramdd(last.T, edges)[0]
        drained = early[late == 0].sum() > ORBITS / 2 and np.count_nonzero(late) < np.count_nonzero(early)
    if drained:
        raise BadArgumentError(
            f"The orbits of {S.map!r} drain out of the component of orbit_start and do not come back, so the matrix "
            "would be that of the sink. A wall or a fold that makes the rule two to one does this. Remove it, start "
            "in the sink if you mean it, or use classical_ulam_matrix."
        )


class _Counting(loop.Job[UlamMatrix]):
    label = "Counting transitions"

    def __init__(self, map: Map, M: int, steps: int, seed: int, orbits: int, earlier: UlamMatrix | None) -> None:
        self.map, self.M, self.steps, self.seed = map, M, steps, seed
        self.quota = steps // orbits + (np.arange(orbits) < steps % orbits)
        sample = map.chaotic_orbits(max(orbits, ORBITS), seed)
        if earlier is None:
            x, y, to_go, self.total = sample[0][:orbits], sample[1][:orbits], self.quota, Tally()
        else:
            x, y, to_go = earlier.orbit_x, earlier.orbit_y, self.quota - earlier.orbit_steps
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
        with ThreadPoolExecutor(thread_count()) as pool:
            for unit, _ in zip(self.units, pool.map(Bundle.settle, self.units), strict=True):
                self.receive(unit)
        x, y, to_go = (np.concatenate([getattr(unit, name) for unit in self.units]) for name in ("x", "y", "to_go"))
        done = self.quota - to_go
        S = UlamMatrix(self.map, self.M, int(done.sum()), self.seed, self.total.keys, self.total.counts, x, y, done)
        return S, min(self.steps, int(done.max()) * done.size)


def _split(orbits: int, bundles: int) -> list[ndarray]:
    """Runs of orbits in whole multiples of 32, so that each bundle fills its vectors."""
    return np.split(np.arange(orbits), [orbits // 32 * n // bundles * 32 for n in range(1, bundles)])
