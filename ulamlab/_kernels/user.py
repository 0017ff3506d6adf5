"""Turn a user's Python function into a rule that the kernels can inline."""

import operator
from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, ir, untyped_passes
from numba.extending import is_jitted, overload

from .jit import OPTIONS

__all__ = ["is_jitted", "jit_user_function", "rule_class"]


def _modulo(a: Any, b: Any) -> Any:
    return a % b


@overload(_modulo, jit_options={"forceinline": True, **OPTIONS})
def _compiled_modulo(a, b):  # type: ignore[no-untyped-def]  # numba wants the lambda's signature
    if isinstance(a, numba.types.Float):
        return lambda a, b: a - np.floor(a) if b == 1 else a % b
    return lambda a, b: a % b


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _WrapInLanes(compiler_machinery.FunctionPass):
    """Compute `x % 1` as x - floor(x). The number is the same, and no call breaks up the lanes."""

    _name = "ulamlab_wrap_in_lanes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                value = statement.value
                if getattr(value, "op", None) in ("binop", "inplace_binop") and value.fn in (
                    operator.mod,
                    operator.imod,
                ):
                    statement.value = ir.Expr.binop(operator.mod, value.lhs, value.rhs, value.loc)
                    statement.value.fn = _modulo
        return True


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_WrapInLanes, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]


def jit_user_function(function: Callable[..., Any]) -> Any:
    return numba.njit(forceinline=True, boundscheck=True, pipeline_class=_Compiler, **OPTIONS)(function)


def rule_class(function: Callable[..., Any], parameters: int, fingerprint: str) -> Any:
    """The counterpart of rules.Standard for a user's rule. Its fields are the ranges, then the parameters."""
    compiled = jit_user_function(function)
    compiled.compile((numba.float64,) * (2 + parameters))

    def lift(self: Any, x: float, y: float) -> tuple[float, float]:
        new_x, new_y = compiled(x, y, *self[4:])
        return np.float64(new_x * 1.0), np.float64(new_y * 1.0)  # np.where gives an array without dimensions

    def fold(self: Any, x: float, y: float) -> tuple[float, float]:
        return x, y

    def holds(self: Any, x: float, y: float) -> bool:
        return (x >= self.x_min) & (x <= self.x_max) & (y >= self.y_min) & (y <= self.y_max)

    def crosses(self: Any, y: float, new_y: float) -> bool:
        if self.y_min == 0:  # y = 0 is the edge of the range, so to cross it is to wrap round
            return abs(new_y - y) > self.y_max / 2
        return (y < 0) != (new_y < 0)

    # numba tells named tuples apart by name, so the name must differ whenever the rule does.
    name = f"Rule_{fingerprint}"
    fields = namedtuple(name, ["x_min", "x_max", "y_min", "y_max", *(f"p{n}" for n in range(parameters))])  # type: ignore[misc]
    return type(name, (fields,), {"user_rule": True, "lift": lift, "fold": fold, "holds": holds, "crosses": crosses})
