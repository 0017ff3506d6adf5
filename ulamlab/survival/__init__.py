"""The survival Monte Carlo method."""

from .method import SurvivalDecay, affordable_effort, expected_seconds, survival_mc

__all__ = ["SurvivalDecay", "affordable_effort", "expected_seconds", "survival_mc"]
