"""The density at a late time without the steps between: a power of the matrix within a small Krylov space.

Once the fast modes have decayed, a few dozen Arnoldi vectors of S^p span all later densities. Any later time then
costs a power of their small Hessenberg matrix H, and fewer than p plain steps. The manual calls this a leap.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._kernels.sparse_products import SparseRows, power

_TOLERANCE = 1e-10  # the error allowed in the density, relative to its peak. P may have ten times this error.
_MOST_VECTORS = 160  # the largest size of the Arnoldi basis
_MAX_BASIS_BYTES = 1e9
_OMITTED_VECTORS = 6  # the error is estimated by leaving out this many vectors of the basis
_FAINT_DENSITY = 1e-11  # the basis hardly represents a cell whose density is below this fraction of the peak
_EPS = float(np.finfo(float).eps)


class _MatrixPowers:
    """H^n e_0 for any n, by repeated squaring, with every factor rescaled so that none overflows."""

    def __init__(self, H: ndarray) -> None:
        self.squares = [(H, 0.0)]  # each H^(2^i), as a rescaled matrix and the log of the scale
        for _ in range(60):
            last, log_scale = self.squares[-1]
            square = last @ last
            scale = abs(square).max() or 1.0
            square = np.where(abs(square) > 1e-100 * scale, square / scale, 0)
            self.squares.append((square, 2 * log_scale + math.log(scale)))

    def __call__(self, n: int) -> tuple[ndarray, float]:
        """H^n e_0 as a unit vector, and the log of its length."""
        vector = np.eye(1, len(self.squares[0][0]))[0]
        log_length = 0.0
        for bit in range(n.bit_length()):
            if n >> bit & 1:
                square, log_scale = self.squares[bit]
                vector = square @ vector
                length = float(np.linalg.norm(vector)) or 1e-300
                vector = vector / length
                log_length = log_length + log_scale + math.log(length)
        return vector, log_length


class KrylovPropagator(NamedTuple):
    """Gives the density and P at any time after a starting density, whose own time counts as 0."""

    rows: SparseRows
    p: int  # the basis is for S^p. It is a prime, so that the eigenvalues of a period-q chain stay distinct.
    scale: float  # each step is multiplied by this, which keeps the slow modes near 1
    basis: ndarray
    sums: ndarray  # sums[j, r] is the sum of basis[j] after r steps
    powers: _MatrixPowers
    coarse_powers: _MatrixPowers  # with fewer vectors, for the error estimate

    def log_P(self, t: int) -> float:
        """The log of the fraction that survives."""
        n, rest = divmod(t, self.p)
        weights, log_length = self.powers(n)
        total = weights @ self.sums[:, rest] / self.sums[0, 0]
        return math.log(total) + log_length - t * math.log(self.scale) if total > 0 else -math.inf

    def density(self, t: int) -> ndarray:
        n, rest = divmod(t, self.p)
        density = np.maximum(np.einsum("j,ji->i", self.powers(n)[0], self.basis), 0)  # rounding leaves about 1e-17
        power(self.rows, density, self.scale, np.empty(rest))
        return density / density.sum()

    def errors(self, t: int) -> tuple[float, float]:
        """The estimated error of the density, relative to its peak, and the relative error of P."""
        n = t // self.p
        weights, log_length = self.powers(n)
        coarse, coarse_log_length = self.coarse_powers(n)
        coarse = np.pad(coarse, (0, weights.size - coarse.size))
        total = weights @ self.sums[:, 0]
        coarse_total = coarse @ self.sums[:, 0]
        if not min(total, coarse_total) > 0:
            return math.inf, math.inf
        # A mode that was faint at first and leads later amplifies its rounding error.
        log_gain = self.powers.squares[max(n.bit_length() - 1, 0)][1] - self.powers(1 << n.bit_length() >> 1)[1]
        rounding = 10 * _EPS * math.exp(min(max(log_gain, 0), 100))
        # The basis is orthonormal, and a density's peak is at least its squared length over its sum.
        density_error = float(np.linalg.norm(weights - coarse * total / coarse_total) * total)
        P_error = abs(log_length - coarse_log_length + math.log(total / coarse_total))
        return density_error + rounding + _EPS * min(t, 1e4), P_error + rounding

    def is_accurate(self, closed: bool) -> bool:
        """Whether the errors are within the tolerance at all later times, which are sampled twice per doubling."""
        for t in (self.p * n for bit in range(40) for n in (2 << bit, 3 << bit)):
            density_error, P_error = self.errors(t)
            rounding = 8 * _EPS * t / self.p  # the eigenvalues' rounding error builds up, as it does in plain steps
            P_is_good = closed or P_error < 10 * _TOLERANCE + rounding or self.log_P(t) < -750  # exp(-750) is 0
            if not (density_error < _TOLERANCE + rounding and P_is_good):
                return False
        return True


def build_propagator(
    rows: SparseRows, density: ndarray, p: int, *, closed: bool
) -> Generator[float, None, KrylovPropagator | None]:
    """Arnoldi iteration from this density. Yields the fraction of the work done, and returns None if it fails."""
    image = density.copy()
    power(rows, image, 1.0, np.empty(p))
    if not image.sum() > 1e-100:
        return None
    scale = float(image.sum()) ** (-1 / p)
    max_vectors = int(min(_MOST_VECTORS, max(_MAX_BASIS_BYTES // density.nbytes, 24)))
    basis = np.empty((max_vectors + 1, density.size))
    H = np.zeros((max_vectors + 1, max_vectors))
    sums = np.empty((max_vectors, p))
    basis[0] = density / math.sqrt(np.einsum("i,i", density, density))
    for m in range(1, max_vectors + 1):
        new = basis[m]
        new[:] = basis[m - 1]
        power(rows, new, scale, sums[m - 1])
        for _ in range(2):  # Gram-Schmidt twice, and not by BLAS, whose sums depend on the number of threads
            overlaps = np.einsum("ji,i->j", basis[:m], new)
            new -= np.einsum("j,ji->i", overlaps, basis[:m])
            H[:m, m - 1] += overlaps
        H[m, m - 1] = length = math.sqrt(np.einsum("i,i", new, new))
        is_invariant = length < 4 * _EPS  # the basis spans an invariant subspace, and cannot grow
        if is_invariant or (m > _OMITTED_VECTORS and m % _OMITTED_VECTORS == 0):
            coarse_m = m if is_invariant else m - _OMITTED_VECTORS
            powers = _MatrixPowers(H[:m, :m]), _MatrixPowers(H[:coarse_m, :coarse_m])
            propagator = KrylovPropagator(rows, p, scale, basis[:m], sums[:m], *powers)
            if propagator.is_accurate(closed):
                return propagator if closed or _no_slower_mode(density, image / image.sum(), H[:m, :m]) else None
            if is_invariant:
                return None
        new /= length
        yield m / (m + 20)
    return None


def _no_slower_mode(before: ndarray, after: ndarray, H: ndarray) -> bool:
    """False if the density of some faint cell decays more slowly over p steps than the leading mode of H does.

    Such a cell may hold a slower mode, which the basis has missed.
    """
    leading_modulus = abs(np.linalg.eigvals(H)).max()
    faint = after < _FAINT_DENSITY * after.max()
    return bool((after[faint] <= (1 + 1e-6) * leading_modulus * before[faint] + 1e-240).all())
