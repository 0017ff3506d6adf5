"""Eigenvalues and eigenvectors of an Ulam matrix."""

from .expansion import Expansion
from .result import Spectrum, spectrum

__all__ = ["Expansion", "Spectrum", "spectrum"]
