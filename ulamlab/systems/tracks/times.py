"""A table's times, as whole numbers of samples. Nothing is interpolated."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from pandas.tseries.api import guess_datetime_format

from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import warn
from .samples import TRACK_GAP

# A time step may be off by this fraction of the interval, since spreadsheets round times and a receiver takes a few
# seconds.
_JITTER = 0.02
_DURATION_PATTERN = r"(\d+ days? )?\d+:\d\d:\d\d(\.\d+)?"
_MANY_GAPS = 0.2  # there is a warning if more than this fraction of the time steps are gaps


def describe_rows(rows: pd.Index, positions: Any) -> str:
    """The first few of these rows in words, by the table's own labels."""
    shown = ", ".join(str(label) for label in rows[np.asarray(positions)[:5]].tolist())
    return f"row{'s' * (len(positions) > 1)} {shown}" + f" and {len(positions) - 5} more" * (len(positions) > 5)


def read_times(values: Any, name: Any, rows: pd.Index, unit: str) -> tuple[ndarray, str]:
    """The times as numbers, with NaN where there is none, and their unit if that is known."""
    given = pd.Series(values).reset_index(drop=True)
    if given.dtype.kind not in "iufmM":
        positions, distinct = pd.factorize(given)
        texts = pd.Series([*distinct, ""]).astype(str).str.strip()
        parsed = _parse_times(texts.where(texts != ""))
        if (wrong := np.flatnonzero((parsed.isna() & (texts != "")).to_numpy()[positions])).size:
            raise BadArgumentError(
                f"{name!r} has text that is no time like the others, such as {given.iloc[wrong[0]]!r:.40}, in "
                f"{describe_rows(rows, wrong)}. Drop those, or convert the column with "
                "pandas.to_datetime(..., format=...)."
            )
        given = parsed.iloc[positions]
    if given.dtype.kind in "mM":
        return (given - given.min()).dt.total_seconds().to_numpy(float), "s"
    if given.dtype.kind in "iu":  # nanoseconds since 1970 do not fit in a float
        given = given - given.min()
    times = given.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(times), times, np.nan), unit


def _parse_times(texts: pd.Series) -> pd.Series:
    """Parse the texts in the way that reads most of them. Dates whose day and month are ambiguous are refused."""
    numbers = pd.to_numeric(texts, errors="coerce")
    candidates = [numbers, pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True)]
    if (n_texts := texts.count()) == (best := max(candidates, key=pd.Series.count)).count():
        return best
    examples = texts.dropna().iloc[[0, n_texts // 2]]
    formats = sorted({date_format for example in examples for date_format in _date_formats(example)})
    dates = [pd.to_datetime(texts, errors="coerce", format=date_format, utc=True) for date_format in formats]
    candidates.append(pd.to_timedelta(texts.where(texts.str.fullmatch(_DURATION_PATTERN, na=False)), errors="coerce"))
    complete = [parsed for parsed in dates if parsed.count() == n_texts]
    if any(not (parsed - parsed.min()).equals(complete[0] - complete[0].min()) for parsed in complete):
        raise BadArgumentError(
            f"In dates such as {examples.iloc[0]!r} the day cannot be told from the month. Convert the column first, "
            "with pandas.to_datetime(..., dayfirst=True) or dayfirst=False."
        )
    return max([*candidates, *dates], key=pd.Series.count)


def _date_formats(text: str) -> list[str]:
    """The formats that this date may have: with the month before the day, and after it."""
    # pandas warns if it has to read the day first. So it is shown a date whose first number can be a month.
    guess = guess_datetime_format(re.sub(r"(?<![\d:])\d\d(?=[-./ ]+\d\d?(?![\d:]))", "01", text))
    if guess is None:
        return []
    if "%d" not in guess or "%m" not in guess:
        return [guess]
    return [guess, re.sub("%[dm]", lambda found: "%m" if found[0] == "%d" else "%d", guess)]


def sample_indices(
    ids: ndarray, times: ndarray | None, order: ndarray, rows: pd.Index, unit: str, has_ids: bool
) -> tuple[ndarray, ndarray, float]:
    """Sort the rows `order` by track and time. Returns them, their times in samples, and the sampling interval.

    `rows`, `unit` and `has_ids` serve only the messages. Without `times`, a track's rows are consecutive samples.
    """
    times = np.arange(ids.size, dtype=float) if (has_no_times := times is None) else times
    assert times is not None
    id_changes = np.diff(ids[order])
    if (id_changes < 0).any() or (np.diff(times[order])[id_changes == 0] < 0).any():
        order = order[np.lexsort((times[order], ids[order]))]
    same_track = np.diff(ids[order]) == 0
    steps = np.ones(order.size - 1) if has_no_times else np.diff(times[order])
    if (repeated := np.flatnonzero(same_track & (steps == 0))).size:
        advice = "Drop the repeats, as drop_duplicates does"
        advice += "" if has_ids else ", or name the tracks' column in columns="
        pairs = np.column_stack([order[repeated], order[repeated + 1]]).ravel()
        raise BadArgumentError(
            f"A track has the same time twice, in {describe_rows(rows, pd.unique(pairs))}. {advice}."
        )
    if not same_track.any():
        raise BadArgumentError("No track has two points. Check which column names the tracks, and give it in columns=.")
    usual = np.quantile(steps[same_track], 0.5, method="lower")
    interval = float(f"{steps[same_track & (abs(steps / usual - 1) < _JITTER)].mean():.9g}")
    counts = np.rint(steps / interval)
    is_whole = (abs(steps / interval - counts) < _JITTER) & (counts > 0)
    if (uneven := np.flatnonzero(same_track & ~is_whole & (steps < 2 * interval))).size:
        raise BadArgumentError(
            f"The sampling is uneven: most steps take {interval:g} {unit}".rstrip()
            + f", but those up to {describe_rows(rows, order[uneven + 1])} do not, and the first takes "
            f"{steps[uneven[0]]:g}. Drop those rows, or resample each track onto even times yourself. Nothing is "
            "interpolated here."
        )
    if (gap_fraction := np.mean(steps[same_track] > 1.5 * interval)) > _MANY_GAPS:
        warn(
            f"{gap_fraction:.0%} of the steps are longer than the usual {interval:g} {unit}".rstrip()
            + ", and count as gaps. If some tracks are sampled more rarely, take a lag that they share.",
            SamplingWarning,
        )
    # After a gap that is no whole number of samples, a track counts as a new one.
    jumps = np.where(same_track & is_whole, np.minimum(counts, TRACK_GAP), TRACK_GAP).astype(np.int64)
    return order, np.concatenate([[0], np.cumsum(jumps)]), interval
