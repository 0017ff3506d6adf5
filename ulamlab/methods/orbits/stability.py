"""The stability of a periodic orbit, from the trace and the determinant of its Jacobian over a whole period."""

import math

from numpy import ndarray

AREA_KEPT_WITHIN = 1e-6  # A determinant that is this near to 1 is taken to be 1.


def distances_to_instability(monodromy: ndarray, determinant: float) -> tuple[float, float]:
    """The characteristic polynomial at 1 and at -1. Each changes sign where a multiplier passes that value.

    With a determinant of at most 1, the orbit is stable exactly if both are positive (Jury's criterion).
    """
    # The polynomial is m² - trace m + determinant.
    even_terms = 2.0 if abs(determinant - 1) <= AREA_KEPT_WITHIN else 1 + determinant
    return float(even_terms - monodromy[0, 0] - monodromy[1, 1]), float(even_terms + monodromy[0, 0] + monodromy[1, 1])


def residue(monodromy: ndarray, determinant: float) -> float:
    """Greene's residue, continued to any determinant so that it is between 0 and 1 exactly if the orbit is stable."""
    at_one, at_minus_one = distances_to_instability(monodromy, determinant)
    if abs(determinant) > 1 + AREA_KEPT_WITHIN and at_one * at_minus_one > 0:  # a source
        return math.nan
    if at_one <= 0 or abs(determinant - 1) <= AREA_KEPT_WITHIN:
        return at_one / 4
    return 1 - at_minus_one / 4 if at_minus_one <= 0 else at_one / (at_one + at_minus_one)
