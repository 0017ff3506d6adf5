"""An Ulam matrix from recorded tracks."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy import ndarray
from scipy import sparse

from ... import checks
from ..._kernels import tracks as kernels
from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning
from ...runtime import memory
from ...runtime.observer import warn
from ...runtime.options import thread_count
from ...storage.files import array
from ...systems.domain import make_domain
from ...systems.recorded import RecordedMap, RecordedRule
from ...systems.tracks.reading import read_tracks
from ...systems.tracks.samples import CHUNK, Options, Samples, longitude_range
from .counting import BYTES_PER_ENTRY, check_M
from .exits import can_reach
from .matrix import ClosedMatrix, UlamMatrix
from .sampling_checks import FEW_VISITS
from .track_counts import count_blocks
from .transition_counts import Tally

_MAX_LEFT_OUT = 0.1  # warn if a larger fraction of the points, counts or cells is dropped or thinly sampled
_OUTLIER_FRACTION = 1e-3  # this fraction of the visits is ignored when judging how much of a range is used
_MAX_STAYING = 0.5  # warn if a larger fraction of the steps stays in its cell


@dataclass(frozen=True, eq=False, repr=False)
class RecordedMatrix(UlamMatrix, kind="recorded matrix"):
    """The matrix of recorded tracks. For the sampling errors it also stores each block's counts, end to end."""

    block_transition: ndarray = array("block_entry", kw_only=True)
    block_tally: ndarray = array("block_entry", kw_only=True)
    block_ends: ndarray = array("block", kw_only=True)
    facts: dict[str, Any] = field(kw_only=True)  # the time of a step, and how many samples were missing or outside

    @property
    def blocks(self) -> list[Tally]:
        parts = (slice(*ends) for ends in pairwise([0, *self.block_ends.tolist()]))
        return [Tally(self.block_transition[part], self.block_tally[part]) for part in parts]

    def _prune(self, counts: sparse.csr_array) -> ClosedMatrix:
        """If tracks may leave, keep every cell from which one can get out. Tracks need not come back to it."""
        if not self.map.open:
            return super()._prune(counts)
        escapes = np.zeros(self.grid.cells, np.int64)
        escapes[self.transition[counts.nnz :] % self.grid.cells] = self.tally[counts.nnz :]
        kept = np.flatnonzero(can_reach(counts, escapes > 0))
        counts = counts[kept][:, kept]
        return ClosedMatrix(kept, counts, counts.sum(axis=0) + escapes[kept])

    @cached_property
    def _sampling_attrs(self) -> dict[str, Any]:
        visited = self.N_d
        if self.N_d < self.grid.cells:
            visited = int(np.count_nonzero(np.union1d(*np.divmod(self.transition, self.grid.cells)) < self.grid.cells))
        pruned = {"cells_left_out": visited - self.N_d, "counts_left_out": self.steps - int(self._closed.visits.sum())}
        return {"steps": self.steps, "lag": self.map.parameters["lag"], **self.facts, **pruned}

    def _with_merged_cells(self) -> UlamMatrix:
        blocks = [Tally(*self._merge_cells(block.keys, block.counts)) for block in self.blocks]
        return replace(super()._with_merged_cells(), **_block_fields(blocks))


def _block_fields(blocks: list[Tally]) -> dict[str, Any]:
    """The fields of a `RecordedMatrix` that store these blocks."""
    return {
        "block_transition": np.concatenate([block.keys for block in blocks]),
        "block_tally": np.concatenate([block.counts for block in blocks]),
        "block_ends": np.cumsum([block.keys.size for block in blocks]),
    }


