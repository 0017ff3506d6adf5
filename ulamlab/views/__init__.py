"""Results as plots. A `View` shows itself in a notebook, `.hv()` makes it live, and `export` writes it to a file."""

from .export.files import export
from .export.movies import export_movie
from .layers import COLORS, Band, Cloud, Curve, Image, Zone
from .results.curves import ancestors, decay, eigenvalues, expansion, guide_line, local_slope, profile, projections
from .results.fields import basins, chaos, density, evolution_frames, field, mode, portrait, sets, times
from .results.skeleton import skeleton
from .results.sweeps import sweep
from .results.traps import traps
from .view import View

__all__ = [
    "COLORS",
    "Band",
    "Cloud",
    "Curve",
    "Image",
    "View",
    "Zone",
    "ancestors",
    "basins",
    "chaos",
    "decay",
    "density",
    "eigenvalues",
    "evolution_frames",
    "expansion",
    "export",
    "export_movie",
    "field",
    "guide_line",
    "local_slope",
    "mode",
    "portrait",
    "profile",
    "projections",
    "sets",
    "skeleton",
    "sweep",
    "times",
    "traps",
]
