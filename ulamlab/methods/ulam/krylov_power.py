"""A late density without the steps between: a power of the matrix within a small Krylov space.

Once the fast modes have died, a few dozen Arnoldi vectors of S^p hold all that is left. Any later
time is then a power of their small Hessenberg matrix, and fewer than p plain steps.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._kernels.products import Rows, power

TOLERANCE = 1e-10  # of the peak, and ten times that in P
_MOST_VECTORS, _MOST_BYTES = 160, 1e9
_COMPARED = 6  # the error is estimated by leaving out this many vectors
_FAINT = 1e-11  # of the peak. The basis sees little of what is fainter.
_EPS = float(np.finfo(float).eps)


class _Powers:
    """H^n e_0 for any n, by repeated squaring, with every factor rescaled so that none overflows."""

    def __init__(self, H: ndarray) -> None:
        self.squares = [(H, 0.0)]
        for _ in range(60):
            last, log_scale = self.squares[-1]
            square = last @ last
            size = abs(square).max() or 1.0
            self.squares.append(
                (np.where(abs(square) > 1e-100 * size, square / size, 0), 2 * log_scale + math.log(size))
            )

    def __call__(self, n: int) -> tuple[ndarray, float]:
        """A unit vector, and the log of its length."""
        vector, log_length = np.eye(1, len(self.squares[0][0]))[0], 0.0
        for bit in range(n.bit_length()):
            if n >> bit & 1:
                square, log_scale = self.squares[bit]
                vector = square @ vector
                length = float(np.linalg.norm(vector)) or 1e-300
                vector, log_length = vector / length, log_length + log_scale + math.log(length)
        return vector, log_length


class Leap(NamedTuple):
    """All the future of one density. Times count from it."""

    rows: Rows
    p: int  # a prime, so that the eigenvalues of a period-q chain stay distinct
    scale: float  # each step is multiplied by this, which keeps the slow modes near 1
    basis: ndarray
    sums: ndarray  # sums[j, r] is the sum of basis[j] after r steps
    powers: _Powers
    rougher: _Powers

    def log_P(self, t: int) -> float:
        """The log of the share that survives."""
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
        """Estimates for the density, as a share of its peak, and for P, as a share of itself."""
        n = t // self.p
        (weights, log_length), (other, log_other) = self.powers(n), self.rougher(n)
        other = np.pad(other, (0, weights.size - other.size))
        totals = weights @ self.sums[:, 0], other @ self.sums[:, 0]
        if not min(totals) > 0:
            return math.inf, math.inf
        # A mode that was faint at first and leads later carries its rounding along.
        log_gain = self.powers.squares[max(n.bit_length() - 1, 0)][1] - self.powers(1 << n.bit_length() >> 1)[1]
        rounding = 10 * _EPS * math.exp(min(max(log_gain, 0), 100))
        # The basis is orthonormal, and a density's peak is at least its squared length over its sum.
        shape = float(np.linalg.norm(weights - other * totals[0] / totals[1]) * totals[0])
        P = abs(log_length - log_other + math.log(totals[0] / totals[1]))
        return shape + rounding + _EPS * min(t, 1e4), P + rounding

    def _holds(self, closed: bool) -> bool:
        for t in (self.p * n for bit in range(40) for n in (2 << bit, 3 << bit)):
            shape, P = self.errors(t)
            drift = 8 * _EPS * t / self.p  # an eigenvalue is known to rounding only, as it is when stepping
            if not shape < TOLERANCE + drift or not (closed or P < 10 * TOLERANCE + drift or self.log_P(t) < -750):
                return False
        return True


def prepare(rows: Rows, density: ndarray, p: int, *, closed: bool) -> Generator[float, None, Leap | None]:
    """A leap from this density, or None if none holds at all later times. Yields the share of the work done."""
    n, first = density.size, np.empty(p)
    image = density.copy()
    power(rows, image, 1.0, first)
    if not image.sum() > 1e-100:
        return None
    scale = float(image.sum()) ** (-1 / p)
    most = int(min(_MOST_VECTORS, max(_MOST_BYTES // (8 * n), 24)))
    basis, H, sums = np.empty((most + 1, n)), np.zeros((most + 1, most)), np.empty((most, p))
    basis[0] = density / math.sqrt(np.einsum("i,i", density, density))
    for m in range(1, most + 1):
        new = basis[m]
        new[:] = basis[m - 1]
        power(rows, new, scale, sums[m - 1])
        for _ in range(2):  # not by BLAS, whose sums depend on the number of threads
            along = np.einsum("ji,i->j", basis[:m], new)
            new -= np.einsum("j,ji->i", along, basis[:m])
            H[:m, m - 1] += along
        H[m, m - 1] = length = math.sqrt(np.einsum("i,i", new, new))
        exhausted = length < 4 * _EPS
        if exhausted or (m > _COMPARED and m % _COMPARED == 0):
            fewer = m if exhausted else m - _COMPARED
            leap = Leap(rows, p, scale, basis[:m], sums[:m], _Powers(H[:m, :m]), _Powers(H[:fewer, :fewer]))
            if leap._holds(closed):
                leading = abs(np.linalg.eigvals(H[:m, :m])).max()
                return leap if closed or _nothing_hidden(density, image / image.sum(), leading) else None
            if exhausted:
                return None
        new /= length
        yield m / (m + 20)
    return None


def _nothing_hidden(before: ndarray, after: ndarray, leading: float) -> bool:
    """Whether no faint cell gains on the leading mode. One that does may hold a slower mode, unseen so far."""
    faint = after < _FAINT * after.max()
    return bool((after[faint] <= (1 + 1e-6) * leading * before[faint] + 1e-240).all())
