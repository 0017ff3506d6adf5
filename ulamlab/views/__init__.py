"""Results as plots. A `View` shows itself in a notebook, `.hv()` makes it live, and `export` writes it to a file."""

from .curves import ancestors, decay, eigenvalues, expansion, guide_line, local_slope, profile, projections
from .export import export, export_movie
from .fields import density, evolution_frames, mode, portrait, times
from .layers import COLORS, Band, Cloud, Curve, Image, Zone
from .skeleton import skeleton
from .view import View

__all__ = [
    "COLORS", "Band", "Cloud", "Curve", "Image", "View", "Zone", "ancestors", "decay", "density", "eigenvalues",
    "evolution_frames", "expansion", "export", "export_movie", "guide_line", "local_slope", "mode", "portrait",
    "profile", "projections", "skeleton", "times",
]  # fmt: skip
