"""Our value for each kind of number in reported.csv.

Each function takes the data, the map's name, and any further words of the row's `arguments`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..statistics import PowerLaw
from . import fits
from .data import Data
from .recipes import RESONANCE, resonant_index


class Measured(NamedTuple):
    value: float = math.nan  # NaN if the data do not give it
    scale: str = ""  # what it was computed from
    error: float = math.nan  # NaN where one run gives none


def _scale(result: Any) -> str:
    return f"M = {result.attrs['M']}, {result.attrs['steps']:.0e} steps"


def cells(data: Data, name: str, size: str, M: str) -> Measured:
    """The number of cells at this M. `size` is "N_d" or "N_p"."""
    sizes = data.by_number(f"{name}-matrix-*").get(int(M))
    return Measured() if sizes is None else Measured(int(sizes[size]), _scale(sizes))


def cell_share(data: Data, name: str, size: str) -> Measured:
    """ "N_d" or "N_p" at the largest M, as a fraction of M² / 2."""
    sizes = fits.finest(data, f"{name}-matrix-*")
    return Measured(2 * int(sizes[size]) / sizes.attrs["M"] ** 2, _scale(sizes))


def _eigenvalue_error(data: Data, name: str, j: int) -> float:
    return float(data[f"{name}-errors"]["error"][j]) if f"{name}-errors" in data else math.nan


def gap(data: Data, name: str) -> Measured:
    """1 - λ_0 at the largest M."""
    modes = fits.finest(data, f"{name}-modes-*")
    return Measured(1 - modes.eigenvalues[0].real, _scale(modes), _eigenvalue_error(data, name, 0))


def resonant_mode(data: Data, name: str, part: str) -> Measured:
    """The "index" of the mode in Fig. 5 or 11, or the "real" or "imag" part of its eigenvalue."""
    modes = fits.finest(data, f"{name}-modes-*")
    if RESONANCE[name][0] not in modes.labels:
        return Measured(scale=_scale(modes))
    j = resonant_index(modes, name)
    if part == "index":
        return Measured(j, _scale(modes))
    return Measured(getattr(modes.eigenvalues[j], part), _scale(modes), _eigenvalue_error(data, name, j))


def chain_index(data: Data, name: str, chain: str, M: str) -> Measured:
    """The index of the first mode of this chain of islands."""
    modes = data.by_number(f"{name}-modes-*").get(int(M))
    if modes is None:
        return Measured()
    return Measured(modes.find(chain) if chain in modes.labels else math.nan, _scale(modes))


def weyl_exponent(data: Data, name: str, lambda_c: str) -> Measured:
    _, _, law = fits.weyl(data, float(lambda_c))
    if law is None:
        return Measured()
    used = [M for M, modes in data.by_number(f"{name}-open-*").items() if law.x_min <= modes.attrs["N_d"] <= law.x_max]
    return Measured(law.exponent, f"M from {used[0]} to {used[-1]}", law.error)


def _from_power_law(law: PowerLaw | None, part: str, variable: str) -> Measured:
    """The law's "exponent" or "prefactor"."""
    if law is None:
        return Measured()
    error = law.error if part == "exponent" else law.prefactor_error
    return Measured(getattr(law, part), f"{variable} from {law.x_min:.6g} to {law.x_max:.6g}", error)


def density_of_states(data: Data, name: str, hole: str, part: str) -> Measured:
    scale = _scale(fits.finest(data, f"{name}-{hole}-*"))
    return _from_power_law(fits.density_of_states(data, name, hole), part, f"{scale}, gamma")


def rate(data: Data, name: str, mode: str, part: str) -> Measured:
    return _from_power_law(fits.rate(data, name, int(mode) if mode.isdigit() else mode), part, "M")


def crossover(data: Data, name: str, symbol: str) -> Measured:
    """The constant "D", "C" or "B" in the fit of γ_0 against M."""
    fit = fits.crossover(data)
    M = list(data.by_number(f"{name}-modes-*"))
    return Measured(getattr(fit, symbol), f"M from {M[0]} to {M[-1]}", fit.errors["DCB".index(symbol)])


def beta(data: Data, name: str, N_f: str, mean: str) -> Measured:
    run = fits.best_run(data, name, int(N_f))
    effort = run.attrs.get("effort")
    sampler = f"{effort:.0e} / t orbits and at least {run.attrs['N_f']}" if effort else "the paper's rule"
    fit = fits.beta(data, name, int(N_f), geometric=mean == "geometric")
    return Measured(fit.beta, f"t from {fit.t_min:.0e} to {fit.t_max:.0e}, start {run.start}, {sampler}", fit.error)


def _true_from(t: np.ndarray, is_true: np.ndarray) -> float:
    """The first time from which a condition stays true."""
    return float(t[np.flatnonzero(~is_true).max(initial=-1) + 1]) if is_true[-1] else math.nan


def expansion_time(data: Data, name: str, modes: str) -> Measured:
    """The time from which this number of modes gives P(t) within 10%."""
    curve = fits.finest(data, f"{name}-iterated-*")
    expansion = data[f"{name}-expansion"]
    is_close = abs(expansion.survival(curve.t, int(modes)) - curve.P) <= 0.1 * curve.P
    return Measured(_true_from(curve.t, is_close), _scale(expansion))


def exponential_time(data: Data, name: str, index: str) -> Measured:
    """The time from which an Ulam curve is under a tenth of the orbits' P. Index 0 is the coarsest grid."""
    curve = list(data.by_number(f"{name}-iterated-*").values())[int(index)]
    orbits = data[f"{name}-survival-1000"]
    return Measured(_true_from(curve.t, curve.P < np.interp(curve.t, orbits.t, orbits.P) / 10), _scale(curve))


def projection_range(data: Data, name: str) -> Measured:
    """The ratio of the largest to the smallest projection of the start on the modes."""
    expansion = data[f"{name}-expansion"]
    mu = abs(expansion.mu[: fits.N_M])
    return Measured(np.nanmax(mu) / np.nanmin(mu), _scale(expansion))


def convergence_time(data: Data, name: str) -> Measured:
    movie = data[f"{name}-movie"]
    return Measured(movie.attrs["converged_at"] or math.nan, _scale(movie))


def tail_of_mode(data: Data, name: str) -> Measured:
    """The modulus of a localised mode in the five rows beside the hole."""
    profile = fits.finest(data, f"{name}-profile-1-*")
    return Measured(float(profile.dropna("y")[:5].mean()), _scale(profile))
