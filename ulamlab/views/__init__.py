"""Results as plots. A `View` shows itself in a notebook, and `export` writes it to a file."""

from .curves import decay, eigenvalues, expansion, guide_line, profile, projections
from .export import export, export_movie
from .fields import density, evolution_frames, mode, portrait
from .view import Band, Cloud, Curve, Image, View, Zone

__all__ = [
    "Band", "Cloud", "Curve", "Image", "View", "Zone", "decay", "density", "eigenvalues", "evolution_frames",
    "expansion", "export", "export_movie", "guide_line", "mode", "portrait", "profile", "projections",
]  # fmt: skip
