"""Ulam's original method: one step from many points in every cell."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy import ndarray

from ... import checks
from ..._kernels import orbits
from ...errors import BadArgumentError, SamplingWarning
from ...runtime import loop, memory
from ...runtime.observer import warn
from ...runtime.progress import Progress
from ...storage.cache import Entry
from ...systems.map import Map, check_map, rule_of
from ...systems.orbit_checks import check_orbits
from ..survival.start import warn_of_loose_ranges
from .counting import BYTES_PER_ENTRY, check_M
from .matrix import UlamMatrix
from .transition_counts import Tally, survey

_MOST_KEPT = 0.1  # the share of a flow's steps that may pass the ranges, and be counted in the cells at the edge
_BATCH = 2**17  # points. Each batch has a random stream of its own.


def classical_ulam_matrix(map: Map, M: int, n_c: int | None = None, *, seed: int = 0) -> UlamMatrix:
    """The closed Ulam matrix of the whole grid, from `n_c` random points in every cell (1000 by default).

    Scattering a cell's contents over the cell acts as noise, which carries density across invariant
    curves into the islands (Frahm and Shepelyansky 2013, section 2). `ulam_matrix` avoids that.
    On an open map the columns sum to less than 1, so the matrix needs no hole.

    Parameters
    ----------
    map : Map
        A map, such as ``StandardMap()``.
    M : int
        Columns of cells, from 8 to 8192. A folded map has M / 2 rows, and any other M.
    n_c : int, default 1000
        Points in each cell. A slow rule's default is lower, down to 30.
    seed : int, default 0
        Of the random numbers. The same seed gives the same bits on any machine.

    Returns
    -------
    UlamMatrix

    Examples
    --------
    >>> ul.classical_ulam_matrix(ul.StandardMap(), M=20, n_c=100).size
    200
    """
    check_map(map)
    M = check_M(M)
    seed = checks.seed(seed)
    n_c = rule_of(map).default_size("classical points") if n_c is None else checks.count("n_c", n_c, 1, 10**10)
    entry = Entry("classical", map=map, M=M, n_c=n_c, seed=seed)
    S = entry.find()
    if S is not None and S.steps == n_c * S.grid.cells:
        S = replace(S, map=map, from_cache=True)
    else:
        S = loop.run(_Sampling(map, M, n_c, seed, S), entry)
    if not S.tally.size or not S.counts.nnz:
        raise BadArgumentError(
            f"Every point leaves {map!r} in one step. Choose ranges within which orbits stay a while."
        )
    warn_of_loose_ranges(map, M)
    if n_c < 30:
        warn(
            f"This matrix is too thinly sampled to trust: n_c={n_c} is under 30 points a cell. Try 1000.",
            SamplingWarning,
        )
    return S


def _points(map: Map, M: int, n_c: int, seed: int, batch: int) -> tuple[ndarray, ndarray, ndarray]:
    """The cells, x and y of one batch."""
    grid = map.grid(M)
    source = np.arange(batch * _BATCH, min((batch + 1) * _BATCH, n_c * grid.cells)) // n_c
    across, up = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(batch,))).random((2, source.size))
    row, column = np.divmod(source, grid.columns)
    # The top row of a folded grid with odd M is half outside the map's range.
    height = np.minimum((map.y_range[1] - grid.y_min) * grid.y_scale - row, 1)
    return source, grid.x_min + (column + across) / grid.x_scale, grid.y_min + (row + up * height) / grid.y_scale


def steps_off_the_map(S: UlamMatrix, cells: ndarray) -> Iterator[tuple[ndarray, ndarray, ndarray]]:
    """The steps from these cells that a classical matrix has lost, in batches: their cells, and where they land."""
    assert S.n_c
    wanted = np.zeros(S.grid.cells, bool)
    batches = -(-S.n_c * S.grid.cells // _BATCH)
    wanted[cells] = True
    with Progress("Following the steps off the map", batches) as progress:
        for batch in range(batches):
            progress.update(batch)
            if wanted[batch * _BATCH // S.n_c : (batch + 1) * _BATCH // S.n_c + 1].any():
                source, x, y = _points(S.map, S.M, S.n_c, S.seed, batch)
                inside = rule_of(S.map).covers(x, y)
                x, y, held = orbits.apply(S.map.unbounded.compiled, x, y)
                lost = wanted[source] & inside & ~held
                yield source[lost], x[lost], y[lost]


@dataclass
class _Batches:
    """The batches first, first + stride, and so on."""

    map: Map
    M: int
    n_c: int
    seed: int
    next: int
    stride: int
    tally: Tally = field(default_factory=Tally)

    @property
    def left(self) -> int:
        return len(range(self.next * _BATCH, self.n_c * self.map.grid(self.M).cells, self.stride * _BATCH)) * _BATCH

    def advance(self, work: int) -> None:
        grid = self.map.grid(self.M)
        keys = []
        for _ in range(min(self.left, work + _BATCH) // _BATCH):
            source, x, y = _points(self.map, self.M, self.n_c, self.seed, self.next)
            # On a map that has no top, what steps over the grid's edge is kept in its last row.
            new_x, new_y, held = orbits.apply(self.map.unbounded.compiled, x, y)
            if not held.all():
                outside = ~held
                outside[~held] = ~rule_of(self.map).covers(x[~held], y[~held])
                check_orbits(
                    self.map.unbounded if self.map.domain.margin else self.map, x[~held & ~outside], y[~held & ~outside]
                )
                keys.append(np.unique(grid.cells**2 + source[outside], return_counts=True))
                new_x = new_x[held]
                new_y = new_y[held]
                source = source[held]
            keys.append(np.unique(grid.cell(new_x, new_y) * grid.cells + source, return_counts=True))
            self.next += self.stride
        found, counts = np.concatenate(keys, axis=1)
        order = np.argsort(found)
        self.tally.add(found[order], counts[order])


class _Sampling(loop.Job[UlamMatrix]):
    label = "Sampling every cell"

    def __init__(self, map: Map, M: int, n_c: int, seed: int, earlier: UlamMatrix | None) -> None:
        grid = map.grid(M)
        random = np.random.default_rng(0)
        x, y = (random.uniform(low, high, 512) for low, high in (map.x_range, map.y_range))
        inside = rule_of(map).covers(x, y)
        if map.domain.margin and np.mean(inside & ~map.domain.holds(*map.step(x, y))) > _MOST_KEPT:
            check_orbits(map, x[inside], y[inside])
        per_cell = min(n_c, survey(map, grid, x, y)[1])
        memory.require("M", M, lambda M: (BYTES_PER_ENTRY * per_cell + 40) * map.grid(M).cells)
        self.total = Tally(earlier.transition, earlier.tally) if earlier else Tally()
        # A checkpoint keeps each unit's next batch where a trajectory's matrix keeps its orbits' steps.
        nexts = earlier.orbit_steps.tolist() if earlier else range(256 if loop.cluster() else loop.worker_count())
        self.units = [_Batches(map, M, n_c, seed, next, len(nexts)) for next in nexts]

    def receive(self, unit: _Batches) -> None:
        self.total.add(unit.tally.keys, unit.tally.counts)
        unit.tally = Tally()

    def gather(self) -> tuple[UlamMatrix, int]:
        for unit in self.units:
            self.receive(unit)
        unit = self.units[0]
        total = self.total
        none = np.empty(0)
        nexts = np.array([unit.next for unit in self.units] if any(unit.left for unit in self.units) else [], np.int64)
        steps = int(total.counts.sum()) if nexts.size else unit.n_c * unit.map.grid(unit.M).cells  # escapes included
        return UlamMatrix(unit.map, unit.M, steps, unit.seed, total.keys, total.counts, none, none, nexts, unit.n_c), 0
