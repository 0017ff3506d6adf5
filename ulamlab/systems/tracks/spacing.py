"""Fixes on an even grid of times: either they lie on one already, or they are interpolated onto one."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy import ndarray

from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import warn
from .samples import TRACK_GAP
from .times import describe_rows, interval_argument

_JITTER = 0.02  # A time step may be off by this fraction of the interval, since a receiver takes a few seconds.
_MANY_GAPS = 0.2  # There is a warning if more than this fraction of the time steps are gaps.
_MAX_GAP = 2  # The most intervals across which a track is interpolated.


class Fixes(NamedTuple):
    """The rows of a table, by track and then by time."""

    order: ndarray  # each one's position in the table
    is_first: ndarray  # whether it begins a track
    times: ndarray
    points: ndarray

    @classmethod
    def sorted(cls, ids: ndarray, times: ndarray | None, points: ndarray, chosen: ndarray) -> "Fixes":
        """The chosen rows. Without times, a track's rows are consecutive samples."""
        order = np.flatnonzero(chosen)
        order = order[np.argsort(ids[order].astype(np.min_scalar_type(ids.max())), kind="stable")]  # a radix sort
        is_first = np.diff(ids[order], prepend=-1) != 0
        times = np.arange(order.size, dtype=float) if times is None else times[order]
        ends = np.append(np.flatnonzero(is_first), order.size)
        # Sorting each track alone keeps the time in proportion to their number.
        for track in np.unique(np.cumsum(is_first)[1:][(np.diff(times) < 0) & ~is_first[1:]] - 1).tolist():
            rows = slice(ends[track], ends[track + 1])
            by_time = np.argsort(times[rows], kind="stable")
            order[rows] = order[rows][by_time]
            times[rows] = times[rows][by_time]
        if is_first.all():
            raise BadArgumentError(
                "No track has two points. Check which column names the tracks, and give it in columns=."
            )
        return cls(order, is_first, times, points.take(order, axis=0))


def even_ticks(fixes: Fixes, rows: pd.Index, unit: str) -> tuple[ndarray, float]:
    """The times as whole numbers of samples, and the interval between samples. Uneven times are refused."""
    same_track = ~fixes.is_first[1:]
    steps = np.diff(fixes.times)
    own_steps = steps[same_track]
    if (repeated := np.flatnonzero(same_track & (steps == 0))).size:
        pairs = np.column_stack([fixes.order[repeated], fixes.order[repeated + 1]]).ravel()
        raise BadArgumentError(
            f"A track has the same time twice, in {describe_rows(rows, pd.unique(pairs))}. If those are of different "
            f"tracks, name the tracks' column in columns=. Otherwise {_suggestion(own_steps, unit)} merges them."
        )
    interval, tolerance = _interval_and_tolerance(own_steps)
    counts = np.rint(steps / interval)
    is_whole = (abs(steps - counts * interval) < tolerance) & (counts > 0)
    if (uneven := np.flatnonzero(same_track & ~is_whole & (steps < 2 * interval))).size:
        raise BadArgumentError(
            f"The sampling is uneven: most steps take {interval:g} {unit}".rstrip()
            + f", but those up to {describe_rows(rows, fixes.order[uneven + 1])} do not, and the first takes "
            f"{steps[uneven[0]]:g}. Give {_suggestion(own_steps, unit)} to interpolate each track onto even times."
        )
    if (gap_fraction := np.mean(own_steps > 1.5 * interval)) > _MANY_GAPS:
        warn(
            f"{gap_fraction:.0%} of the steps are longer than the usual {interval:g} {unit}".rstrip()
            + f", and count as gaps. Take a lag that all tracks share, or give {_suggestion(own_steps, unit)}.",
            SamplingWarning,
        )
    return _ticks(counts, same_track & is_whole), interval  # After any other gap a track counts as a new one.


def _ticks(jumps: ndarray, same_track: ndarray) -> ndarray:
    return np.append(0, np.cumsum(np.where(same_track, np.minimum(jumps, TRACK_GAP), TRACK_GAP).astype(np.int64)))


