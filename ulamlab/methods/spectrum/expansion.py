"""The density at the start as a sum of modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from ... import checks
from ...errors import BadArgumentError
from ...storage.files import Result, array


@dataclass(frozen=True, eq=False, repr=False)
class Expansion(Result, kind="expansion"):
    """start = sum of mu[j] right(j), and P(t) = sum of p[j] eigenvalues[j]^t (the paper's section 5).

    A defective eigenvalue has no such term. Its mu and p are NaN, and sums leave it out.

    Attributes
    ----------
    mu, p : array of complex
        Each mode's coefficient in the start, and in P(t).
    eigenvalues : array of complex
        The modes' λ.
    """

    attrs: dict[str, Any]
    eigenvalues: ndarray = array("j")
    mu: ndarray = array("j")
    p: ndarray = array("j")

    def survival(self, t: Any, N_m: int | None = None) -> Any:
        """p(t) from the first N_m modes, all by default. Half of a conjugate pair gives its real part.

        Parameters
        ----------
        t : int or array of int
            Times, in steps.
        N_m : int, optional
            The number of modes.

        Returns
        -------
        float or array
        """
        N_m = self.p.size if N_m is None else checks.count("N_m", N_m, 1, self.p.size)
        times = np.asarray(t)
        if times.dtype.kind not in "iuf" or not (np.isfinite(times) & (times >= 0) & (times == np.floor(times))).all():
            raise BadArgumentError(f"t={t!r:.60} cannot be used. Give whole numbers of at least 0.")
        return np.nansum(self.p[:N_m] * self.eigenvalues[:N_m] ** times[..., None], axis=-1).real

    def __repr__(self) -> str:
        start = self.attrs["start"]
        return f"Expansion(start={start if isinstance(start, str) else tuple(start)}, {self.p.size} modes)"
