"""What the paper measures on whole spectra (its Figs. 1, 3, 4 and 10)."""

from .methods.spectrum.statistics import Crossover as Crossover
from .methods.spectrum.statistics import PowerLaw as PowerLaw
from .methods.spectrum.statistics import fit_crossover, fit_power_law, integrated_density, modulus_density, rates, weyl_count, weyl_counts

__all__ = [
    "fit_crossover",
    "fit_power_law",
    "integrated_density",
    "modulus_density",
    "rates",
    "weyl_count",
    "weyl_counts",
]
