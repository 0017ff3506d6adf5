"""Check a program against the Python that the user wrote."""

from collections.abc import Mapping

import numpy as np
from numpy import ndarray

from ..._kernels.assembly import FIRST_PARAMETER, Program, assemble_block, run_on_each_row
from ..._kernels.user_functions import ENDLESS
from ...errors import BadArgumentError
from .arguments import UserFunction, real_numbers
from .error_messages import first_line

_BUDGET = 5e4  # the nanoseconds of compiled code that a check may run. A slow function is checked at fewer points.
_ROUNDING = 1e-11  # the relative difference that is always allowed. Two libraries' sines may differ in the last bit.
# Rounding within the function may change the results as much as this relative change of the inputs does.
_PERTURBATION = 1e-13
_MAX_SENSITIVITY = 1e-4  # where a perturbation grows beyond this, the point is too sensitive to be judged


def parameter_array(parameters: Mapping[str, float]) -> ndarray:
    """The numbers that are the same for all orbits: some slots for the kernels, and then the parameters."""
    return np.array([0.0] * FIRST_PARAMETER + list(parameters.values()))


def evaluate(program: Program, rows: ndarray, parameters: Mapping[str, float]) -> ndarray:
    """The program's results, for each column of `rows`."""
    table = np.zeros((rows.shape[1], max(len(rows), len(program.stores))))
    table[:, : len(rows)] = rows.T
    run_on_each_row(assemble_block(program, 1), table, parameter_array(parameters))
    return table[:, : len(program.stores)].T


def find_mismatch(
    program: Program, function: UserFunction, parameters: Mapping[str, float], fixed: tuple[str, ...], points: ndarray
) -> str:
    """A message about a point at which the program and the Python disagree, or an empty string.

    Shifted parameters are tried too, since a slider will move them, and the given values may hide a term.
    """
    points = points[:, : max(int(_BUDGET / (program.cost + 1)), 3)]
    spans = np.ptp(points, axis=1)
    shifted = {name: value if name in fixed else 1.07 * value + 0.013 for name, value in parameters.items()}
    for values in parameters, shifted:
        results = evaluate(program, points, values)
        typical = np.median(np.nan_to_num(abs(results), posinf=0), axis=1)
        for point, actual in zip(points.T, results.T, strict=True):
            if np.isnan(actual).all() and _is_endless(program, point, values):  # Python would never come back
                continue
            with np.errstate(all="ignore"):
                if message := _mismatch_at(function, values, point, spans, actual, typical):
                    return message
    return ""


def _is_endless(program: Program, point: ndarray, parameters: Mapping[str, float]) -> bool:
    """Whether the function loops without end at this point."""
    try:
        for function in program.calls_numba:
            function.raise_any_error(point, parameters)
    except Exception as error:
        return str(error) == ENDLESS
    return False


def _mismatch_at(
    function: UserFunction, values: Mapping[str, float], point: ndarray, spans: ndarray, actual: ndarray, size: ndarray
) -> str:
    """A message if the compiled results `actual` differ from the Python's by more than rounding explains.

    `values` are the parameters, `spans` the extent of the test points in each input, and `size` the typical size of
    each result.
    """

    def python(point: ndarray, values: Mapping[str, float] = values, float_type: type | None = None) -> ndarray:
        """The Python's results. They are NaN where it fails, and then any compiled result is accepted."""
        try:
            results = real_numbers(function.run(point, values, float_type))
        except Exception:
            results = None
        return results.ravel() if results is not None and results.size == actual.size else np.full(actual.size, np.nan)

    expected = python(point)
    size = size + abs(expected)
    agrees = ~np.isfinite(expected) | (abs(actual - expected) <= _ROUNDING * size)
    if agrees.all() or (abs(actual - python(point, float_type=np.float64)) <= _ROUNDING * size).all():
        return ""
    if not np.array_equal(expected, python(point), equal_nan=True):
        raise BadArgumentError(
            f"The {function.role} gives several results at one point. Take out any random numbers or memory."
        )
    perturbed = []
    for perturbation in _PERTURBATION, -_PERTURBATION:
        perturbed += [python(point + step) for step in perturbation * np.diag(spans + abs(point))]
        for name in values.keys() - function.integer_names:
            perturbed.append(python(point, {**values, name: values[name] * (1 + perturbation)}))
    sensitivity = abs(np.array(perturbed) - expected).sum(axis=0)
    if (agrees | (abs(actual - expected) <= sensitivity) | ~(sensitivity < _MAX_SENSITIVITY * size)).all():
        return ""
    return (
        f"it gives other results when it is compiled. At {tuple(point.tolist())} Python gives "
        f"{tuple(expected.tolist())}, and the compiled code {tuple(actual.tolist())}.{first_line(function.function)}"
    )
