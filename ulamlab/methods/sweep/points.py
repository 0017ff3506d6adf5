"""One point of a sweep: the call of the user's function, and what comes of it."""

import json
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...errors import BadArgumentError, UlamLabError
from ...runtime.observer import WATCHER, Watcher
from ...runtime.options import ALONE
from ..decay import Decay, ExponentialFit, Fit

_NUMBERS = (float, int, bool, np.float64)
BY_DECADES = {"scale": "log"}  # tells a view that these values span decades
_WATCHING = threading.Lock()


class Outcome(NamedTuple):
    values: dict[str, Any]  # numbers and DataArrays
    problem: str
    warnings: list[Warning]


def caller(function: Callable[..., Any], cancelled: threading.Event, draft: bool) -> Callable[[dict], Outcome]:
    """It gives this thread's work one core and takes its warnings, so make it in a context of its own."""
    heard: list[Warning] = []
    ALONE.set(True)
    WATCHER.set(Watcher(lambda _: None, heard.append, cancelled=cancelled, draft=draft))

    def call(arguments: dict[str, Any]) -> Outcome:
        heard.clear()
        try:
            returned = function(**arguments)
        except UlamLabError as error:
            return Outcome({}, str(error) or type(error).__name__, heard.copy())
        return Outcome(_named(returned), "", heard.copy())

    return call


def without_numbers(message: str) -> str:
    """What two points' messages share if they have the same cause."""
    return re.sub(r"[-+.\de]*\d", "", message)


def _named(returned: Any) -> dict[str, Any]:
    if type(returned) in _NUMBERS:
        return {"value": returned}
    if isinstance(returned, Fit):
        return {"beta": returned.beta, "beta_error": returned.error, "prefactor": returned.prefactor}
    if isinstance(returned, ExponentialFit):
        return {"rate": returned.rate, "rate_error": returned.error, "prefactor": returned.prefactor}
    if isinstance(returned, dict):
        return {str(name): one if type(one) in _NUMBERS else _storable(one) for name, one in returned.items()}
    import xarray as xr

    if isinstance(returned, xr.Dataset):
        return {str(name): _storable(one.assign_attrs(returned.attrs | one.attrs)) for name, one in returned.items()}
    value = _storable(returned)
    return {str(getattr(value, "name", None) or "value"): value}


def _storable(value: Any) -> Any:
    import xarray as xr

    if isinstance(value, Decay):
        return xr.DataArray(value.P, {"t": ("t", value.t, BY_DECADES)}, ("t",), "P", value.attrs | BY_DECADES)
    if isinstance(value, xr.DataArray) and value.ndim and value.dtype.kind in "biufc":
        return value.copy()  # the function may fill the same array again
    if not isinstance(value, list | tuple) and np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf":
        return np.asarray(value).item()
    raise BadArgumentError(
        f"The function returned {value!r:.80}. Return a real number, a Decay, an xarray.DataArray of numbers, or a "
        "dict of them. An array needs names for its dimensions, as in xarray.DataArray(values, {'t': times})."
    )


@contextmanager
def global_generator_watched(used: list[bool]) -> Iterator[None]:
    """Append whether numpy's global generator was seeded or drawn from meanwhile.

    Seeding and drawing may bring back the very state that it had. So its spare Gaussian, which a seed wipes, is marked
    in its last bit, and restored if the generator was left alone.
    """

    if not _WATCHING.acquire(blocking=False):  # another sweep or point does, and two marks would see each other
        yield
        return
    before = _generator_state()
    marked = before | {"gauss": float(np.nextafter(before["gauss"], np.inf))}
    np.random.set_state(marked)  # noqa: NPY002
    try:
        yield
    finally:
        texts = {json.dumps(state, default=np.ndarray.tolist) for state in (marked, _generator_state())}
        used.append(len(texts) > 1)
        if len(texts) == 1:
            np.random.set_state(before)  # noqa: NPY002
        _WATCHING.release()


def _generator_state() -> Any:
    return np.random.get_state(legacy=False)  # noqa: NPY002
