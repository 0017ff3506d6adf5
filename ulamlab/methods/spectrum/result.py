"""The spectrum of an Ulam matrix: the decay rates and the modes that are left under absorption."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy import ndarray

from ... import checks
from ...errors import BadArgumentError, ConvergenceWarning, SamplingWarning, UlamLabError
from ...runtime.blas import one_blas_thread
from ...runtime.observer import warn
from ...storage.cache import Entry
from ...storage.files import Result
from ...systems.holes import Start
from ..ulam.initial_density import initial_density
from ..ulam.matrix import UlamMatrix, check_matrix
from .dense import LARGEST_WITH_VECTORS
from .expansion import Expansion
from .krylov import MOST_WITH_VECTORS
from .labels import UNSURE, is_fundamental, label_modes
from .modes import Modes, pack_vectors, sort_eigenvalues, with_residuals
from .sampling_errors import Errors, check_replayable, error_warnings, sampling_errors
from .solve import leading_modes, left_vectors, matrix_hash

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Result, kind="spectrum"):
    """The eigenvalues of largest modulus, in falling order, and their vectors. Make one with `spectrum`.

    Attributes
    ----------
    eigenvalues : array of complex
        λ. Of a conjugate pair, the one with positive imaginary part is first.
    gamma : array
        The rates γ = −2 ln|λ| per step, as the paper has them. That is twice the usual escape rate.
    escape_rate : float
        κ = γ₀/2. In the end the survivors decay as exp(−κt), with t in steps.
    residuals : array
        |S v - λ v| / |v| for each mode.
    labels : tuple of str
        "diffusive", a resonance such as "2/7", either with a "?", or "unsure".
    """

    modes: Modes
    labels: tuple[str, ...]
    attrs: dict[str, Any]  # the matrix's parameters, with N_d and its size
    S: UlamMatrix | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def eigenvalues(self) -> ndarray:
        return self.modes.values[: len(self)]

    @property
    def gamma(self) -> ndarray:
        """The decay rates γ = −2 ln|λ| per step, which is twice the usual escape rate."""
        with np.errstate(divide="ignore"):
            return np.maximum(-2 * np.log(abs(self.eigenvalues)), 0)

    @property
    def escape_rate(self) -> float:
        """κ = γ₀/2, the rate per step of the late decay exp(−κt)."""
        return float(self.gamma[0] / 2)

    @property
    def residuals(self) -> ndarray:
        """|S v - lambda v| / |v| for each mode. Where no vector is kept it is an estimate: see docs/spectrum.md."""
        return self.modes.residuals[: len(self)]

    def find(self, label: str) -> int:
        """The index of the slowest mode with this label; for a chain p/q, the slowest of phase p/q if there is one.

        A mode keeps its label from M to M, not its index.

        Parameters
        ----------
        label : str
            One of `labels`.

        Returns
        -------
        int
        """
        if label not in self.labels:
            raise BadArgumentError(
                f"No mode has the label {label!r}. Raise k, or choose from {sorted(set(self.labels))}."
            )
        matches = [j for j, name in enumerate(self.labels) if name == label]
        return next((j for j in matches if is_fundamental(label, self.eigenvalues[j])), matches[0])

    def right(self, j: int) -> xr.DataArray:
        """The vector with S psi = lambda_j psi, scaled so that its moduli sum to 1.

        Parameters
        ----------
        j : int
            The mode's index, from 0 for the slowest.

        Returns
        -------
        xarray.DataArray
            Over ("y", "x"), with NaN outside the matrix.
        """
        j = self._checked_index(j)
        return self._field(self.modes.vector(j), j, "right")

    def left(self, j: int) -> xr.DataArray:
        """The vector with psi S = lambda_j psi, scaled as `right` is. All are computed when the first is used.

        Parameters
        ----------
        j : int
            The mode's index, from 0 for the slowest.

        Returns
        -------
        xarray.DataArray
            Over ("y", "x"), with NaN outside the matrix.
        """
        j = self._checked_index(j)
        if np.isnan(self._left_vectors[j, 0]):
            raise UlamLabError(f"No left mode matches eigenvalue j={j}, which is ill-conditioned. Choose a smaller j.")
        return self._field(self._left_vectors[j], j, "left")

    def saddle(self) -> xr.DataArray:
        """The natural measure on the chaotic saddle: the leading left mode times the leading right one, with sum 1.

        The right mode lies along the saddle's unstable manifold, and the left one along its stable manifold.

        Returns
        -------
        xarray.DataArray
            Over ("y", "x"), with NaN outside the matrix.
        """
        S = self._checked_matrix()
        product = abs(self._left_vectors[0] * self.modes.vector(0))
        if not (abs(self.eigenvalues[0]) > 1e-6 and product.sum() > 0):
            raise UlamLabError(f"Nothing stays in {S!r}, so it has no saddle. Try a smaller hole, or a larger M.")
        return S.field(product / product.sum(), "saddle", escape_rate=self.escape_rate)

    def expand(self, start: Start = None) -> Expansion:
        """The density at the start as a sum of these modes.

        Parameters
        ----------
        start : (float, float), a region or a field, optional
            A point, which stands for its cell, or a Box, Disc or combination, over whose part outside the hole the
            start is spread evenly. A field on the matrix's grid is a density of your own.
            By default it is the map's own point.

        Returns
        -------
        Expansion
        """
        S = self._checked_matrix()
        density, recorded_start = initial_density(S, start)
        mu, p = np.full((2, len(self)), np.nan, complex)
        for j, left in enumerate(self._left_vectors):
            right = _normalised(self.modes.vector(j))
            overlap = left @ right
            if abs(overlap) > 1e-14 * np.linalg.norm(left) * np.linalg.norm(right):
                mu[j] = left @ density / overlap
                p[j] = mu[j] * right.sum()
        if (largest := abs(self.eigenvalues[np.isnan(mu)]).max(initial=0)) > 0.05:
            warn(f"Defective modes, of modulus up to {largest:.2g}, are left out of the expansion.", ConvergenceWarning)
        attrs = self.attrs | {"start": recorded_start if isinstance(recorded_start, str) else list(recorded_start)}
        return Expansion(attrs, self.eigenvalues, mu, p)

    def errors(self) -> ndarray:
        """The standard error from sampling of each eigenvalue, as a distance in the complex plane.

        The matrix's orbits are replayed in 16 groups, and each group's counts shift the eigenvalues to first order.
        If their early and late steps disagree, that is added. It takes about as long as counting did, and is cached.
        A `SamplingWarning` says when even this error cannot be trusted.

        Returns
        -------
        array
            One for each mode. `gamma_errors` gives those of the rates.
        """
        if message := " ".join(error_warnings(self._checked_matrix(), self.eigenvalues, self._errors)):
            warn(message, SamplingWarning)
        return self._errors.values

    def gamma_errors(self) -> ndarray:
        """The standard error from sampling of each rate in `gamma`, which is 2 * errors() / |λ|.

        Returns
        -------
        array
            One for each mode.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * self.errors() / abs(self.eigenvalues)

    @cached_property
    def _errors(self) -> Errors:
        S = self._checked_matrix()
        key = {"matrix": matrix_hash(S.matrix), "steps": S.steps, "seed": S.seed, "k": len(self), "halves": True}
        entry = Entry("errors", **key)
        errors = entry.find()
        if errors is None:
            check_replayable(S)
            errors = sampling_errors(S, self.modes, self._left_vectors, Entry("shifts", **key))
            entry.store(errors)
        return errors

    def reduced(self) -> Spectrum:
        """A copy with only the eigenvalues, residuals and labels, which makes a small file.

        Returns
        -------
        Spectrum
        """
        return replace(self, modes=replace(self.modes, packed=None), S=None)

    def _summary(self) -> dict[str, tuple[tuple[str, ...], ndarray]]:
        return {name: (("mode",), getattr(self, name)) for name in ("eigenvalues", "gamma", "residuals")}

    def _checked_matrix(self) -> UlamMatrix:
        """The matrix, or an error if this spectrum has no vectors."""
        if self.S is None or self.modes.packed is None:
            raise UlamLabError(
                f"This spectrum holds eigenvalues alone. For vectors ask for k of at most {MOST_WITH_VECTORS}, "
                f"or use a matrix of size at most {LARGEST_WITH_VECTORS}."
            )
        return self.S

    def _checked_index(self, j: int) -> int:
        j = checks.count("j", j, 0, len(self) - 1)
        self._checked_matrix()
        return j

    @cached_property
    def _left_vectors(self) -> ndarray:
        return left_vectors(self._checked_matrix(), self.modes, len(self))

    def _field(self, vector: ndarray, j: int, side: str) -> xr.DataArray:
        value = self.eigenvalues[j]
        vector = _normalised(vector)
        attrs = {"j": j, "side": side, "label": self.labels[j]}
        attrs |= {"lambda_real": float(value.real), "lambda_imag": float(value.imag)}
        attrs |= {"gamma": float(self.gamma[j]), "residual": float(self.residuals[j])}
        return self._checked_matrix().field(vector if value.imag else vector.real, "psi", **attrs)

    def __repr__(self) -> str:
        return (
            f"Spectrum({self.attrs['map']}, M={self.attrs['M']}, {len(self)} of {self.attrs['size']} modes, "
            f"|λ| from {abs(self.eigenvalues[0]):.8f} to {abs(self.eigenvalues[-1]):.4f}, "
            f"residuals ≤ {self.residuals.max():.0e})"
        )


