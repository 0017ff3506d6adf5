"""Trace a user's function: run it on terms, which note its arithmetic."""

import dis
import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from types import FunctionType
from typing import Any

import numpy as np

from ..._kernels.assembly import FIRST_PARAMETER, Program
from ...runtime.user_code import code_objects
from .arguments import X_AND_Y, UserFunction
from .snapshot import Copier
from .terms import DivisionByZero, DomainError, NeedsValue, Tape, TapeFull, UndecidedBranch, Undefined, where
from .traced_functions import BUILTINS, traced_version

_MAX_BRANCHES = 500
_MAX_BRANCH_DEPTH = 50
_MAX_INSTRUCTIONS = 5000  # A flow's step has twelve times as many, and then takes some seconds to compile.


class _TracingCopier(Copier):
    builtins = BUILTINS
    has_except = False  # whether any of the copied functions has an `except`

    def wrap_function(self, function: FunctionType) -> Any:
        for code in code_objects(function.__code__):
            names = [step.opname for step in dis.get_instructions(code)]
            self.has_except |= names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START")
        return function

    def library(self, value: Any, names: tuple[str, ...]) -> Any:
        return traced_version(value)


def trace(
    function: UserFunction, parameters: Mapping[str, float], inputs: int, fixed: tuple[str, ...]
) -> tuple[Program, tuple[str, ...]]:
    """Trace a function of `inputs` numbers. Returns its program, and the names of the fixed parameters.

    A fixed parameter's value is written into the program. To the names in `fixed` are added any parameters that the
    function needs as plain numbers, as for the length of a loop.
    """
    is_map = function.role == "rule"
    tape = Tape(exact=is_map, limit=_MAX_INSTRUCTIONS)
    rows = [tape.emit("row", n) for n in range(inputs)]
    terms: dict[str, Any] = {name: tape.emit("given", FIRST_PARAMETER + n) for n, name in enumerate(parameters)}
    terms |= {name: int(value) if value.is_integer() else value for name, value in parameters.items() if name in fixed}
    copier = _TracingCopier()
    traced = function.copied_by(copier)
    if copier.has_except:  # the floats of a state array are NumPy's, which divide by zero without an error
        tape.raises = (DomainError, DivisionByZero) if function.leading == X_AND_Y else (DomainError,)

    def run() -> list[Any]:
        results = traced.call(rows, terms, object)
        return list(map(tape.term, np.array([] if results is None else results, object).ravel()))

    try:
        with np.errstate(all="ignore"):
            results = _merge_branches(tape, run, (Undefined,) if is_map else (ValueError, ArithmeticError))
    except TapeFull:
        raise TypeError(f"it has over {_MAX_INSTRUCTIONS} operations") from None
    except NeedsValue as request:
        dependencies = request.args[0].inputs()
        if not dependencies or any(kind == "row" for kind, _ in dependencies):
            reason = "it needs the state as a plain number, as an index or a library does"
            raise TypeError(reason).with_traceback(request.__traceback__) from None
        needed = (name for n, name in enumerate(parameters) if ("given", FIRST_PARAMETER + n) in dependencies)
        return trace(function, parameters, inputs, (*fixed, *needed))
    return tape.program(dict(enumerate(results))), fixed


def _merge_branches(tape: Tape, run: Callable[[], list[Any]], as_nan: tuple[type[Exception], ...]) -> list[Any]:
    """The results of `run`, which is called once for each path through its conditions.

    A path that gives fewer results than another, or ends in an error among `as_nan`, gives NaN.
    """
    runs = count()

    def follow(decided: dict[int, bool]) -> list[Any]:
        if next(runs) > _MAX_BRANCHES or len(decided) > _MAX_BRANCH_DEPTH:
            raise TypeError("it has too many branches, or a loop whose end depends on the state")
        tape.decided = decided
        try:
            return run()
        except UndecidedBranch as branch:
            condition = branch.args[0]
        except as_nan:
            if not decided:
                raise
            return []
        outcomes = [follow(decided | {condition.index: truth}) for truth in (True, False)]
        size = max(map(len, outcomes))
        if_true, if_false = (results if len(results) == size else [math.nan] * size for results in outcomes)
        return list(map(partial(where, condition), if_true, if_false))

    return follow({})