def recorded_matrix(
    tracks: Any,
    M: int,
    *,
    lag: int = 1,
    x_range: Point | None = None,
    y_range: Point | None = None,
    wrap: str | None = None,
    columns: tuple[Any, Any, Any, Any] | None = None,
    interval: Any = None,
    open: bool = False,
) -> UlamMatrix:
    """The Ulam matrix of recorded positions, such as those of drifters.

    A transition goes from each sample to the one of the same track that is `lag` samples later, if both are there and
    lie within the ranges. The matrix keeps the largest set of cells that all lead to each other. Its `attrs` say what
    was left out, and a `SamplingWarning` says if that is much.

    Parameters
    ----------
    tracks : array, list, pandas.DataFrame or xarray.Dataset
        An array of shape (time, 2) or (track, time, 2), which may be a memory map; a list of the first kind or of
        orbits; a table with a row for each sample; or a Dataset in a CF layout of trajectories. NaN marks a gap.
    M : int
        The number of columns and of rows of cells, from 8 to 8192.
    lag : int, default 1
        The number of samples in one step. ``attrs["step_time"]`` is its duration, in ``attrs["time_unit"]``.
    x_range, y_range : (float, float), optional
        By default they just hold all points, or are those of the orbits' map.
    wrap : {"x", "y", "xy", ""}, optional
        The coordinates that are angles, with their range as the period. A longitude needs none, and "" says that a
        column with the name of one holds lengths.
    columns : four names, optional
        The names of the track, the time, x and y in a table or a Dataset. The first two may be None. By default they
        are found by a Dataset's metadata, or else by their usual names.
    interval : float or duration, optional
        Puts uneven fixes onto even times, this far apart from each track's first fix. It interpolates linearly, but
        never across more than two intervals, and takes the mean of fixes that have the same time. Give a duration
        such as ``"6h"``, or a number in the unit of the times, which for dates is seconds.
    open : bool, default False
        Whether a step that ends outside the ranges is an escape. Otherwise it is left out. An open matrix keeps every
        cell from which tracks get out.

    Returns
    -------
    UlamMatrix
        Call its ``absorb`` to cut a hole.

    Examples
    --------
    >>> track = ul.orbit(ul.StandardMap(K=7), (0.1, 0.1), 100_000)
    >>> ul.recorded_matrix(np.column_stack([track.x, track.y]), M=20).size
    400
    """
    M = check_M(M)
    lag = checks.count("lag", lag, 1, 10**9)
    if not isinstance(tracks, RecordedMap):
        tracks = recorded_map(tracks, Options(x_range, y_range, wrap, columns, interval, open))
    map = tracks.with_parameters(lag=lag)
    samples = map.tracks
    memory.require("M", M, lambda M: 40 * M * M + 2 * BYTES_PER_ENTRY * min(samples.size, 30 * M * M))
    blocks = count_blocks(map, M)
    total = Tally()
    for block in blocks:
        total.add(block.tally.keys, block.tally.counts)
    facts = {"step_time": lag * samples.interval, "time_unit": samples.unit, "points_recorded": samples.size}
    facts |= {f"points_{name}": sum(getattr(block, name) for block in blocks) for name in ("missing", "outside")}
    if not total.keys.size:
        raise BadArgumentError(
            f"No track has two points within the ranges that are lag={lag} samples apart. "
            f"Of {samples.size} points, {facts['points_outside']} lie outside. Check the ranges, or lower the lag."
            + " Or the fixes are over two intervals apart, and need a longer one."
            * (interval is not None)
        )
    no_orbits = np.empty(0), np.empty(0), np.empty(0, np.int64)
    stored = _block_fields([block.tally for block in blocks])
    S = RecordedMatrix(map, M, int(total.counts.sum()), 0, total.keys, total.counts, *no_orbits, **stored, facts=facts)
    if map.open and not S.size:
        raise BadArgumentError(
            "With open=True an escape is a step out of the ranges, but no track takes one. Give x_range and y_range "
            "for the region that the tracks leave."
        )
    if S.size < 2 and not map.open:
        raise BadArgumentError(
            f"At M={M} no two cells lead to each other, so there is no matrix. The tracks may only pass through, or "
            "one stray point may have stretched the ranges. Try another M, ranges or wrap=, or longer tracks. "
            "To ask how long passing tracks stay in a region, give its x_range and y_range, and open=True."
        )
    for message in _sampling_warnings(S, map):
        warn(message, SamplingWarning)
    return S