def _normalised(vector: ndarray) -> ndarray:
    """Scale the vector so that its moduli sum to 1, and its largest entry is real and positive."""
    moduli = abs(vector)
    peak = vector[moduli.argmax()]
    return vector * (abs(peak) / peak / moduli.sum())


def draft_spectrum(S: UlamMatrix, k: int) -> Spectrum:
    """A draft of the spectrum: a few unlabelled modes of a small matrix, to a few digits, by ARPACK."""
    from scipy.sparse.linalg import ArpackError, eigs

    if k + 2 > S.size / 8:
        return spectrum(S, k)
    try:
        with one_blas_thread():
            values, vectors = eigs(S.matrix, k + 2, v0=np.ones(S.size) + np.arange(S.size) % 7, ncv=4 * k, tol=1e-6)
    except ArpackError:
        return spectrum(S, k)
    values, source = sort_eigenvalues(values)
    modes = with_residuals(S.matrix, values, pack_vectors(values, vectors[:, source])).first(k)
    return Spectrum(modes, (UNSURE,) * min(k, values.size), S.attrs | {"N_d": S.N_d, "size": S.size}, S)


def spectrum(S: UlamMatrix, k: int | Literal["all"] = 51) -> Spectrum:
    """The k eigenvalues of largest modulus, or all of them if the matrix has no more.

    Small matrices and `k="all"` are diagonalised densely, others by block Arnoldi iteration on a
    power of S. Vectors are kept for k up to 400, and for any k on a matrix of size up to 4500. The
    result is cached. If some modes do not converge, the leading ones that did come with a warning.

    Parameters
    ----------
    S : UlamMatrix
        A matrix, such as ``ulam_matrix(map, M).absorb()``.
    k : int or "all", default 51
        The number of modes.

    Returns
    -------
    Spectrum
        With ``eigenvalues``, and ``gamma`` = −2 ln|λ|, which is twice the usual escape rate.

    Examples
    --------
    >>> S = ul.ulam_matrix(ul.StandardMap(), M=50).absorb()
    >>> ul.spectrum(S, k=10).labels[0]
    'diffusive'
    """
    check_matrix(S)
    k = S.size if isinstance(k, str) and k == "all" else min(checks.count("k", k, 1), S.size)
    modes = leading_modes(S, k)
    return Spectrum(modes, label_modes(S, modes)[:k], S.attrs | {"N_d": S.N_d, "size": S.size}, S)
