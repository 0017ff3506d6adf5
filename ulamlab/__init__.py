"""How chaotic orbits stick in area-preserving maps, by the methods of Frahm and Shepelyansky (2013)."""

from ._kernels.elementary import cos2pi, log, sin2pi
from .decay import Decay
from .errors import CacheWarning, ConvergenceWarning, SamplingWarning, UlamLabError, UlamLabWarning
from .grid import band_profile
from .maps import K_GOLDEN, LAMBDA_CRITICAL, CustomMap, Map, SeparatrixMap, StandardMap
from .orbits.single import orbit
from .runtime.cache import clear_cache, list_cache
from .runtime.files import load, save
from .runtime.options import set_options
from .spectrum import Spectrum, spectrum, statistics
from .survival import survival_mc
from .survival.recurrences import recurrences
from .ulam.classical import classical_ulam_matrix
from .ulam.counting import ulam_matrix
from .ulam.evolution import evolve, ulam_survival
from .ulam.matrix import UlamMatrix
from .version import __version__

__all__ = [
    "K_GOLDEN", "LAMBDA_CRITICAL", "CacheWarning", "ConvergenceWarning", "CustomMap", "Decay", "Map",
    "SamplingWarning", "SeparatrixMap", "Spectrum", "StandardMap", "UlamLabError", "UlamLabWarning",
    "UlamMatrix", "__version__", "band_profile", "classical_ulam_matrix", "clear_cache", "cos2pi", "evolve",
    "list_cache", "load", "log", "orbit", "recurrences", "save", "set_options", "sin2pi", "spectrum",
    "statistics", "survival_mc", "ulam_matrix", "ulam_survival",
]  # fmt: skip