def recorded_map(tracks: Any, options: Options) -> RecordedMap:
    """Read the tracks, and fill in the ranges and angles that were not given. A recorded matrix gives its own map."""
    given = {name: value for name, value in options._asdict().items() if name != "timed"}
    given["open"] = options.open or None
    x_range, y_range, wrap = options[:3]
    if isinstance(tracks, UlamMatrix):
        if any(value is not None for value in given.values()):
            raise BadArgumentError("A matrix keeps its own ranges and times. For others, give the tracks themselves.")
        checks.instance("tracks", tracks, RecordedMatrix, "tracks, a matrix of tracks, or the map of this one")
        return cast(RecordedMap, tracks.map)
    samples = read_tracks(tracks, options)
    map_domain = samples.domain  # if the tracks are orbits of a map, this is its domain
    if map_domain:
        x_range = map_domain.x_range if x_range is None else x_range
        y_range = map_domain.y_range if y_range is None else y_range
        wrap = map_domain.wrap if wrap is None and (x_range, y_range) == map_domain.ranges else wrap
    if samples.is_longitude:
        x_range = x_range if x_range is not None else (-180, 180) if "x" in str(wrap) else longitude_range(samples)
        wrap = "x" if wrap is None and np.ptp(checks.pair("x_range", x_range)) == 360 else wrap
    Options(x_range, y_range, wrap).periods(samples.is_longitude)  # An angle without a range is refused.
    if x_range is None or y_range is None:
        x_bounds, y_bounds = _bounding_box(samples)
        x_range = x_bounds if x_range is None else x_range
        y_range = y_bounds if y_range is None else y_range
    labels = map_domain.labels if map_domain else samples.labels
    domain = make_domain(x_range, y_range, wrap=wrap or "", open=options.open, labels=labels)
    rule = RecordedRule(1, samples, given)
    return RecordedMap(rule.own_domain(domain), rule)


def _bounding_box(samples: Samples) -> tuple[Point, Point]:
    """The range of x and the range of y that the samples cover."""
    part_size = 32 * CHUNK

    def bounds_of_part(first: int) -> ndarray:
        bounds = np.array([np.inf, -np.inf] * 2)  # left, right, bottom, top
        for points in samples.chunks(first, min(first + part_size, samples.size)):
            kernels.extent(points, bounds)
        return bounds

    with ThreadPoolExecutor(thread_count()) as pool:
        bounds = np.array(list(pool.map(bounds_of_part, range(0, samples.size, part_size))))
    left, bottom = bounds[:, ::2].min(axis=0, initial=np.inf).tolist()
    right, top = bounds[:, 1::2].max(axis=0, initial=-np.inf).tolist()
    if not (left < right and bottom < top):
        raise BadArgumentError("The tracks cover no area: x or y is constant, or is all NaN. Check them.")
    return (left, right), (bottom, top)


def _sampling_warnings(S: RecordedMatrix, map: RecordedMap) -> Iterator[str]:
    attrs = S.attrs
    present = attrs["points_recorded"] - attrs["points_missing"]
    if (outside := attrs["points_outside"] / present) > _MAX_LEFT_OUT and not map.open:
        yield f"{outside:.0%} of the points lie outside the ranges. Widen them, or give open=True if that is an escape."
    pruned = attrs["counts_left_out"] / S.steps
    if pruned > _MAX_LEFT_OUT or attrs["cells_left_out"] > _MAX_LEFT_OUT * S.N_d:
        reason = (
            "no track gets out from there"
            if map.open
            else "they are not in the largest set of cells that lead to each other"
        )
        yield (
            f"{attrs['cells_left_out']} cells and {pruned:.1%} of the steps are left out, since {reason}. Lower M, or "
            "treat each part alone. For tracks that only pass through a region, give its ranges and open=True."
        )
    if (thin := np.mean(S.visits < FEW_VISITS)) > _MAX_LEFT_OUT:
        yield f"{thin:.0%} of the cells were visited under {FEW_VISITS} times. Lower M, or use more tracks."
    for name, indices in zip("yx", np.divmod(S.transition % S.grid.cells, S.M), strict=True):
        is_automatic = map.rule.arguments[f"{name}_range"] is None and map.tracks.domain is None
        cumulative_visits = np.sort(np.bincount(indices, S.tally, S.M)).cumsum() / S.steps
        if (filled := np.mean(cumulative_visits > _OUTLIER_FRACTION)) <= (0.5 if is_automatic else 0.125):
            yield (
                f"Nearly all points lie in {filled:.0%} of {name}_range, so the cells are too coarse. Look for stray "
                f"points, or for an angle that is cut in two, and give {name}_range and any wrap=."
            )
    possible_steps = present - attrs["points_outside"] - map.rule.lag * map.tracks.count
    if map.tracks.count and S.steps < possible_steps / 2:
        yield f"Gaps leave only {S.steps} of some {possible_steps} steps at lag={map.rule.lag}. Lower the lag."
    if (staying := S.counts.diagonal().sum() / S.visits.sum()) > _MAX_STAYING:
        yield (
            f"{staying:.0%} of the steps stay in their cell, so the matrix mixes faster than the tracks do, and rates "
            "come out too high. Raise the lag until the rates per unit time settle."
        )
