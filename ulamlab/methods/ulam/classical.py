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
from ...systems.length_scales import lasting_extent
from ...systems.map import Map, check_map, runnable_rule
from ...systems.orbit_checks import check_orbits
from .counting import BYTES_PER_ENTRY, check_M
from .matrix import UlamMatrix
from .sampling_checks import FEW_VISITS, warn_of_loose_ranges
from .transition_counts import Tally, choose_window

# The largest fraction of a flow's steps that may land beyond the ranges. They are counted in the cells at the edge.
_MAX_OVERSHOOT = 0.1
_BATCH = 2**17  # points in a batch. Each batch has its own stream of random numbers.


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
        The number of columns of cells, from 8 to 8192. A folded map has M / 2 rows, and any other M.
    n_c : int, default 1000
        The number of random points in each cell. For a flow or a slow rule the default is lower, down to 30.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result on any machine, bit for bit.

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
    n_c = runnable_rule(map).default_size("classical points") if n_c is None else checks.count("n_c", n_c, 1, 10**10)
    entry = Entry("classical", map=map, M=M, n_c=n_c, seed=seed)
    S = entry.find()
    if S is not None and S.steps == n_c * S.grid.cells:
        S = replace(S, map=map, from_cache=True)
    else:
        S = loop.run(_SamplingJob(map, M, n_c, seed, S), entry)
    if not S.tally.size or not S.counts.nnz:
        raise BadArgumentError(f"Every point leaves {map!r} in one step. Choose ranges in which orbits stay a while.")
    warn_of_loose_ranges(map, M, lasting_extent(map) if map.open else (1, 1))
    if n_c < FEW_VISITS:
        problem = f"n_c={n_c} is under {FEW_VISITS} points a cell"
        warn(f"This matrix is too thinly sampled to trust: {problem}. Try 1000.", SamplingWarning)
    return S


def _batch_points(map: Map, M: int, n_c: int, seed: int, batch: int) -> tuple[ndarray, ndarray, ndarray]:
    """The cell, x and y of each random point in one batch."""
    grid = map.grid(M)
    source = np.arange(batch * _BATCH, min((batch + 1) * _BATCH, n_c * grid.cells)) // n_c
    dx, dy = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(batch,))).random((2, source.size))
    row, column = np.divmod(source, grid.columns)
    # The top row of a folded grid with odd M is half outside the map's range.
    height = np.minimum((map.y_range[1] - grid.y_min) * grid.y_scale - row, 1)
    return source, grid.x_min + (column + dx) / grid.x_scale, grid.y_min + (row + dy * height) / grid.y_scale


def steps_off_the_map(S: UlamMatrix, cells: ndarray) -> Iterator[tuple[ndarray, ndarray, ndarray]]:
    """Repeat the steps from these cells that leave an open map. Yields each batch's source cells, new x and new y."""
    assert S.n_c
    wanted = np.zeros(S.grid.cells, bool)
    batches = -(-S.n_c * S.grid.cells // _BATCH)
    wanted[cells] = True
    with Progress("Following the steps off the map", batches) as progress:
        for batch in range(batches):
            progress.update(batch)
            if wanted[batch * _BATCH // S.n_c : (batch + 1) * _BATCH // S.n_c + 1].any():
                source, x, y = _batch_points(S.map, S.M, S.n_c, S.seed, batch)
                inside = runnable_rule(S.map).covers(x, y)
                x, y, landed = orbits.apply(S.map.unbounded.compiled, x, y)
                escaped = wanted[source] & inside & ~landed
                yield source[escaped], x[escaped], y[escaped]


@dataclass
class _Batches:
    """A unit of work: every `stride`-th batch of points, from the one numbered `next` on."""

    map: Map
    M: int
    n_c: int
    seed: int
    next: int
    stride: int
    tally: Tally = field(default_factory=Tally)

    @property
    def left(self) -> int:
        """The steps still to make, with the last batch rounded up to a full one."""
        return len(range(self.next * _BATCH, self.n_c * self.map.grid(self.M).cells, self.stride * _BATCH)) * _BATCH

    def advance(self, work: int) -> None:
        map = self.map
        grid = map.grid(self.M)
        counted = []
        for _ in range(min(self.left, work + _BATCH) // _BATCH):
            source, x, y = _batch_points(map, self.M, self.n_c, self.seed, self.next)
            # If the map's y has no upper bound, a step beyond the top of the grid is counted in the last row.
            new_x, new_y, landed = orbits.apply(map.unbounded.compiled, x, y)
            if not landed.all():
                # The other points escaped, or began outside the map, such as outside a Poincaré section.
                lost_source, x, y = (values[~landed] for values in (source, x, y))
                began_inside = runnable_rule(map).covers(x, y)
                check_orbits(map.unbounded if map.domain.margin else map, x[began_inside], y[began_inside])
                # Points that began outside get the target `grid.cells`, which is one past the last cell.
                counted.append(np.unique(grid.cells**2 + lost_source[~began_inside], return_counts=True))
                source, new_x, new_y = (values[landed] for values in (source, new_x, new_y))
            counted.append(np.unique(grid.cell(new_x, new_y) * grid.cells + source, return_counts=True))
            self.next += self.stride
        keys, counts = np.concatenate(counted, axis=1)
        order = np.argsort(keys)
        self.tally.add(keys[order], counts[order])


class _SamplingJob(loop.Job[UlamMatrix]):
    """Divides the batches of points among the workers. It carries on from an `earlier` checkpoint."""

    label = "Sampling every cell"

    def __init__(self, map: Map, M: int, n_c: int, seed: int, earlier: UlamMatrix | None) -> None:
        random = np.random.default_rng(0)
        x, y = (random.uniform(low, high, 512) for low, high in (map.x_range, map.y_range))
        inside = runnable_rule(map).covers(x, y)
        if map.domain.margin and np.mean(inside & ~map.domain.contains(*map.step(x, y))) > _MAX_OVERSHOOT:
            check_orbits(map, x[inside], y[inside])
        targets_per_cell = min(n_c, choose_window(map, map.grid(M), x, y)[1])
        memory.require("M", M, lambda M: (BYTES_PER_ENTRY * targets_per_cell + 40) * map.grid(M).cells)
        self.total = Tally(earlier.transition, earlier.tally) if earlier else Tally()
        # A checkpoint stores the number of each unit's next batch in `orbit_steps`.
        batches = earlier.orbit_steps.tolist() if earlier else range(256 if loop.dask_client() else loop.worker_count())
        self.units = [_Batches(map, M, n_c, seed, batch, len(batches)) for batch in batches]

    def receive(self, unit: _Batches) -> None:
        self.total.take_from(unit.tally)

    def gather(self) -> tuple[UlamMatrix, int]:
        for unit in self.units:
            self.receive(unit)
        unfinished = any(unit.left for unit in self.units)
        batches = np.array([unit.next for unit in self.units] if unfinished else [], np.int64)
        # The steps of a finished matrix include the escapes, which the tally leaves out.
        steps = int(self.total.counts.sum()) if unfinished else unit.n_c * unit.map.grid(unit.M).cells
        counts = self.total.keys, self.total.counts
        return UlamMatrix(unit.map, unit.M, steps, unit.seed, *counts, np.empty(0), np.empty(0), batches, unit.n_c), 0
