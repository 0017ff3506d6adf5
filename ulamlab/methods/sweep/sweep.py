"""Run a function over a grid of parameters."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any

from ... import checks
from ...errors import UlamLabError, UlamLabWarning
from ...runtime.observer import OBSERVER, Cancelled, warn
from ...runtime.progress import Progress
from .executors import Finished, run_points
from .parameter_grid import ParameterGrid
from .points import GLOBAL_GENERATOR_WARNING, global_generator_state, without_numbers
from .results import Results

if TYPE_CHECKING:
    import xarray as xr

_MAX_NAMED_POINTS = 8  # One warning names at most this many further points.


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
        The values of each argument, up to a million combinations. A single number or string is held fixed, and
        becomes an attribute of the result. Numbers, texts, dates and durations become coordinates as they are. Any
        other object reaches the function unchanged, and the coordinate holds its ``repr``.

    Returns
    -------
    xarray.Dataset
        With a dimension for each sequence, and then those of the function's arrays. A lone number is called ``value``,
        and a lone `Decay` is ``P`` over ``t``. ``problem`` holds the message of each point that was refused.
        A fit gives ``beta`` or ``rate``, its error, and ``prefactor``. In a dict its key goes in front of those.

    Examples
    --------
    >>> found = ul.sweep(lambda K: ul.resonance(ul.StandardMap(K), "1/2").elliptic.residue, K=[1, 2])
    >>> found["value"].values.round(6).tolist()
    [0.25, 1.0]
    >>> ul.sweep(lambda K: ul.survival_mc(ul.StandardMap(K), N_i=1e4, t_max=100), K=[1, 2])["P"].dims
    ('K', 't')
    """
    checks.instance("function", function, Callable, "a function that takes the values by name")  # type: ignore[arg-type]
    run = _Sweep(ParameterGrid(values))
    try:
        run.compute(function)
    except Cancelled:
        raise
    except BaseException as error:
        run.attach_finished_points(error)
        raise
    run.emit_warnings()
    return run.results.dataset()


class _Sweep:
    """One run of `sweep`: its results so far, and the warnings that are held back until its end."""

    def __init__(self, grid: ParameterGrid) -> None:
        self.grid = grid
        self.results = Results(grid)
        self._finished: Finished = deque()  # outcomes that are not yet stored
        self._warnings: dict[Any, dict[int, Warning]] = {}  # by cause, and then by point
        self._failures: dict[int, str] = {}  # the points whose exception ends the sweep
        self._generator_state = global_generator_state()
        self._used_global_generator = False

    def compute(self, function: Callable[..., Any]) -> None:
        observer = OBSERVER.get()
        next_preview = 0.0
        previewed = 0
        polls = run_points(function, self.grid, self._finished)
        with Progress("Sweeping", self.grid.size) as progress, closing(polls):
            for _ in polls:
                self._collect()
                count = len(self.results.problems)
                progress.update(count)
                now = time.monotonic()
                if observer and observer.on_preview and previewed < count and now > next_preview:
                    previewed = count
                    observer.on_preview(self.results.dataset())
                    # Previews take at most an eighth of the time.
                    next_preview = now + max(0.2, 8 * (time.monotonic() - now))
        self._collect()

    def _collect(self) -> None:
        """Store the finished points. In case of Ctrl-C, a point stays in the queue until it is stored or has failed."""
        self._used_global_generator |= global_generator_state() != self._generator_state
        for _ in range(len(self._finished)):
            point, outcome = self._finished[0]
            try:
                if isinstance(outcome, BaseException):
                    raise outcome
                self.results.store(point, outcome)
            except BaseException as error:
                if error is outcome or isinstance(error, Exception):
                    self._finished.popleft()
                    if isinstance(error, Exception) and not isinstance(error, Cancelled):
                        self._failures[point] = f"{type(error).__name__}: {error}"
                    error.add_note(f"This was at the sweep's point {self.grid.describe(point)}.")
                raise
            for warning in outcome.warnings:
                cause = type(warning), without_numbers(str(warning))[:40]
                self._warnings.setdefault(cause, {}).setdefault(point, warning)
            self._finished.popleft()

    def attach_finished_points(self, error: BaseException) -> None:
        """Set the exception's attribute `finished`, and say so in its message."""
        while self._finished:
            with suppress(Exception, Cancelled, SystemExit):  # only the first failure is raised
                self._collect()
        hint = (
            f"{len(self.results.problems)} of the sweep's {self.grid.size} points are finished. They are a Dataset in "
            "this exception's attribute `finished`. In a notebook, run `import sys; found = sys.last_value.finished`."
        )
        self.results.problems |= self._failures
        error.finished = self.results.dataset("The sweep ended before this point.")  # type: ignore[attr-defined]
        if isinstance(error, UlamLabError | KeyboardInterrupt) and len(error.args) < 2:
            error.args = (" ".join([*map(str, error.args), hint]),)
        else:
            error.add_note(hint)

    def emit_warnings(self) -> None:
        """Warn once for each cause, and name its points."""
        for warnings in sorted(self._warnings.values(), key=min):
            first, *others = sorted(warnings)
            names = [self.grid.describe(point) for point in others[:_MAX_NAMED_POINTS]]
            if len(others) > _MAX_NAMED_POINTS:
                names.append(f"{len(others) - _MAX_NAMED_POINTS} more")
            also = f" Similar warnings came from {'; '.join(names)}." if others else ""
            warn(f"In the sweep's point {self.grid.describe(first)}: {warnings[first]}{also}", type(warnings[first]))
        if self._used_global_generator:
            warn(GLOBAL_GENERATOR_WARNING, UlamLabWarning)
