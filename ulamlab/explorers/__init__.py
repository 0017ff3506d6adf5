"""Controls wired to views, for JupyterLab. Make one as the last line of a cell."""

from .base import Explorer
from .evolution import EvolutionExplorer
from .function_explorer import explore
from .portrait import PortraitExplorer
from .recurrences import RecurrenceExplorer
from .spectrum import SpectrumExplorer
from .sweep import SweepExplorer

__all__ = [
    "EvolutionExplorer",
    "Explorer",
    "PortraitExplorer",
    "RecurrenceExplorer",
    "SpectrumExplorer",
    "SweepExplorer",
    "explore",
]