def _interval_and_tolerance(steps: ndarray) -> tuple[float, float]:
    """The usual step, and by how much a step may differ from a multiple of it."""
    median = np.quantile(steps, 0.5, method="lower")
    near = steps[abs(steps / median - 1) < 0.34]
    spread = float(np.ptp(near))
    # Rounded even times have two steps, one decimal digit or one minute apart, and their errors do not add up.
    if spread > _JITTER * median / 2 and np.isclose(spread, [10 ** np.rint(np.log10(spread)), 60], 1e-3, 0).any():
        sums = np.convolve(near - near.mean(), np.ones(8), "valid")
        has_two_values = abs(abs(near - near.min() - spread / 2) / spread - 0.5).max() < 1e-3
        if has_two_values and np.mean(abs(sums) > 1.5 * spread) < 0.05:
            return float(f"{near.mean():.9g}"), 1.05 * spread
    interval = float(f"{near[abs(near / median - 1) < _JITTER].mean():.9g}")
    return interval, _JITTER * interval


def _suggestion(steps: ndarray, unit: str) -> str:
    """An argument `interval` that is no shorter than most steps, and safely bridges nine in ten of them."""
    steps = steps[steps > 0]
    median, long = np.quantile(steps, [0.5, 0.9]) if steps.size else (1, 1)
    return f"interval={interval_argument(max(median, 1.07 * long / _MAX_GAP), unit)}"


def interpolated(fixes: Fixes, interval: float, periods: Point) -> tuple[ndarray, ndarray]:
    """The points at whole intervals from each track's first fix, and their ticks. A period of 0 means no angle."""
    is_first, times, points = _without_repeats(fixes, periods)
    tracks = np.cumsum(is_first) - 1
    positions = (times - times[is_first][tracks]) / interval
    positions = np.where(abs(positions - np.rint(positions)) < 1e-6, np.rint(positions), positions)
    gaps = np.diff(positions, append=np.inf)
    is_bridged = np.append(~is_first[1:], False) & (gaps <= _MAX_GAP + 1e-6)
    first_ticks = np.ceil(positions)
    # Each fix gives the ticks from its own time up to the next fix, or only its own before a gap.
    counts = np.where(is_bridged, np.diff(first_ticks, append=0), first_ticks == positions).astype(np.int64)
    before = np.repeat(np.arange(counts.size), counts)
    ticks = (first_ticks - (np.cumsum(counts) - counts))[before] + np.arange(before.size)
    weights = (ticks - positions[before]) / np.where(is_bridged & (gaps > 0), gaps, 1)[before]
    moves = _shortest(np.diff(points, axis=0, append=points[-1:]), periods)
    if np.mean(is_bridged[:-1][~is_first[1:]]) < 1 - _MANY_GAPS:
        own_steps = np.diff(times)[~is_first[1:]]
        warn(
            f"{np.mean(own_steps > _MAX_GAP * interval):.0%} of the steps take over two intervals of {interval:g}, and "
            f"count as gaps. Most steps take about {np.median(own_steps):g}. Try a longer interval.",
            SamplingWarning,
        )
    points = points.take(before, axis=0) + weights[:, None] * moves.take(before, axis=0)
    return points, _ticks(np.diff(ticks), np.diff(tracks[before]) == 0)


def _shortest(moves: ndarray, periods: Point) -> ndarray:
    """These rows of changes in x and y, with those of an angle taken the short way round. It works in place."""
    for axis, period in enumerate(periods):
        if period:
            moves[:, axis] -= period * np.rint(moves[:, axis] / period)
    return moves


def _without_repeats(fixes: Fixes, periods: Point) -> tuple[ndarray, ndarray, ndarray]:
    """`is_first`, the times and the points, with the mean in place of the fixes that a track has at one time."""
    _, is_first, times, points = fixes
    is_new = is_first | (np.diff(times, prepend=np.nan) != 0)
    if is_new.all():
        return is_first, times, points
    firsts = np.flatnonzero(is_new)
    offsets = _shortest(points - points[firsts][np.cumsum(is_new) - 1], periods)
    merged = points[firsts] + np.add.reduceat(offsets, firsts) / np.diff(firsts, append=times.size)[:, None]
    steps = np.hypot(*_shortest(np.diff(merged, axis=0), periods).T)[~is_first[firsts][1:]]
    if not steps.size or np.mean(np.hypot(*offsets.T) > np.median(steps) / 2) > 0.15:
        raise BadArgumentError(
            "Many fixes of one track have the same time but lie far apart, so they cannot be merged. Name the columns "
            "of the track and of the whole time in columns=."
        )
    return is_first[firsts], times[firsts], merged
