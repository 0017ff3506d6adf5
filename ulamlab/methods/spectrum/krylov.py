"""The eigenvalues of largest modulus, by block Arnoldi iteration on a power of the matrix.

The eigenvalues crowd the unit circle all the way round, so no shift separates them, but a power S^p spreads their
moduli apart. Each eigenvalue is then computed from its vector and S itself, and so is its residual.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse

from ...runtime.blas import one_blas_thread
from ...runtime.options import thread_count
from ...runtime.progress import Progress
from . import dense
from .basis import Basis, BlockOperator, sketch_size
from .checkpoint import Checkpoint
from .modes import Modes, pack_vectors, sort_eigenvalues, with_residuals

MOST_WITH_VECTORS = 400  # the largest k for which eigenvectors are kept
LARGEST_DOUBLE_BASIS = 9e9  # a basis of more bytes than this is held in single precision
_PATIENCE = 25  # a search for vectors gives up after this many restarts in which the residual has not halved


class Plan(NamedTuple):
    """The settings for finding k modes of a matrix of size n. They depend on n and k alone, never on the machine."""

    dtype: type
    block: int  # the number of vectors that are multiplied together
    capacity: int  # the largest number of vectors in the basis
    keeps_vectors: bool
    target: float  # the residual at which to stop
    tolerance: float  # the largest residual that counts as converged
    largest_log_ratio: float  # if p ln|lambda_0 / lambda_k| exceeds this, lambda_k is lost in rounding
    slow_modes_per_k: float  # the first p is chosen so that about k times this many modes outlast p steps

    @classmethod
    def of(cls, n: int, k: int) -> "Plan":
        if k <= MOST_WITH_VECTORS:
            return cls(np.float64, 8, (2 * k + 168) // 8 * 8, True, 3e-13, 1e-10, 7.0, 0.25)
        block = 32 if k > 1500 else 16
        capacity = int(1.3 * k + 200) // block * block
        if 8 * n * capacity < LARGEST_DOUBLE_BASIS:
            return cls(np.float64, block, capacity, False, 1e-8, 1e-8, 12.0, 0.025)
        return cls(np.float32, block, capacity, False, 1e-3, 1e-3, 5.5, 0.09)


def bytes_needed(n: int, k: int) -> float:
    plan = Plan.of(n, k)
    basis = (plan.capacity + 2 * plan.block) * (n + 2 * sketch_size(plan.capacity)) * np.dtype(plan.dtype).itemsize
    return basis + 60 * plan.capacity**2 + 400 * n + plan.keeps_vectors * 8 * n * k


class _RitzPairs(NamedTuple):
    """Approximate eigenvalues and eigenvectors, in order of the falling modulus of their eigenvalues under S^p."""

    values: ndarray  # the eigenvalues of S
    coordinates: ndarray  # each column has one eigenvector's coordinates in the basis
    residuals: ndarray
    power_values: ndarray  # the eigenvalues of S^p

    def multiplicities(self, tolerance: float) -> ndarray:
        """How often each eigenvalue of S^p has been found, to this relative tolerance."""
        return np.array([np.sum(abs(self.power_values - z) <= tolerance * abs(z)) for z in self.power_values])


def solve(matrix: sparse.csr_array, k: int, checkpoint: Checkpoint) -> Modes:
    """At least the k leading modes, or else the leading modes up to the first that did not converge."""
    plan = Plan.of(matrix.shape[0], k)
    with one_blas_thread(), ThreadPoolExecutor(thread_count()) as pool, Progress("Finding modes", 1) as progress:
        search = _Search(k, plan, checkpoint, _State(p=1, block=plan.block, changes=3))
        operator = BlockOperator(matrix, plan.capacity, plan.dtype, pool, lambda: progress.update(search.state.share))
        basis, ritz = search.run(operator)
        converged = int(np.cumprod(ritz.residuals <= plan.tolerance).sum())
        values, source = sort_eigenvalues(ritz.values[:converged])
        if not plan.keeps_vectors:
            return Modes(values, ritz.residuals[source])
        packed = basis.combine(pack_vectors(values, ritz.coordinates[:, source])).take(np.argsort(operator.order), 1)
        del basis, operator
        modes = with_residuals(matrix, values, packed)
    return modes.first(int(np.cumprod(modes.residuals <= plan.tolerance).sum()))


def _prime_at_most(n: float) -> int:
    """The largest prime up to n, or 1. If p is prime, the eigenvalues of a period-q chain stay distinct."""
    return next(p for p in range(max(int(n), 1), 0, -1) if all(p % d for d in range(2, math.isqrt(p) + 1)))


@dataclass
class _State:
    """All that a search has to remember besides its basis. Checkpoints store these fields by name.

    An *extraction* computes the Ritz pairs of the basis. "The residual" is the largest of their residuals.
    """

    p: int  # the power of the matrix
    block: int  # the number of vectors in a block
    changes: int  # how many more times p may be changed
    share: float = 0.0  # the fraction of the work that is done, for the progress bar
    best: float = math.inf  # the residual when it last halved
    last: float = math.inf  # the residual at the last extraction
    idle: int = 0  # the number of restarts since the residual last halved
    restarts: int = 0
    looked: int = 0  # the size of the basis at the last extraction, or after the last restart
    wait: float = 0.0  # the next extraction is due when the basis has `looked + wait` vectors

    def schedule_extraction(self, residual: float, basis_size: int, target: float) -> None:
        """Extraction is costly, so the next one waits until the residual should be nearly at the target."""
        # The fall of the log of the residual for each vector added. Before it can be measured, 0.1 is typical.
        rate = math.log(self.last / residual) / (basis_size - self.looked) if self.looked else 0.1
        self.wait = min(0.9 * math.log(residual / target) / max(rate, 1e-9), 0.3 * basis_size)
        self.last = residual
        self.looked = basis_size


@dataclass
class _Search:
    k: int
    plan: Plan
    checkpoint: Checkpoint
    state: _State

    def run(self, operator: BlockOperator) -> tuple[Basis, _RitzPairs]:
        """Iterate to the end. Begin again with a new basis whenever p must change or the block must grow."""
        basis = self._first_basis(operator)
        while True:
            state = self.state
            ritz, better_p = self._iterate(basis)
            # A block of b vectors finds at most b copies of one eigenvalue, so one that was found b times may have
            # more. `doubtful_modulus` is the largest modulus of such an eigenvalue.
            moduli = abs(ritz.power_values)
            doubtful_modulus = moduli[ritz.multiplicities(self.plan.tolerance) >= state.block].max(initial=0)
            if better_p != state.p:
                self.state = _State(better_p, state.block, state.changes - 1, state.share)
            elif doubtful_modulus > moduli[-1] * (1 + 1e-7) and 8 * state.block <= self.plan.capacity:
                self.state = _State(state.p, 2 * state.block, state.changes, state.share)
            else:  # modes below an eigenvalue whose copies may be missing do not count as converged
                ritz.residuals[moduli < doubtful_modulus * (1 - 1e-7)] = np.inf
                return basis, ritz
            del basis
            basis = Basis(operator, self.state.p, self.state.block, self.plan.capacity)
            self.checkpoint.valid_rows = 0

    def _first_basis(self, operator: BlockOperator) -> Basis:
        """The basis from the checkpoint, or else a new one."""
        if stored := self.checkpoint.load_state():
            random_state = operator.random.bit_generator.state
            basis = Basis(operator, stored["p"], stored["block"], self.plan.capacity)
            if self.checkpoint.restore(basis):
                self.state = _State(**stored)
                return basis
            del basis
            # The unusable basis drew random numbers. Rewind, so that the result has the bits of an unbroken run.
            operator.random.bit_generator.state = random_state
        # The squared norm of S^p is roughly the number of modes that have not decayed after p steps.
        slow_modes = self.plan.slow_modes_per_k * (self.k + 30)  # the 30 keeps p moderate when k is small
        self.state.p = _prime_at_most(operator.first_power_below(slow_modes, max_power=400))
        return Basis(operator, self.state.p, self.plan.block, self.plan.capacity)

    def _iterate(self, basis: Basis) -> tuple[_RitzPairs, int]:
        """Grow and restart the basis until it converges, stalls or needs another p. Also returns the p to use."""
        plan = self.plan
        state = self.state
        while True:
            self.checkpoint.save_if_due(basis, asdict(state))
            basis.grow()
            is_full = basis.m + basis.b > plan.capacity
            if not state.restarts:
                state.share = max(state.share, 0.8 * (basis.m / plan.capacity) ** (1 if plan.keeps_vectors else 2))
            is_due = basis.m >= max(2 * self.k + 2 * basis.b, state.looked + state.wait)
            if not (is_full or (plan.keeps_vectors and state.restarts < 2 and is_due)):
                continue
            ritz = _extract_ritz_pairs(basis, self.k, plan)
            residual = float(ritz.residuals.max())
            # A residual that is within the tolerance and no longer halves is limited by rounding.
            has_stalled = (is_full or basis.m >= 1.15 * state.looked) and state.last / 2 < residual <= plan.tolerance
            if residual <= plan.target or has_stalled:
                return ritz, basis.p
            state.schedule_extraction(residual, basis.m, plan.target)
            if not is_full:
                continue
            log_ratio = np.log(abs(ritz.power_values[0]) + 1e-300) - np.log(abs(ritz.power_values[-1]) + 1e-300)
            p_is_too_low = log_ratio < plan.largest_log_ratio / 3 and residual > 1e-3
            if state.changes > 0 and (p_is_too_low or log_ratio > plan.largest_log_ratio):
                better_p = _prime_at_most(min(basis.p * 0.7 * plan.largest_log_ratio / max(log_ratio, 1e-9), 2000))
                if better_p != basis.p:
                    return ritz, better_p
            state.best, state.idle = (residual, 0) if residual < state.best / 2 else (state.best, state.idle + 1)
            if state.idle >= (_PATIENCE if plan.keeps_vectors else 3):
                return ritz, basis.p
            state.share = max(state.share, 0.8 + 0.2 * math.log(min(state.best, 1)) / math.log(plan.target))
            basis.restart(self.k + (plan.capacity - self.k) // 3)
            state.restarts += 1
            state.looked = basis.m
            self.checkpoint.valid_rows = 0


def _extract_ritz_pairs(basis: Basis, k: int, plan: Plan) -> _RitzPairs:
    """The k leading Ritz pairs of the basis, and any that tie with the last."""
    m = basis.m
    power_values, coordinates = dense.call_lapack("eig", basis.H[:m, :m], "right", "Separating modes")
    power_values, source = sort_eigenvalues(power_values)
    # Eigenvalues that tie with the k-th are needed too, or modes that coincide under S^p could not be separated.
    wanted = int(np.sum(abs(power_values) >= abs(power_values[k - 1]) * (1 - 1e-7)))
    power_values = power_values[: wanted + (power_values[wanted - 1].imag > 0)]
    coordinates = coordinates[:, source[: power_values.size]].astype(complex)
    coordinates[:, power_values.imag < 0] = coordinates[:, power_values.imag < 0].conj()
    values, residuals = _rayleigh_quotients(basis, coordinates)
    # Modes whose eigenvalues meet under the power come out mixed: they converge for S^p, but not for S.
    # A Rayleigh-Ritz step with S itself separates them.
    power_residuals = np.linalg.norm(basis.H[m : m + basis.b, :m] @ coordinates, axis=0)
    mixed = np.flatnonzero((power_residuals < residuals * abs(power_values) / 100) & (residuals > plan.target))
    if mixed.size > 1:
        span = linalg.qr(pack_vectors(power_values[mixed], coordinates[:, mixed]).T, mode="economic")[0]
        weights = span.T.astype(plan.dtype)
        projected = linalg.lstsq((weights @ basis.Q[:m]).T.astype(float), (weights @ basis.SQ[:m]).T)[0]
        separated, vectors = linalg.eig(projected)
        coordinates[:, mixed] = span @ vectors[:, np.argsort(-abs(separated), kind="stable")]
        values[mixed], residuals[mixed] = _rayleigh_quotients(basis, coordinates[:, mixed])
    return _RitzPairs(values, coordinates, residuals, power_values)


def _rayleigh_quotients(basis: Basis, coordinates: ndarray) -> tuple[ndarray, ndarray]:
    """Each vector's Rayleigh quotient with S, and its residual, both computed in the sketch."""
    values = np.empty(coordinates.shape[1], complex)
    residuals = np.empty(coordinates.shape[1])
    for first in range(0, values.size, 64):
        batch = slice(first, first + 64)
        parts = np.stack([coordinates[:, batch].real.T, coordinates[:, batch].imag.T]).astype(basis.Q.dtype)
        v, Sv = (np.tensordot([1, 1j], parts @ sketches[: basis.m], 1) for sketches in (basis.Q, basis.SQ))
        norms = np.linalg.norm(v, axis=1)
        values[batch] = (v.conj() * Sv).sum(axis=1) / norms**2
        residuals[batch] = np.linalg.norm(Sv - values[batch, None] * v, axis=1) / norms
        basis.operator.poll()
    return np.where(coordinates.imag.any(axis=0), values, values.real), residuals
