"""By orbits into a hole: the survival Monte Carlo method, recurrences and escape times."""

from .monte_carlo import SurvivalDecay, affordable_effort, escapes_fast, expected_seconds, survival_mc

__all__ = ["SurvivalDecay", "affordable_effort", "escapes_fast", "expected_seconds", "survival_mc"]
