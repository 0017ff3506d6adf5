"""The survival Monte Carlo method."""

from .method import SurvivalDecay, expected_seconds, survival_mc

__all__ = ["SurvivalDecay", "expected_seconds", "survival_mc"]
