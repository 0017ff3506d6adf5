"""Every number that the paper reports, beside ours.

The paper's numbers are in reported.csv. Each row names the function of `measurements` that gives ours, with its
arguments, and an allowance: how far two samples of that kind of quantity may differ.
"""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from . import measurements
from .data import Data

_COLUMNS = "quantity", "paper", "paper_error", "ours", "our_error", "verdict", "allowance", "paper_scale", "our_scale"


def scorecard(data: Data | None = None) -> pd.DataFrame:
    """One row for each number of the paper. Ours agrees if it is within the allowance or twice the combined error."""
    data = data or Data()
    rows = pd.read_csv(Path(__file__).with_name("reported.csv")).to_dict("records")
    for row in rows:
        ours = getattr(measurements, row["measure"])(data, *row["arguments"].split())
        row["verdict"] = verdict(row["paper"], ours.value, row["allowance"], [row["paper_error"], ours.error])
        row |= {"ours": float(f"{ours.value:.7g}"), "our_error": float(f"{ours.error:.2g}"), "our_scale": ours.scale}
    return pd.DataFrame(rows, columns=_COLUMNS)


def verdict(paper: float, ours: float, allowance: str, errors: list[float]) -> str:
    """The allowance is written as "2%", as "0.01" or as "a factor of 3". An unknown error is NaN."""
    if math.isnan(ours):
        return "not measured"
    difference = abs(ours - paper)
    number = float(allowance.removeprefix("a factor of").removesuffix("%"))
    if allowance.startswith("a factor"):
        is_allowed = 1 / number <= ours / paper <= number
    else:
        is_allowed = difference <= (number / 100 * abs(paper) if allowance.endswith("%") else number)
    return "agrees" if is_allowed or difference <= 2 * math.hypot(*np.nan_to_num(errors)) else "differs"
