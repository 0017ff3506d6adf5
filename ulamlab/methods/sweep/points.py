"""One point of a sweep: call the user's function, and turn what it returns into named numbers and arrays."""

import json
import re
import threading
from collections.abc import Callable
from contextvars import Context
from typing import Any, NamedTuple

import numpy as np

from ...errors import BadArgumentError, UlamLabError
from ...runtime.observer import OBSERVER, Observer, is_draft
from ...runtime.options import SINGLE_CORE
from ..decay import Decay, ExponentialFit, Fit
from .parameter_grid import as_scalar

LOG_SCALE = {"scale": "log"}  # attributes that tell a view to use a logarithmic axis
GLOBAL_GENERATOR_WARNING = (
    "NumPy's global generator was used during the sweep. Its points run side by side and from coarse to fine, so their "
    "numbers may not be those of a loop, nor the same again. Make a generator inside the function, as in "
    "rng = np.random.default_rng(1)."
)


class Outcome(NamedTuple):
    """What the function gave at one point."""

    values: dict[str, Any]  # floats, booleans and DataArrays
    problem: str  # the message, if the function raised an UlamLabError
    warnings: list[Warning]


class Evaluator:
    """Calls the function on one thread, in a context of its own that collects the package's warnings."""

    def __init__(self, function: Callable[..., Any], cancelled: threading.Event, single_core: bool = True) -> None:
        self._function = function
        self._warnings: list[Warning] = []
        self.cancelled = cancelled
        self._context = Context()
        self._context.run(SINGLE_CORE.set, single_core)
        observer = Observer(lambda _: None, self._warnings.append, cancelled=cancelled, draft=is_draft())
        self._context.run(OBSERVER.set, observer)

    def __call__(self, arguments: dict[str, Any]) -> Outcome:
        self._warnings.clear()
        try:
            returned = self._context.run(self._function, **arguments)
        except UlamLabError as error:
            return Outcome({}, str(error) or type(error).__name__, self._warnings.copy())
        return Outcome(_named_values(returned), "", self._warnings.copy())


def without_numbers(message: str) -> str:
    """The message without its numbers, which is the same for two points that fail for the same cause."""
    return re.sub(r"[-+.\de]*\d", "", message)


def global_generator_state() -> str:
    """A text that changes when NumPy's global generator is seeded or drawn from."""
    return json.dumps(np.random.get_state(legacy=False), default=np.ndarray.tolist)  # noqa: NPY002


def _named_values(returned: Any) -> dict[str, Any]:
    """What the function returned, as numbers and DataArrays by the names of the Dataset's variables."""
    if isinstance(returned, float):  # the commonest case, which should cost next to nothing
        return {"value": returned}

    import xarray as xr

    if isinstance(returned, Fit):
        return {"beta": returned.beta, "beta_error": returned.error, "prefactor": returned.prefactor}
    if isinstance(returned, ExponentialFit):
        return {"rate": returned.rate, "rate_error": returned.error, "prefactor": returned.prefactor}
    if isinstance(returned, xr.Dataset):
        returned = {name: array.assign_attrs(returned.attrs | array.attrs) for name, array in returned.items()}
    if isinstance(returned, dict):
        values: dict[str, Any] = {}
        for name, entry in returned.items():
            if isinstance(entry, Fit | ExponentialFit):
                values |= {f"{name}_{part}": number for part, number in _named_values(entry).items()}
            else:
                values[str(name)] = _number_or_array(entry)
        return values
    value = _number_or_array(returned)
    return {str(getattr(value, "name", None) or "value"): value}


def _number_or_array(value: Any) -> Any:
    import xarray as xr

    value = as_scalar(value)
    if isinstance(value, int | float | np.floating):
        return value if isinstance(value, bool) else float(value)
    if isinstance(value, Decay):
        return xr.DataArray(value.P, {"t": ("t", value.t, LOG_SCALE)}, ("t",), "P", value.attrs | LOG_SCALE)
    if isinstance(value, xr.DataArray) and value.dtype.kind in "biufc":
        return value.copy()  # the function may fill the same array again
    cure = "Return a real number, a Decay, an xarray.DataArray of numbers, or a dict of them."
    if isinstance(value, list | tuple | np.ndarray):
        cure += " An array needs names for its dimensions, as in xarray.DataArray(values, {'t': times})."
    what = f"a DataArray of {value.dtype}" if isinstance(value, xr.DataArray) else f"{value!r:.80}"
    raise BadArgumentError(f"The function returned {what}, which a sweep cannot store. {cure}")
