"""Controls wired to views, for JupyterLab. Make one as the last line of a cell."""

from .evolution import EvolutionExplorer
from .portrait import PortraitExplorer
from .recurrences import RecurrenceExplorer
from .spectrum import SpectrumExplorer

__all__ = ["EvolutionExplorer", "PortraitExplorer", "RecurrenceExplorer", "SpectrumExplorer"]
