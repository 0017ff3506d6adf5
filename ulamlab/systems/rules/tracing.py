"""Run a user's function on terms, and so learn its arithmetic."""

import dis
import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from types import FunctionType
from typing import Any

import numpy as np

from ..._kernels.assembly import FIRST_PARAMETER, Program
from .arguments import X_AND_Y, UserFunction
from .snapshot import Copier, codes
from .terms import DivisionByZero, DomainError, NeedsValue, Tape, TooLong, Undecided, Undefined, where
from .traced_functions import BUILTINS, stand_in

_MOST_BRANCHES = 500
_DEEPEST_BRANCH = 50
_LONGEST = 5000  # instructions. A flow's step has twelve times as many, and then takes some seconds to compile.


class _WithStandIns(Copier):
    builtins = BUILTINS
    catches = False  # whether any of the functions has an `except`

    def finished(self, function: FunctionType) -> Any:
        for code in codes(function.__code__):
            names = [step.opname for step in dis.get_instructions(code)]
            self.catches |= names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START")
        return function

    def library(self, value: Any, names: tuple[str, ...]) -> Any:
        return stand_in(value)


def trace(
    function: UserFunction, parameters: Mapping[str, float], inputs: int, *, is_map: bool, fixed: tuple[str, ...]
) -> tuple[Program, tuple[str, ...]]:
    """The program, and the parameters whose values are written into it, which begin with those in `fixed`."""
    tape = Tape(exact=is_map, limit=_LONGEST)
    rows = [tape.record("row", n) for n in range(inputs)]
    terms: dict[str, Any] = {name: tape.record("given", FIRST_PARAMETER + n) for n, name in enumerate(parameters)}
    terms |= {name: int(value) if value.is_integer() else value for name, value in parameters.items() if name in fixed}
    traced = function.copied(copier := _WithStandIns())
    if copier.catches:  # the floats of a state array are NumPy's, which divide by zero without an error
        tape.raises = (DomainError, DivisionByZero) if function.leading == X_AND_Y else (DomainError,)

    def run() -> list[Any]:
        results = traced.call(rows, terms, object)
        return list(map(tape.term, np.array([] if results is None else results, object).ravel()))

    try:
        with np.errstate(all="ignore"):
            results = _every_branch(tape, run, (Undefined,) if is_map else (ValueError, ArithmeticError))
    except TooLong:
        raise TypeError(f"it has over {_LONGEST} operations") from None
    except NeedsValue as need:
        read = need.args[0].inputs()
        if not read or any(kind == "row" for kind, _ in read):
            reason = "it needs the state as a plain number, as an index or a library does"
            raise TypeError(reason).with_traceback(need.__traceback__) from None
        more = (name for n, name in enumerate(parameters) if ("given", FIRST_PARAMETER + n) in read)
        return trace(function, parameters, inputs, is_map=is_map, fixed=(*fixed, *more))
    return tape.program(dict(enumerate(results))), fixed


def _every_branch(tape: Tape, run: Callable[[], list[Any]], as_nan: tuple[type[Exception], ...]) -> list[Any]:
    """The results of `run`, which is called once for each way through its conditions.

    A way that gives fewer results than another, or ends in an error among `as_nan`, gives NaN.
    """
    runs = count()

    def follow(decided: dict[int, bool]) -> list[Any]:
        if next(runs) > _MOST_BRANCHES or len(decided) > _DEEPEST_BRANCH:
            raise TypeError("it has too many branches, or a loop whose end depends on the state")
        tape.decided = decided
        try:
            return run()
        except Undecided as fork:
            condition = fork.args[0]
        except as_nan:
            if not decided:
                raise
            return []
        ways = [follow(decided | {condition.place: way}) for way in (True, False)]
        size = max(map(len, ways))
        return list(map(partial(where, condition), *(way if len(way) == size else [math.nan] * size for way in ways)))

    return follow({})
