"""How chaotic orbits stick in area-preserving maps, by the methods of Frahm and Shepelyansky (2013)."""

import importlib
from typing import TYPE_CHECKING, Any

from . import gallery, statistics
from ._kernels.elementary import cos2pi, log, sin2pi
from .errors import CacheWarning, ConvergenceWarning, SamplingWarning, UlamLabError, UlamLabWarning
from .methods.decay import Decay
from .methods.diffusion import diffusion
from .methods.orbits.chaos_fields import chaos_fields
from .methods.orbits.orbit import orbit
from .methods.orbits.periodic import PeriodicOrbit, periodic_orbit
from .methods.orbits.periodic_search import periodic_orbits
from .methods.orbits.resonances import resonance
from .methods.spectrum import Spectrum, spectrum
from .methods.survival import survival_mc
from .methods.survival.escapes import escape_times, exit_basins
from .methods.survival.recurrences import recurrences
from .methods.sweep import sweep
from .methods.transport.ftle import ftle
from .methods.transport.sets import almost_invariant_sets, coherent_sets
from .methods.ulam.classical import classical_ulam_matrix
from .methods.ulam.counting import ulam_matrix
from .methods.ulam.evolution import evolve, ulam_survival
from .methods.ulam.exits import committor, mean_exit_time
from .methods.ulam.matrix import UlamMatrix
from .methods.ulam.recorded import recorded_matrix
from .runtime.options import set_options
from .storage.cache import clear_cache, list_cache
from .storage.files import load, save
from .systems import K_GOLDEN, LAMBDA_CRITICAL, CustomMap, Map, SeparatrixMap, StandardMap
from .systems.flows.constructors import flow_map, section_map, stroboscopic_map
from .systems.grid import band_profile
from .systems.holes import Box, Disc
from .version import __version__

if TYPE_CHECKING:
    from . import explorers as explorers
    from . import views as views

__all__ = [
    "K_GOLDEN",
    "LAMBDA_CRITICAL",
    "Box",
    "CacheWarning",
    "ConvergenceWarning",
    "CustomMap",
    "Decay",
    "Disc",
    "Map",
    "PeriodicOrbit",
    "SamplingWarning",
    "SeparatrixMap",
    "Spectrum",
    "StandardMap",
    "UlamLabError",
    "UlamLabWarning",
    "UlamMatrix",
    "__version__",
    "almost_invariant_sets",
    "band_profile",
    "chaos_fields",
    "classical_ulam_matrix",
    "clear_cache",
    "coherent_sets",
    "committor",
    "cos2pi",
    "diffusion",
    "escape_times",
    "evolve",
    "exit_basins",
    "flow_map",
    "ftle",
    "gallery",
    "list_cache",
    "load",
    "log",
    "mean_exit_time",
    "orbit",
    "periodic_orbit",
    "periodic_orbits",
    "recorded_matrix",
    "recurrences",
    "resonance",
    "save",
    "section_map",
    "set_options",
    "sin2pi",
    "spectrum",
    "statistics",
    "stroboscopic_map",
    "survival_mc",
    "sweep",
    "ulam_matrix",
    "ulam_survival",
]
_ON_FIRST_USE = ("explorers", "views")  # they load plotting libraries and widgets, which a batch run never needs

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name in _ON_FIRST_USE:
            return importlib.import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_ON_FIRST_USE})
