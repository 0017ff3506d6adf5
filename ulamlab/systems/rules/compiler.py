"""Turn a user's function into a program: by tracing if that works, and otherwise by numba."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from ..._kernels.assembly import Program
from ..._kernels.user_functions import Integers
from ...checks import Point
from ...errors import BadArgumentError
from .arguments import UserFunction
from .error_messages import explain_error
from .numba_fallback import numba_program
from .tracing import trace
from .verification import find_mismatch

_TEST_POINTS = 32
_ADVICE = "Use numbers, arrays, math, NumPy's elementary functions, and plain functions of those."


@dataclass(frozen=True, eq=False)
class CompiledFunction:
    function: UserFunction  # a snapshot of the user's function
    program: Program
    fixed: Mapping[str, float]  # the parameters whose values are written into the program
    points: ndarray  # the inputs at which the program is checked, one in each column

    def with_parameters(self, parameters: Mapping[str, float]) -> "CompiledFunction":
        if all(parameters[name] == value for name, value in self.fixed.items()):
            return self
        return compile_function(self.function, parameters, self.points, len(self.program.stores))


def compile_function(
    original: UserFunction, parameters: Mapping[str, float], points: ndarray, outputs: int
) -> CompiledFunction:
    """Compile the function, and check it against the Python at the points, the first of which must be valid."""
    function = original.snapshot()
    try:
        program, fixed = trace(function, parameters, len(points), function.integer_names)
    except Exception as error:
        why_not_traced = explain_error(function.function, error)
    else:
        if not (why_not_traced := find_mismatch(program, original, parameters, fixed, points)):
            return CompiledFunction(function, program, {name: parameters[name] for name in fixed}, points)
    fixed = function.integer_names
    reasons = []
    for integers in Integers:  # try each way of compiling integers, until one agrees with the Python
        try:
            program = numba_program(function, parameters, points[:, 0], outputs, integers)
            reasons.append(find_mismatch(program, original, parameters, fixed, points))
        except BadArgumentError:
            raise
        except Exception as error:
            reasons.append(explain_error(function.function, error))
            if integers is Integers.CHECKED:
                break
        if not reasons[-1]:
            return CompiledFunction(function, program, {name: parameters[name] for name in fixed}, points)
    raise BadArgumentError(
        f"The {function.role} cannot be traced: {why_not_traced}\nNor can numba compile it: {reasons[0]}\n{_ADVICE}"
    )


def points_around(start: Point, ranges: tuple[Point, Point]) -> ndarray:
    """Test points, as a row of x and a row of y: the start, random points, and every fourth ever nearer the start."""
    low, high = np.transpose(ranges)
    n = np.arange(_TEST_POINTS)[:, None]
    shrink = np.where(n % 4, 1, 0.6**n) * (n > 0)
    return (start + (np.random.default_rng(0).uniform(low, high, (_TEST_POINTS, 2)) - start) * shrink).T
