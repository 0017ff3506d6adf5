"""The fits that both the figures and the scorecard use. Each is None where the data are too few."""

from typing import Any

from numpy import ndarray

from .. import statistics
from ..errors import BadArgumentError
from ..methods.decay import Fit
from ..methods.survival import SurvivalDecay
from ..statistics import Crossover, PowerLaw
from .data import Data

WEYL_CUTS = {0.5: 400, 0.66: 800, 0.8: 1120, 0.9: 1600}  # lambda_c, and the paper's largest M for it
# For Figs. 4 and 10: the mode's index in the paper, and its chain of islands.
RESONANT = {"standard": (5, "1/3"), "separatrix": (2, "1/2")}
N_M = 51  # the number of modes in the paper's expansion of P(t)
BETA_FROM = {"standard": 1e6, "separatrix": 1e4}  # the time at which the paper's fit of P(t) begins


def _power_law(*arguments: Any) -> PowerLaw | None:
    try:
        return statistics.fit_power_law(*arguments)
    except BadArgumentError:
        return None


def finest(data: Data, pattern: str) -> Any:
    """The result at the largest M."""
    return list(data.by_number(pattern).values())[-1]


def weyl(data: Data, lambda_c: float) -> tuple[ndarray, ndarray, PowerLaw | None]:
    """The fractal Weyl law: the numbers of cells, the numbers of modes with |λ| > lambda_c, and their power law."""
    spectra = data.by_number("standard-open-*")
    N_d, N_c = statistics.weyl_counts(list(spectra.values()), lambda_c)
    sizes = [spectrum.attrs["N_d"] for M, spectrum in spectra.items() if 35 < M <= WEYL_CUTS[lambda_c]]
    return N_d, N_c, _power_law(N_d[N_c > 50], N_c[N_c > 50], min(sizes), max(sizes))


def density_of_states(data: Data, name: str, hole: str) -> PowerLaw | None:
    return _power_law(*statistics.integrated_density(finest(data, f"{name}-{hole}-*")), 0.04, 0.3)


def rate(data: Data, name: str, mode: int | str) -> PowerLaw | None:
    """The power law of a mode's rate against M. It is fitted over the five largest M, as in the paper."""
    spectra = list(data.by_number(f"{name}-modes-*").values())[-5:]
    return _power_law(*statistics.rates(spectra, mode))


def crossover(data: Data) -> Crossover:
    return statistics.fit_crossover(*statistics.rates(data.by_number("standard-modes-*"), 0))


def long_run(data: Data, name: str) -> SurvivalDecay | None:
    """The run that keeps effort / t orbits, or None unless it has gone further than the run with N_f = 1000."""
    if f"{name}-survival-long" not in data:
        return None
    decay = data[f"{name}-survival-long"]
    return decay if decay.t[-1] > data[f"{name}-survival-1000"].t[-1] else None


def best_run(data: Data, name: str, N_f: int) -> SurvivalDecay:
    """Our run that stands for the paper's run with this N_f."""
    return (N_f == 1000 and long_run(data, name)) or data[f"{name}-survival-{N_f}"]


def beta(data: Data, name: str, N_f: int, *, geometric: bool = False) -> Fit:
    """The exponent of P(t), over the paper's range as far as we have it, and over at least two decades."""
    decay = best_run(data, name, N_f)
    return decay.fit(min(BETA_FROM[name], decay.t[-1] / 100), decay.t[-1], geometric=geometric)
