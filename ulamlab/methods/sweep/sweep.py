"""`sweep`."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ... import checks
from ...errors import UlamLabError, UlamLabWarning
from ...runtime import loop, reach
from ...runtime.observer import WATCHER, Cancelled, warn
from ...runtime.progress import Progress
from .executors import Caller, Finished, Threads, Workers
from .parameter_grid import Plan
from .points import without_numbers
from .results import Findings

if TYPE_CHECKING:
    import xarray as xr

_UNFINISHED = "The sweep ended before this point."
_MOST_NAMED = 8  # points, in one warning
_GLOBAL_GENERATOR = (
    "numpy's global generator was used during the sweep. Its points run side by side and from coarse to fine, so their "
    "numbers may not be those of a loop, nor the same again. Make a generator inside the function, as in "
    "rng = np.random.default_rng(1)."
)


def sweep(function: Callable[..., Any], /, **values: Any) -> xr.Dataset:
    """Run a function over every combination of some values, from coarse to fine.

    Points run side by side on threads, or on the Dask cluster that `set_options` names. If Ctrl-C or an exception ends
    the sweep, the points so far are that exception's attribute ``finished``, which in a notebook is
    ``sys.last_value.finished``.

    Parameters
    ----------
    function : callable
        It takes the values by name. It returns a number, a `Decay`, a field or any other DataArray, or a dict or a
        Dataset of those. ``NAME_error`` is the error of ``NAME``. If it raises an `UlamLabError`, that point is NaN and
        the others go on.
    **values : sequence
        The values of each argument, up to a million combinations. A single number or string is held fixed.

    Returns
    -------
    xarray.Dataset
        With a dimension for each sequence, and then those of the function's arrays. A lone number is called ``value``,
        and a lone `Decay` is ``P`` over ``t``. ``problem`` holds the message of each point that was refused.
        A lone fit gives ``beta`` or ``rate``, its error, and ``prefactor``.

    Examples
    --------
    >>> found = ul.sweep(lambda K: ul.resonance(ul.StandardMap(K), "1/2").elliptic.residue, K=[1, 2])
    >>> found["value"].values.round(6).tolist()
    [0.25, 1.0]
    >>> ul.sweep(lambda K: ul.survival_mc(ul.StandardMap(K), N_i=1e4, t_max=100), K=[1, 2])["P"].dims
    ('K', 't')
    """
    checks.instance("function", function, Callable, "a function that takes the values by name")  # type: ignore[arg-type]
    run = _Sweep(Plan(values))
    try:
        run.finish(function)
    except Cancelled:
        raise
    except BaseException as error:
        run.hand_over(error)
        raise
    run.warn()
    return run.findings.dataset()


class _Sweep:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.findings = Findings(plan)
        self._finished: Finished = deque()
        self._count = 0
        self._warned: dict[Any, dict[int, Warning]] = {}  # by kind, and then by point
        self._drew_globally: list[bool] = []

    def finish(self, function: Callable[..., Any]) -> None:
        watcher = WATCHER.get()
        next_preview = 0.0
        kind: Any = Caller if reach.draws(function) else Workers if loop.cluster() else Threads
        crew = kind(function, self.plan, self._finished)
        with Progress("Sweeping", self.plan.size) as progress, crew.at_work():
            self._drew_globally = crew.drew_globally
            is_done = False
            shown = 0
            while not is_done:
                is_done = crew.is_done()
                self._take(len(self._finished))
                progress.update(self._count)
                if watcher and watcher.preview and shown < self._count and (began := time.monotonic()) > next_preview:
                    shown = self._count
                    watcher.preview(self.findings.dataset())
                    next_preview = began + max(0.2, 8 * (time.monotonic() - began))

    def _take(self, n: int) -> None:
        """A point leaves the queue only once it is stored, or has failed."""
        for _ in range(n):
            point, outcome = self._finished[0]
            try:
                if isinstance(outcome, BaseException):
                    raise outcome
                self.findings.store(point, outcome)
            except BaseException as error:
                if error is outcome or isinstance(error, Exception):
                    self._finished.popleft()
                    error.add_note(f"This was at the sweep's point {self.plan.name(point)}.")
                raise
            for warning in outcome.warnings:
                kind = type(warning), without_numbers(str(warning))[:40]
                self._warned.setdefault(kind, {}).setdefault(point, warning)
            self._finished.popleft()
            self._count += 1

    def hand_over(self, error: BaseException) -> None:
        """Give the exception all that is finished, and let its message say so."""
        while self._finished:
            with suppress(Exception, Cancelled, SystemExit):  # the first failure is the one that is raised
                self._take(len(self._finished))
        error.finished = self.findings.dataset(_UNFINISHED)  # type: ignore[attr-defined]
        words = (
            f"{self.findings.done.sum()} of the sweep's {self.plan.size} points are finished. They are a Dataset in "
            "this exception's attribute `finished`. In a notebook, run `import sys; found = sys.last_value.finished`."
        )
        if isinstance(error, UlamLabError | KeyboardInterrupt) and len(error.args) < 2:
            error.args = (" ".join([*map(str, error.args), words]),)
        else:
            error.add_note(words)

    def warn(self) -> None:
        for warnings in sorted(self._warned.values(), key=min):
            first, *others = sorted(warnings)
            names = [self.plan.name(point) for point in others[:_MOST_NAMED]]
            names += [f"{len(others) - _MOST_NAMED} more"] * (len(others) > _MOST_NAMED)
            also = f" The like holds at {'; '.join(names)}." if others else ""
            warn(f"In the sweep's point {self.plan.name(first)}: {warnings[first]}{also}", type(warnings[first]))
        if any(self._drew_globally):
            warn(_GLOBAL_GENERATOR, UlamLabWarning)
