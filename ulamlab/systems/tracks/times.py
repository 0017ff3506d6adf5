"""A table's times, as whole numbers of samples. Nothing is interpolated."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from pandas.tseries.api import guess_datetime_format

from ...errors import BadArgumentError, SamplingWarning
from ...runtime.observer import warn
from .samples import APART

_JITTER = 0.02  # of the interval. Spreadsheets round times, and a receiver takes a few seconds.
_A_DURATION = r"(\d+ days? )?\d+:\d\d:\d\d(\.\d+)?"
_MANY_GAPS = 0.2  # of the intervals


def listed(rows: pd.Index, places: Any) -> str:
    """By the table's own labels."""
    shown = ", ".join(str(one) for one in rows[np.asarray(places)[:5]].tolist())
    return f"row{'s' * (len(places) > 1)} {shown}" + f" and {len(places) - 5} more" * (len(places) > 5)


def as_times(values: Any, name: Any, rows: pd.Index, unit: str) -> tuple[ndarray, str]:
    """Numbers, with NaN where there is none, and their unit if that is known."""
    given = pd.Series(values).reset_index(drop=True)
    if given.dtype.kind not in "iufmM":
        places, distinct = pd.factorize(given)
        texts = pd.Series([*distinct, ""]).astype(str).str.strip()
        parsed = _parsed(texts.where(texts != ""))
        if (wrong := np.flatnonzero((parsed.isna() & (texts != "")).to_numpy()[places])).size:
            raise BadArgumentError(
                f"{name!r} has text that is no time like the others, such as {given.iloc[wrong[0]]!r:.40}, in "
                f"{listed(rows, wrong)}. Drop those, or convert the column with pandas.to_datetime(..., format=...)."
            )
        given = parsed.iloc[places]
    if given.dtype.kind in "mM":
        return (given - given.min()).dt.total_seconds().to_numpy(float), "s"
    if given.dtype.kind in "iu":  # nanoseconds since 1970 do not fit in a float
        given = given - given.min()
    times = given.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(times), times, np.nan), unit


def _parsed(texts: pd.Series) -> pd.Series:
    """In the way that reads most of them. Where a day and a month could change places, the user must say."""
    ways = [pd.to_numeric(texts, errors="coerce"), pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True)]
    if (known := texts.count()) == (best := max(ways, key=pd.Series.count)).count():
        return best
    with warnings.catch_warnings(action="ignore"):  # pandas warns of the very guesses that are compared here
        samples = texts.dropna().iloc[[0, known // 2]]
        forms = {guess_datetime_format(one, dayfirst=first) for one in samples for first in (False, True)}
        dates = [pd.to_datetime(texts, errors="coerce", format=form, utc=True) for form in sorted(filter(None, forms))]
    ways.append(pd.to_timedelta(texts.where(texts.str.fullmatch(_A_DURATION, na=False)), errors="coerce"))
    whole = [one for one in dates if one.count() == known]
    if any(not (one - one.min()).equals(whole[0] - whole[0].min()) for one in whole):
        raise BadArgumentError(
            f"In dates such as {samples.iloc[0]!r} the day cannot be told from the month. Convert the column first, "
            "with pandas.to_datetime(..., dayfirst=True) or dayfirst=False."
        )
    return max([*ways, *dates], key=pd.Series.count)


def ticks_of(
    ids: ndarray, times: ndarray | None, order: ndarray, rows: pd.Index, unit: str, has_ids: bool
) -> tuple[ndarray, ndarray, float]:
    """These rows in order of track and time, their times in samples, and the interval between samples."""
    times = np.arange(ids.size, dtype=float) if (is_counted := times is None) else times
    assert times is not None
    next_track = np.diff(ids[order])
    if (next_track < 0).any() or (np.diff(times[order])[next_track == 0] < 0).any():
        order = order[np.lexsort((times[order], ids[order]))]
    goes_on = np.diff(ids[order]) == 0
    steps = np.ones(order.size - 1) if is_counted else np.diff(times[order])
    if (repeated := np.flatnonzero(goes_on & (steps == 0))).size:
        cure = "Drop the repeats, as drop_duplicates does" + ", or name the tracks' column in columns=" * (not has_ids)
        pairs = np.column_stack([order[repeated], order[repeated + 1]]).ravel()
        raise BadArgumentError(f"A track has the same time twice, in {listed(rows, pd.unique(pairs))}. {cure}.")
    if not goes_on.any():
        raise BadArgumentError("No track has two points. Check which column names the tracks, and give it in columns=.")
    usual = np.quantile(steps[goes_on], 0.5, method="lower")
    interval = float(f"{steps[goes_on & (abs(steps / usual - 1) < _JITTER)].mean():.9g}")
    counts = np.rint(steps / interval)
    is_whole = (abs(steps / interval - counts) < _JITTER) & (counts > 0)
    if (uneven := np.flatnonzero(goes_on & ~is_whole & (steps < 2 * interval))).size:
        raise BadArgumentError(
            f"The sampling is uneven: most steps take {interval:g} {unit}".rstrip()
            + f", but those up to {listed(rows, order[uneven + 1])} do not, and the first takes {steps[uneven[0]]:g}. "
            "Drop those rows, or resample each track onto even times yourself. Nothing is interpolated here."
        )
    if (gaps := np.mean(steps[goes_on] > 1.5 * interval)) > _MANY_GAPS:
        warn(
            f"{gaps:.0%} of the steps are longer than the usual {interval:g} {unit}".rstrip()
            + ", and count as gaps. If some tracks are sampled more rarely, take a lag that they share.",
            SamplingWarning,
        )
    # After a gap that is no whole number of samples, a track counts as a new one.
    jumps = np.where(goes_on & is_whole, np.minimum(counts, APART), APART).astype(np.int64)
    return order, np.concatenate([[0], np.cumsum(jumps)]), interval
