"""Holes. `shapes` has the values that a user writes, and `leak` places one on a map. `mesh` samples a placed hole."""

from .leak import Leak, check_y_cut
from .shapes import Box, Disc, Hole, Start, parse

__all__ = ["Box", "Disc", "Hole", "Leak", "Start", "check_y_cut", "parse"]
