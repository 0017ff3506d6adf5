"""Eigenvalues and eigenvectors of an Ulam matrix.

Read `result` for what a spectrum is, `solve` for the choice of solver, and `krylov` for the Arnoldi iteration.
"""

from .expansion import Expansion
from .result import Spectrum, spectrum

__all__ = ["Expansion", "Spectrum", "spectrum"]
