"""What the paper measures on whole spectra (its Figs. 1, 3, 4 and 10)."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from . import checks
from .errors import BadArgumentError
from .methods.spectrum import Spectrum

__all__ = [
    "fit_crossover",
    "fit_power_law",
    "integrated_density",
    "modulus_density",
    "rates",
    "weyl_count",
    "weyl_counts",
]


class PowerLaw(NamedTuple):
    """y = prefactor * x^exponent. The errors come from a least-squares line in log y against log x."""

    prefactor: float
    exponent: float
    error: float  # the standard error of the exponent
    prefactor_error: float
    x_min: float
    x_max: float

    def __call__(self, x: Any) -> Any:
        return self.prefactor * np.asarray(x, float) ** self.exponent


class Crossover(NamedTuple):
    """gamma(M) = (D / M) (1 + C / M) / (1 + B / M), with the standard errors of D, C and B."""

    D: float
    C: float
    B: float
    errors: tuple[float, ...]

    def __call__(self, M: Any) -> Any:
        return self.D / M * (1 + self.C / M) / (1 + self.B / M)


def fit_power_law(x: Any, y: Any, x_min: float = 0, x_max: float = np.inf) -> PowerLaw:
    """The least-squares line in log y against log x.

    Parameters
    ----------
    x, y : array
        The points. A point is left out unless both x and y are positive.
    x_min, x_max : float, default all
        The range of x to fit.

    Returns
    -------
    PowerLaw
        With ``prefactor``, ``exponent`` and its ``error``. Call it with x for the fitted y.

    Examples
    --------
    >>> round(ul.statistics.fit_power_law([1, 2, 4], [3, 12, 48]).exponent, 9)
    2.0
    """
    from scipy.stats import linregress

    x = np.asarray(x, float)
    y = np.asarray(y, float)
    used = (x >= x_min) & (x <= x_max) & (x > 0) & (y > 0) & np.isfinite(x + y)
    if np.unique(x[used]).size < 3:
        raise BadArgumentError(f"Under three positive points lie from {x_min:g} to {x_max:g}. Widen the range.")
    line = linregress(np.log(x[used]), np.log(y[used]))
    prefactor = np.exp(line.intercept)
    values = (prefactor, line.slope, line.stderr, prefactor * line.intercept_stderr, x[used].min(), x[used].max())
    return PowerLaw(*map(float, values))


def fit_crossover(M: Any, gamma: Any) -> Crossover:
    """The paper's second fit to gamma_0(M), by least squares in log gamma.

    Parameters
    ----------
    M : array
        Four or more grid sizes.
    gamma : array
        The rate γ = −2 ln|λ| at each.

    Returns
    -------
    Crossover
        ``D``, ``C`` and ``B`` of γ = (D / M) (1 + C / M) / (1 + B / M), with their ``errors``.

    Examples
    --------
    >>> M = np.array([25, 50, 100, 200, 400])
    >>> round(ul.statistics.fit_crossover(M, 0.2 / M * (1 + 90 / M) / (1 + 9 / M)).D, 4)
    0.2
    """
    from scipy.optimize import curve_fit

    M = np.asarray(M, float)
    gamma = np.asarray(gamma, float)
    if M.size < 4 or not (gamma > 0).all():
        raise BadArgumentError("This fit has three parameters. Give positive rates at four or more values of M.")
    values, covariance = curve_fit(
        lambda M, D, C, B: np.log(Crossover(D, C, B, ())(M)),
        M,
        np.log(gamma),
        (gamma[M.argmax()] * M.max(), 100, 10),
        bounds=([0, -0.99 * M.min(), -0.99 * M.min()], np.inf),
        max_nfev=10_000,
    )
    D, C, B = values.tolist()
    return Crossover(D, C, B, tuple(np.sqrt(np.diag(covariance)).tolist()))


def _complete_above(spectrum: Spectrum) -> float:
    """The modulus above which no eigenvalue is missing."""
    return 0.0 if len(spectrum) == spectrum.attrs["size"] else float(abs(spectrum.eigenvalues[-1]))


def modulus_density(spectrum: Spectrum, bins: int = 50) -> tuple[ndarray, ndarray]:
    """|lambda|, and the density rho there, whose integral over the unit disc is 1 for a whole spectrum.

    Rings that a partial spectrum does not fill are left out.

    Parameters
    ----------
    spectrum : Spectrum
        From `ulamlab.spectrum`.
    bins : int, default 50
        The number of rings, which have equal widths.

    Returns
    -------
    (array, array)

    Examples
    --------
    >>> modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M=25).absorb(), "all")
    >>> modulus, rho = ul.statistics.modulus_density(modes)
    """
    edges = np.linspace(0, 1, checks.count("bins", bins, 1, 10**6) + 1)
    counts, _ = np.histogram(np.minimum(abs(spectrum.eigenvalues), 1), edges)
    rho = counts / (np.pi * np.diff(edges**2) * spectrum.attrs["size"])
    complete = edges[:-1] >= _complete_above(spectrum)
    return ((edges[1:] + edges[:-1]) / 2)[complete], rho[complete]


def integrated_density(spectrum: Spectrum) -> tuple[ndarray, ndarray]:
    """Each rate γ_j = −2 ln|λ_j|, and j / N_d. Pass them to `fit_power_law` for the exponent.

    Parameters
    ----------
    spectrum : Spectrum
        From `ulamlab.spectrum`.

    Returns
    -------
    (array, array)

    Examples
    --------
    >>> modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M=25).absorb(), "all")
    >>> gamma, fraction = ul.statistics.integrated_density(modes)
    """
    return spectrum.gamma, np.arange(len(spectrum)) / spectrum.attrs["N_d"]


def weyl_count(spectrum: Spectrum, lambda_c: float) -> int:
    """N_c, the number of eigenvalues of modulus above lambda_c.

    Parameters
    ----------
    spectrum : Spectrum
        From `ulamlab.spectrum`.
    lambda_c : float
        A modulus, from 0 to 1.

    Returns
    -------
    int

    Examples
    --------
    >>> modes = ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M=25).absorb(), "all")
    >>> ul.statistics.weyl_count(modes, 1)
    0
    """
    if checks.number("lambda_c", lambda_c, 0, 1) < _complete_above(spectrum):
        raise BadArgumentError(
            f"lambda_c={lambda_c:g} is below this spectrum, which ends at {_complete_above(spectrum):.4f}. "
            f"Raise k or lambda_c."
        )
    return int(np.sum(abs(spectrum.eigenvalues) > lambda_c))


def weyl_counts(spectra: Sequence[Spectrum], lambda_c: float) -> tuple[ndarray, ndarray]:
    """N_d and N_c for each spectrum that reaches `lambda_c`. `fit_power_law` of them gives the fractal Weyl exponent.

    Parameters
    ----------
    spectra : list of Spectrum
        The spectra at several M.
    lambda_c : float
        A modulus, from 0 to 1.

    Returns
    -------
    (array, array)

    Examples
    --------
    >>> spectra = [ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M).absorb(), "all") for M in (25, 35)]
    >>> N_d, N_c = ul.statistics.weyl_counts(spectra, 0.5)
    """
    complete = [spectrum for spectrum in spectra if _complete_above(spectrum) <= lambda_c]
    return np.array([s.attrs["N_d"] for s in complete]), np.array([weyl_count(s, lambda_c) for s in complete])


def rates(spectra: Mapping[int, Spectrum] | Sequence[Spectrum], mode: int | str) -> tuple[ndarray, ndarray]:
    """M and γ = −2 ln|λ| of one mode, in each spectrum that has it.

    Parameters
    ----------
    spectra : list or dict of Spectrum
        The spectra at several M.
    mode : int or str
        An index, or a label such as "2/7".

    Returns
    -------
    (array, array)

    Examples
    --------
    >>> spectra = [ul.spectrum(ul.ulam_matrix(ul.StandardMap(), M).absorb(), "all") for M in (25, 35)]
    >>> M, gamma = ul.statistics.rates(spectra, 0)
    """
    pairs = []
    for spectrum in spectra.values() if isinstance(spectra, Mapping) else spectra:
        if isinstance(mode, str):
            j = spectrum.find(mode) if mode in spectrum.labels else len(spectrum)
        else:
            j = checks.count("mode", mode)
        if j < len(spectrum):
            pairs.append((spectrum.attrs["M"], spectrum.gamma[j]))
    M, gamma = np.array(sorted(pairs)).reshape(-1, 2).T
    return M, gamma
