"""A table's times, and the argument `interval`, as numbers."""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from pandas.tseries.api import guess_datetime_format

from ... import checks
from ...errors import BadArgumentError

_DURATION_PATTERN = r"(\d+ days? )?\d+:\d\d:\d\d(\.\d+)?"
# Dates that are written as one number, by their count of digits.
_DIGIT_FORMATS = {7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SHORT_YEAR_FORMATS = {6: "%y%m%d", 8: "%y%m%d%H", 10: "%y%m%d%H%M", 12: "%y%m%d%H%M%S"}
_ROUND_DURATIONS = [f"{n}{unit}" for unit in ("s", "min") for n in (1, 2, 5, 10, 15, 30)]
_ROUND_DURATIONS += [*(f"{n}h" for n in (1, 2, 3, 4, 6, 8, 12)), *(f"{n}D" for n in (1, 2, 3, 5, 7, 10, 30))]


def describe_rows(rows: pd.Index, positions: Any) -> str:
    """The first few of these rows in words, by the table's own labels."""
    shown = ", ".join(str(label) for label in rows[np.asarray(positions)[:5]].tolist())
    return f"row{'s' * (len(positions) > 1)} {shown}" + f" and {len(positions) - 5} more" * (len(positions) > 5)


def read_times(values: Any, name: Any, rows: pd.Index, unit: str) -> tuple[ndarray, str]:
    """The times as numbers, with NaN where there is none, and their unit if that is known."""
    given = pd.Series(values).reset_index(drop=True)
    if given.dtype.kind not in "iufmM":
        positions, distinct = pd.factorize(given)
        if len(distinct) and hasattr(distinct[0], "calendar"):  # cftime's dates, which subtract in their own calendar
            return np.array([*((date - distinct[0]).total_seconds() for date in distinct), np.nan])[positions], "s"
        texts = pd.Series([*distinct, ""]).astype(str).str.strip()
        parsed = _parse_times(texts.where(texts != ""))
        if (wrong := np.flatnonzero((parsed.isna() & (texts != "")).to_numpy()[positions])).size:
            raise BadArgumentError(
                f"{name!r} has text that is not a time like the others, such as {given.iloc[wrong[0]]!r:.40}, in "
                f"{describe_rows(rows, wrong)}. Drop those, or convert the column with "
                "pandas.to_datetime(..., format=...)."
            )
        given = parsed.iloc[positions]
    if given.dtype.kind in "iuf" and not unit:
        given = _dates_from_digits(given, name)
    if given.dtype.kind in "mM":
        return (given - given.min()).dt.total_seconds().to_numpy(float), "s"
    if given.dtype.kind in "iu":  # nanoseconds since 1970 do not fit in a float
        given = given - given.min()
    times = given.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(times), times, np.nan), unit


def _parse_times(texts: pd.Series) -> pd.Series:
    """Parse the texts in the way that reads most of them. Dates whose day and month are ambiguous are refused."""
    candidates = [
        pd.to_numeric(texts, errors="coerce"),
        pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True),
    ]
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


def _dates_from_digits(times: pd.Series, name: Any) -> pd.Series:
    """The numbers as dates if they all spell one, as 2021013118 does. Otherwise they are returned as they are."""
    if not 1e5 <= times.min() <= times.max() < 1e14 or (times % 1 > 0).any():
        return times
    positions, distinct = pd.factorize(times)
    texts = pd.Series(distinct).astype("int64").astype(str)

    def parsed(formats: dict[int, str]) -> pd.Series | None:
        date_format = formats.get(len(texts[0]))
        for part in (texts[:100], texts) if date_format else ():  # The first hundred rule out most tables.
            dates = pd.to_datetime(part, errors="coerce", format=date_format)
            if not dates.dt.year.between(1850, 2200).all() or (dates.dt.strftime(str(date_format)) != part).any():
                return None
        return dates if date_format else None

    if (dates := parsed(_DIGIT_FORMATS)) is not None:
        return dates.reindex(positions)
    if len(texts) > 100 and parsed(_SHORT_YEAR_FORMATS) is not None:  # Fewer may be a plain count.
        raise BadArgumentError(
            f"{name!r} seems to hold dates with two digits for the year, such as {texts[0]}. Convert it with "
            "pandas.to_datetime(..., format=...), or name another time in columns=."
        )
    return times


def read_interval(interval: Any, unit: str | None) -> float:
    """The argument `interval` in the unit of the times. `unit` is None if there are no times."""
    if unit is None:
        raise BadArgumentError("interval= needs the time of each fix. Give a table or a Dataset with times.")
    if isinstance(interval, numbers.Real) and not isinstance(interval, np.timedelta64):
        return checks.number("interval", interval, 1e-300)
    try:
        duration = pd.Timedelta(interval)
        if isinstance(interval, str) and not re.search("[A-Za-z:]", interval):  # pandas would take nanoseconds
            raise ValueError
    except (TypeError, ValueError):
        raise BadArgumentError(
            f"interval={interval!r:.40} is not a duration. Give one such as '6h', or a number."
        ) from None
    try:
        return checks.number("interval", duration / pd.Timedelta(f"1 {unit or 'unknown'}"), 1e-300)
    except ValueError as error:
        if isinstance(error, BadArgumentError):
            raise
        raise BadArgumentError(
            f"interval={interval!r} is a duration, but the times are plain numbers. Give it as a number in their unit."
        ) from None


def interval_argument(least: float, unit: str) -> str:
    """A round value of the argument `interval` that is about this long or longer, as one would type it."""
    for duration in _ROUND_DURATIONS if unit == "s" and least > 0.9 else ():
        if pd.Timedelta(duration).total_seconds() > 0.95 * least:
            return repr(duration)
    return f"{least:.2g}"
