"""Check a program against the Python that the user wrote."""

from collections.abc import Mapping

import numpy as np
from numpy import ndarray

from ..._kernels.assembly import FIRST_PARAMETER, Program, assemble_block, run_on_each_row
from ..._kernels.user_functions import ENDLESS
from ...errors import BadArgumentError
from .arguments import UserFunction, real_numbers
from .error_messages import first_line

_BUDGET = 5e4  # nanoseconds of compiled code, after which a slow function is spared the rest of the points
_ROUNDING = 1e-11  # of the values. Two libraries' sines may differ in the last bit.
_NUDGE = 1e-13  # of the inputs. What it does to the results, rounding within the function may do too.
_MAGNIFIED = 1e-4  # a nudge that has grown to this no longer bounds what rounding does


def given_numbers(parameters: Mapping[str, float]) -> ndarray:
    """What all lanes of a program are given."""
    return np.array([0.0] * FIRST_PARAMETER + list(parameters.values()))


def evaluate(program: Program, rows: ndarray, parameters: Mapping[str, float]) -> ndarray:
    """Its results, for each column of `rows`."""
    table = np.zeros((rows.shape[1], max(len(rows), len(program.stores))))
    table[:, : len(rows)] = rows.T
    run_on_each_row(assemble_block(program, 1), table, given_numbers(parameters))
    return table[:, : len(program.stores)].T


def difference(
    program: Program, function: UserFunction, parameters: Mapping[str, float], fixed: tuple[str, ...], points: ndarray
) -> str:
    """Where the two disagree, if they do.

    Other parameters are tried too, since a slider will move them, and a term may be 0 at these.
    """
    points = points[:, : max(int(_BUDGET / (program.cost + 1)), 3)]
    spans = np.ptp(points, axis=1)
    moved = {name: value if name in fixed else 1.07 * value + 0.013 for name, value in parameters.items()}
    for values in parameters, moved:
        results = evaluate(program, points, values)
        typical = np.median(np.nan_to_num(abs(results), posinf=0), axis=1)
        for point, ours in zip(points.T, results.T, strict=True):
            if np.isnan(ours).all() and _is_endless(program, point, values):  # Python would never come back
                continue
            with np.errstate(all="ignore"):
                if said := _difference_at(function, values, point, spans, ours, typical):
                    return said
    return ""


def _is_endless(program: Program, point: ndarray, parameters: Mapping[str, float]) -> bool:
    try:
        for function in program.calls_numba:
            function.raise_any_error(point, parameters)
    except Exception as error:
        return str(error) == ENDLESS
    return False


def _difference_at(
    function: UserFunction, values: Mapping[str, float], point: ndarray, spans: ndarray, ours: ndarray, typical: ndarray
) -> str:
    def python(point: ndarray, values: Mapping[str, float] = values, kind: type | None = None) -> ndarray:
        """NaN where it fails, which makes no claim."""
        try:
            results = real_numbers(function.run(point, values, kind))
        except Exception:
            results = None
        return results.ravel() if results is not None and results.size == ours.size else np.full(ours.size, np.nan)

    theirs = python(point)
    size = typical + abs(theirs)
    agrees = ~np.isfinite(theirs) | (abs(ours - theirs) <= _ROUNDING * size)
    if agrees.all() or (abs(ours - python(point, kind=np.float64)) <= _ROUNDING * size).all():
        return ""
    if not np.array_equal(theirs, python(point), equal_nan=True):
        raise BadArgumentError(
            f"The {function.role} gives several results at one point. Take out any random numbers or memory."
        )
    nudged = []
    for nudge in _NUDGE, -_NUDGE:
        nudged += [python(point + step) for step in nudge * np.diag(spans + abs(point))]
        nudged += [
            python(point, {**values, name: values[name] * (1 + nudge)}) for name in values.keys() - function.whole
        ]
    reach = abs(np.array(nudged) - theirs).sum(axis=0)
    if (agrees | (abs(ours - theirs) <= reach) | ~(reach < _MAGNIFIED * size)).all():
        return ""
    return (
        f"it means something else when it is compiled. At {tuple(point.tolist())} Python gives "
        f"{tuple(theirs.tolist())}, and the compiled code {tuple(ours.tolist())}.{first_line(function.function)}"
    )
