"""An Ulam matrix from recorded tracks."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy import ndarray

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
from ...systems.tracks.samples import CHUNK, Samples, longitude_range
from .track_counts import count_blocks
from .counting import BYTES_PER_ENTRY, check_M
from .matrix import UlamMatrix
from .transition_counts import Tally

_MUCH = 0.1  # the share of the points, counts or cells that may be left out or thin without a word
_FEW_VISITS = 30
_STRAYS = 1e-3  # of the visits, which do not count as filling a range
_MOST_STAYING = 0.5  # of the steps


@dataclass(frozen=True, eq=False, repr=False)
class RecordedMatrix(UlamMatrix, kind="recorded matrix"):
    """It also keeps the counts of each block of the record, end to end, for the errors."""

    block_transition: ndarray = array("block_entry", kw_only=True)
    block_tally: ndarray = array("block_entry", kw_only=True)
    block_ends: ndarray = array("block", kw_only=True)
    facts: dict[str, Any] = field(kw_only=True)

    @property
    def blocks(self) -> list[Tally]:
        parts = (slice(*ends) for ends in pairwise([0, *self.block_ends.tolist()]))
        return [Tally(self.block_transition[part], self.block_tally[part]) for part in parts]

    @cached_property
    def _source(self) -> dict[str, Any]:
        visited = (
            np.union1d(*np.divmod(self.transition, self.grid.cells)).size if self.N_d < self.grid.cells else self.N_d
        )
        lost = {"cells_left_out": visited - self.N_d, "counts_left_out": self.steps - int(self._closed[2].sum())}
        return {"steps": self.steps, "lag": self.map.parameters["lag"], **self.facts, **lost}

    def _halved(self) -> UlamMatrix:
        blocks = [Tally(*self._coarser(one.keys, one.counts)) for one in self.blocks]
        return replace(super()._halved(), **_joined(blocks))


def _joined(blocks: list[Tally]) -> dict[str, Any]:
    return {
        "block_transition": np.concatenate([one.keys for one in blocks]),
        "block_tally": np.concatenate([one.counts for one in blocks]),
        "block_ends": np.cumsum([one.keys.size for one in blocks]),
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
) -> UlamMatrix:
    """The closed Ulam matrix of positions that were recorded at even times.

    A transition goes from each sample to the one of the same track that is `lag` samples later, if both are there and
    lie within the ranges. The matrix keeps the largest set of cells that all lead to each other. Its `attrs` say what
    was left out, and a `SamplingWarning` says if that is much.

    Parameters
    ----------
    tracks : array, list, pandas.DataFrame or xarray.Dataset
        An array of shape (time, 2) or (track, time, 2), which may be a memory map; a list of the first kind or of
        orbits; a table with a row for each sample; or a Dataset in a CF layout of trajectories. NaN marks a gap.
    M : int
        Columns and rows of cells, from 8 to 8192.
    lag : int, default 1
        Samples in a step. ``attrs["step_time"]`` is its time, in ``attrs["time_unit"]``.
    x_range, y_range : (float, float), optional
        By default they just hold all points, or are those of the orbits' map.
    wrap : {"x", "y", "xy"}, optional
        The coordinates that are angles, with their range as the period. A longitude needs none.
    columns : four names, optional
        Of the track, the time, x and y, in a table or a Dataset. The first two may be None. By default they are found
        by their usual names.

    Returns
    -------
    UlamMatrix
        Closed. Its ``absorb`` opens it.

    Examples
    --------
    >>> track = ul.orbit(ul.StandardMap(K=7), (0.1, 0.1), 100_000)
    >>> ul.recorded_matrix(np.column_stack([track.x, track.y]), M=20).size
    400
    """
    M = check_M(M)
    lag = checks.count("lag", lag, 1, 10**9)
    given: dict[str, Any] = {"x_range": x_range, "y_range": y_range, "wrap": wrap, "columns": columns}
    map = (tracks if isinstance(tracks, RecordedMap) else recorded_map(tracks, **given)).with_parameters(lag=lag)
    samples = map.tracks
    memory.require("M", M, lambda M: 40 * M * M + 2 * BYTES_PER_ENTRY * min(samples.size, 30 * M * M))
    blocks = count_blocks(map, M)
    total = Tally()
    none = np.empty(0)
    for block in blocks:
        total.add(block.tally.keys, block.tally.counts)
    facts = {"step_time": lag * samples.interval, "time_unit": samples.unit, "points_recorded": samples.size}
    facts |= {f"points_{name}": sum(getattr(block, name) for block in blocks) for name in ("missing", "outside")}
    if not total.keys.size:
        raise BadArgumentError(
            f"No track has two points within the ranges that are lag={lag} samples apart. "
            f"Of {samples.size} points, {facts['points_outside']} lie outside. Check the ranges, or lower the lag."
        )
    counted = int(total.counts.sum()), 0, total.keys, total.counts, none, none, np.empty(0, np.int64)
    S = RecordedMatrix(map, M, *counted, **_joined([block.tally for block in blocks]), facts=facts)
    _judge(S)
    return S


def recorded_map(
    tracks: Any, *, x_range: Any = None, y_range: Any = None, wrap: Any = None, columns: Any = None, timed: bool = True
) -> RecordedMap:
    """The tracks with their domain. A matrix of tracks gives its own."""
    if isinstance(tracks, UlamMatrix):
        if any(one is not None for one in (x_range, y_range, wrap, columns)):
            raise BadArgumentError("A matrix keeps its own ranges. For others, give the tracks themselves.")
        checks.instance("tracks", tracks, RecordedMatrix, "tracks, a matrix of tracks, or the map of this one")
        return cast(RecordedMap, tracks.map)
    given: dict[str, Any] = {"x_range": x_range, "y_range": y_range, "wrap": wrap, "columns": columns}
    samples = read_tracks(tracks, columns, timed=timed)
    if known := samples.domain:
        x_range, y_range = (
            theirs if ours is None else ours for ours, theirs in zip((x_range, y_range), known.ranges, strict=True)
        )
        wrap = known.wrap if wrap is None and (x_range, y_range) == known.ranges else wrap
    if samples.is_longitude:
        x_range = x_range if x_range is not None else (-180, 180) if "x" in str(wrap) else longitude_range(samples)
        wrap = "x" if wrap is None and np.ptp(checks.pair("x_range", x_range)) == 360 else wrap
    for name, span in ("x", x_range), ("y", y_range):
        if span is None and isinstance(wrap, str) and name in wrap:
            raise BadArgumentError(f"wrap={wrap!r} needs the period of {name}. Give one as {name}_range.")
    if x_range is None or y_range is None:
        found = _extent(samples)
        x_range, y_range = (own if span is None else span for span, own in zip((x_range, y_range), found, strict=True))
    domain = make_domain(x_range, y_range, wrap=wrap or "", labels=known.labels if known else samples.labels)
    rule = RecordedRule(1, samples, given)
    return RecordedMap(rule.own_domain(domain), rule)


def _extent(samples: Samples) -> tuple[Point, Point]:
    def of_part(ends: tuple[int, int]) -> ndarray:
        found = np.array([np.inf, -np.inf] * 2)
        for points in samples.chunks(*ends):
            kernels.extent(points, found)
        return found

    parts = range(0, samples.size, size := 32 * CHUNK)
    with ThreadPoolExecutor(thread_count()) as pool:
        found = np.array(list(pool.map(of_part, ((first, min(first + size, samples.size)) for first in parts))))
    (left, bottom) = found[:, ::2].min(axis=0, initial=np.inf)
    (right, top) = found[:, 1::2].max(axis=0, initial=-np.inf)
    if not (left < right and bottom < top):
        raise BadArgumentError("The tracks cover no area: x or y is constant, or is all NaN. Check them.")
    return (float(left), float(right)), (float(bottom), float(top))


def _judge(S: RecordedMatrix) -> None:
    if S.size < 2:
        raise BadArgumentError(
            f"At M={S.M} no two cells lead to each other, so there is no matrix. The tracks may only pass through, or "
            "one stray point may have stretched the ranges. Lower M, give ranges or wrap=, or use longer tracks."
        )
    facts = S.attrs
    said = []
    if (outside := facts["points_outside"] / (facts["points_recorded"] - facts["points_missing"])) > _MUCH:
        said.append(
            f"{outside:.0%} of the points lie outside the ranges, and steps to them are no escapes. Widen those."
        )
    if (lost := facts["counts_left_out"] / S.steps) > _MUCH or facts["cells_left_out"] > _MUCH * S.N_d:
        said.append(
            f"{facts['cells_left_out']} cells and {lost:.1%} of the steps are left out, since they are not in the "
            "largest set of cells that lead to each other. Lower M, or treat each part alone."
        )
    if (thin := np.mean(S.visits < _FEW_VISITS)) > _MUCH:
        said.append(f"{thin:.0%} of the cells were visited under {_FEW_VISITS} times. Lower M, or use more tracks.")
    map = cast(RecordedMap, S.map)
    for name, places in zip("yx", np.divmod(S.cells, S.M), strict=True):
        is_found = map.rule.given[f"{name}_range"] is None and map.tracks.domain is None
        shares = np.sort(np.bincount(places, S.visits, S.M)).cumsum() / S.visits.sum()
        if (used := np.mean(shares > _STRAYS)) <= (0.5 if is_found else 0.125):
            said.append(
                f"Nearly all points lie in {used:.0%} of {name}_range, so the cells are too coarse. Look for stray "
                f"points, or for an angle that is cut in two, and give {name}_range and any wrap=."
            )
    usable = (
        facts["points_recorded"] - facts["points_missing"] - facts["points_outside"] - map.rule.lag * map.tracks.count
    )
    if map.tracks.count and S.steps < usable / 2:
        said.append(
            f"Gaps leave only {S.steps} of some {usable} steps at lag={map.rule.lag}. If the times are dates "
            "written as numbers, such as 20200131, convert them with pandas.to_datetime."
        )
    if (staying := S.counts.diagonal().sum() / S.visits.sum()) > _MOST_STAYING:
        said.append(
            f"{staying:.0%} of the steps stay in their cell, so the cells' own mixing outruns the motion, and rates "
            "come out too fast. Raise the lag until the rates per unit time settle."
        )
    for one in said:
        warn(one, SamplingWarning)
