"""The eigenvalues of largest modulus, by block Arnoldi iteration on a power of the matrix.

The modes crowd the unit circle all the way round, so no shift separates them, but a power spreads
their moduli apart. Each eigenvalue is then recovered, and judged, with the matrix itself.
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
from .basis import Basis, Space, sketch_size
from .checkpoint import Checkpoint
from .modes import Modes, arrange, measured, pack

MOST_WITH_VECTORS = 400
LARGEST_DOUBLE_BASIS = 9e9  # bytes
_PATIENCE = 25  # restarts without progress


class Plan(NamedTuple):
    """How to find k modes of a matrix of size n. It depends on nothing else, so neither does the result."""

    dtype: type
    block: int
    room: int  # vectors in the basis
    vectors: bool
    aim: float
    tolerance: float  # the largest residual that counts as converged
    spread: float  # the most that ln |lambda_0 / lambda_k|^p may be, before rounding drowns lambda_k
    alive: float  # the share of k that the squared norm of S^p should be

    @classmethod
    def of(cls, n: int, k: int) -> "Plan":
        if k <= MOST_WITH_VECTORS:
            return cls(np.float64, 8, (2 * k + 168) // 8 * 8, True, 3e-13, 1e-10, 7.0, 0.25)
        block = 32 if k > 1500 else 16
        room = int(1.3 * k + 200) // block * block
        if 8 * n * room < LARGEST_DOUBLE_BASIS:
            return cls(np.float64, block, room, False, 1e-8, 1e-8, 12.0, 0.025)
        return cls(np.float32, block, room, False, 1e-3, 1e-3, 5.5, 0.09)


def bytes_needed(n: int, k: int) -> float:
    plan = Plan.of(n, k)
    size = np.dtype(plan.dtype).itemsize
    basis = (plan.room + 2 * plan.block) * (n + 2 * sketch_size(plan.room)) * size
    return basis + 60 * plan.room**2 + 400 * n + plan.vectors * 8 * n * k


class _Ritz(NamedTuple):
    """Candidates by falling modulus under the power, each with the coordinates of its vector in the basis."""

    values: ndarray
    coordinates: ndarray
    residuals: ndarray
    powers: ndarray


def solve(matrix: sparse.csr_array, k: int, checkpoint: Checkpoint | None = None) -> Modes:
    """At least the k leading modes, or as many of the leading ones as converged."""
    plan, threads = Plan.of(matrix.shape[0], k), thread_count()
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool, Progress("Finding modes", 1) as progress:
        search = _Search(k, plan, progress, checkpoint)
        basis, ritz = search.run(Space(matrix, plan.room, plan.dtype, pool, threads, search.tick))
        good = int(np.cumprod(ritz.residuals <= plan.tolerance).sum())
        values, source = arrange(ritz.values[:good])
        if not plan.vectors:
            return Modes(values, ritz.residuals[source])
        packed = basis.combine(pack(values, ritz.coordinates[:, source])).take(np.argsort(basis.space.order), axis=1)
        del basis
        modes = measured(matrix, values, packed)
    return modes.first(int(np.cumprod(modes.residuals <= plan.tolerance).sum()))


def _prime_at_most(n: float) -> int:
    """A prime power, so that the eigenvalues of a period-q chain stay distinct."""
    return next(p for p in range(max(int(n), 1), 0, -1) if all(p % d for d in range(2, math.isqrt(p) + 1)))


@dataclass
class _Course:
    """All that a search has to remember besides its basis."""

    p: int
    block: int
    changes: int  # of p, that are still allowed
    share: float = 0.0  # of the work that is done
    best: float = math.inf  # the largest residual, when it last halved
    last: float = math.inf
    idle: int = 0
    restarts: int = 0
    looked: int = 0  # the size of the basis when modes were last extracted, or after a restart
    wait: float = 0.0  # how many vectors later they are extracted again

    def note(self, worst: float, size: int, aim: float) -> None:
        """Extraction is costly, so the next one waits until the residual should be nearly at the aim."""
        rate = math.log(self.last / worst) / (size - self.looked) if self.looked else 0.1  # as it usually is
        self.wait = min(0.9 * math.log(worst / aim) / max(rate, 1e-9), 0.3 * size)
        self.last, self.looked = worst, size


class _Search:
    def __init__(self, k: int, plan: Plan, progress: Progress, checkpoint: Checkpoint | None) -> None:
        self.k, self.plan, self.progress, self.checkpoint = k, plan, progress, checkpoint
        self.course = _Course(1, plan.block, 3)

    def tick(self) -> None:
        self.progress.update(self.course.share)

    def _begin(self, space: Space) -> Basis:
        plan, random = self.plan, space.random.bit_generator.state
        if self.checkpoint and (stopped := self.checkpoint.course()):
            basis = Basis(space, stopped["p"], stopped["block"], plan.room)
            if self.checkpoint.restore(basis):
                self.course = _Course(**stopped)
                return basis
            del basis
            space.random.bit_generator.state = random
        # The squared norm of S^p is roughly the number of modes that are still alive after p steps.
        self.course.p = _prime_at_most(space.steps_until(plan.alive * (self.k + 30), 400))
        return Basis(space, self.course.p, plan.block, plan.room)

    def run(self, space: Space) -> tuple[Basis, _Ritz]:
        plan, basis = self.plan, self._begin(space)
        while True:
            ritz, better = self._converge(basis)
            was = self.course
            if better != was.p:
                self.course = _Course(better, was.block, was.changes - 1, was.share)
            elif _most_copies(ritz, plan.tolerance) >= was.block and 8 * was.block <= plan.room:
                # A block of b vectors can see at most b copies of one eigenvalue.
                self.course = _Course(was.p, 2 * was.block, was.changes, was.share)
            else:
                return basis, _before_repeats(ritz, plan.tolerance, was.block)
            del basis
            basis = Basis(space, self.course.p, self.course.block, plan.room)
            if self.checkpoint:
                self.checkpoint.outdate()

    def _converge(self, basis: Basis) -> tuple[_Ritz, int]:
        """Iterate until done or stuck. Also returns the power, which is another one if this one does not suit."""
        plan, k, b, now = self.plan, self.k, basis.b, self.course
        while True:
            if self.checkpoint:
                self.checkpoint.save_if_due(basis, asdict(now))
            basis.grow()
            full = basis.m + b > plan.room
            if not now.restarts:
                now.share = max(now.share, 0.8 * (basis.m / plan.room) ** (1 if plan.vectors else 2))
            due = basis.m >= max(2 * k + 2 * b, now.looked + now.wait)
            if not (full or (plan.vectors and now.restarts < 2 and due)):
                continue
            ritz = _extract(basis, k, plan)
            worst = float(ritz.residuals.max())
            at_rounding = (full or basis.m >= 1.15 * now.looked) and now.last / 2 < worst <= plan.tolerance
            if worst <= plan.aim or at_rounding:
                return ritz, basis.p
            now.note(worst, basis.m, plan.aim)
            if not full:
                continue
            spread = np.log(abs(ritz.powers[0]) + 1e-300) - np.log(abs(ritz.powers[-1]) + 1e-300)
            if now.changes > 0 and (spread > plan.spread or (spread < plan.spread / 3 and worst > 1e-3)):
                better = _prime_at_most(min(basis.p * 0.7 * plan.spread / max(spread, 1e-9), 2000))
                if better != basis.p:
                    return ritz, better
            now.best, now.idle = (worst, 0) if worst < now.best / 2 else (now.best, now.idle + 1)
            if now.idle >= (_PATIENCE if plan.vectors else 3):
                return ritz, basis.p
            now.share = max(now.share, 0.8 + 0.2 * math.log(min(now.best, 1)) / math.log(plan.aim))
            basis.restart(k + (plan.room - k) // 3)
            now.restarts, now.looked = now.restarts + 1, basis.m
            if self.checkpoint:
                self.checkpoint.outdate()


def _extract(basis: Basis, k: int, plan: Plan) -> _Ritz:
    m = basis.m
    powers, coordinates = dense.call("eig", basis.H[:m, :m], "right", "Separating modes")
    powers, source = arrange(powers)
    # All that tie with the last one wanted are needed too, or those that coincide could not be parted.
    wanted = int(np.sum(abs(powers) >= abs(powers[k - 1]) * (1 - 1e-7)))
    wanted = min(wanted + (powers[wanted - 1].imag > 0), m)
    powers, coordinates = powers[:wanted], coordinates[:, source[:wanted]].astype(complex)
    coordinates[:, powers.imag < 0] = coordinates[:, powers.imag < 0].conj()
    values, residuals = _quotients(basis, coordinates)
    # Modes that meet under the power come out mixed. The matrix itself parts them within their span.
    settled = np.linalg.norm(basis.H[m : m + basis.b, :m] @ coordinates, axis=0) < residuals * abs(powers) / 100
    mixed = np.flatnonzero(settled & (residuals > plan.aim))
    if mixed.size > 1:
        span = linalg.qr(pack(powers[mixed], coordinates[:, mixed]).T, mode="economic")[0]
        weights = span.T.astype(plan.dtype)
        small = linalg.lstsq((weights @ basis.Q[:m]).T.astype(float), (weights @ basis.SQ[:m]).T)[0]
        parted, turn = linalg.eig(small)
        coordinates[:, mixed] = span @ turn[:, np.argsort(-abs(parted), kind="stable")]
        values[mixed], residuals[mixed] = _quotients(basis, coordinates[:, mixed])
    return _Ritz(values, coordinates, residuals, powers)


def _quotients(basis: Basis, coordinates: ndarray) -> tuple[ndarray, ndarray]:
    """Each vector's Rayleigh quotient with the matrix itself and its residual, both seen through the sketch."""
    values, residuals = np.empty(coordinates.shape[1], complex), np.empty(coordinates.shape[1])
    for first in range(0, values.size, 64):
        some = slice(first, first + 64)
        parts = np.stack([coordinates[:, some].real.T, coordinates[:, some].imag.T]).astype(basis.Q.dtype)
        v, Sv = (np.tensordot([1, 1j], parts @ sketches[: basis.m], 1) for sketches in (basis.Q, basis.SQ))
        norms = np.linalg.norm(v, axis=1)
        values[some] = (v.conj() * Sv).sum(axis=1) / norms**2
        residuals[some] = np.linalg.norm(Sv - values[some, None] * v, axis=1) / norms
        basis.space.tick()
    return np.where(coordinates.imag.any(axis=0), values, values.real), residuals


def _copies(ritz: _Ritz, tolerance: float) -> ndarray:
    """How often each eigenvalue of the power has been found."""
    return np.array([np.sum(abs(ritz.powers - power) <= tolerance * abs(power)) for power in ritz.powers])


def _most_copies(ritz: _Ritz, tolerance: float) -> int:
    """Copies of the last modulus do not count: to miss one of those is to miss none that is larger."""
    return int(_copies(ritz, tolerance)[abs(ritz.powers) > abs(ritz.powers[-1]) * (1 + 1e-7)].max(initial=0))


def _before_repeats(ritz: _Ritz, tolerance: float, block: int) -> _Ritz:
    """Disown all modes below an eigenvalue that may have more copies than were seen."""
    doubtful = abs(ritz.powers)[_copies(ritz, tolerance) >= block].max(initial=0)
    return ritz._replace(residuals=np.where(abs(ritz.powers) < doubtful * (1 - 1e-7), np.inf, ritz.residuals))
