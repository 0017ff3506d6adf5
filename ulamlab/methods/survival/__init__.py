"""Orbits that escape through a hole: the survival Monte Carlo method, recurrences and escape times.

Read `monte_carlo` for the method, `realization` for one run of it, and `copy_defaults` for its defaults.
"""

from .monte_carlo import affordable_effort, expected_seconds, find_fast_escape, survival_mc
from .result import SurvivalDecay

__all__ = ["SurvivalDecay", "affordable_effort", "expected_seconds", "find_fast_escape", "survival_mc"]
