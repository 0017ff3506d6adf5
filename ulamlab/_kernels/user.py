"""Turn a user's Python function into a rule that the kernels can inline."""

import math
import operator
from collections import namedtuple
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import analysis, compiler, compiler_machinery, ir, untyped_passes
from numba.extending import is_jitted, overload

from .jit import OPTIONS, inline

__all__ = ["Shape", "is_jitted", "jit_user_function", "rule_class"]

_MOST_TURNS = 10**7  # of a probe's loops, in one call
_OWN_FIELDS = ("x_min", "x_max", "y_min", "y_max", "turn", "hides_turns")
_OWN = len(_OWN_FIELDS)


def _modulo(a: Any, b: Any) -> Any:
    return a % b


# numba wants each of these to have its lambda's signature, without annotations.
@overload(_modulo, jit_options={"forceinline": True, **OPTIONS})
def _compiled_modulo(a, b):  # type: ignore[no-untyped-def]
    if isinstance(a, numba.types.Float):
        return lambda a, b: a - np.floor(a) if b == 1 else a % b
    return lambda a, b: a % b


@overload(math.fmod)
def _compiled_fmod(a, b):  # type: ignore[no-untyped-def]
    return lambda a, b: np.fmod(a * 1.0, b * 1.0)


@overload(np.clip)
def _compiled_clip(a, low, high):  # type: ignore[no-untyped-def]  # numba's own takes arrays only
    if all(isinstance(one, numba.types.Number) for one in (a, low, high)):
        return lambda a, low, high: low if a < low else high if a > high else a
    return None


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


@inline
def _count_turn(turns: int) -> int:
    if turns > _MOST_TURNS:
        raise ArithmeticError("a loop does not end")
    return turns + 1


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _LimitLoops(compiler_machinery.FunctionPass):
    """Count the turns of all loops, and raise an error after too many. Compiled code is deaf to Ctrl-C."""

    _name = "ulamlab_limit_loops"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        entry = blocks[min(blocks)]
        scope, at = entry.scope, entry.loc
        turns, count = scope.redefine("ulamlab_turns", at), scope.redefine("ulamlab_count", at)
        for header in analysis.compute_cfg_from_blocks(blocks).loops():
            blocks[header].prepend(ir.Assign(ir.Expr.call(count, [turns], (), at), turns, at))
        entry.prepend(ir.Assign(ir.Const(0, at), turns, at))
        entry.prepend(ir.Assign(ir.Global("_count_turn", _count_turn, at), count, at))
        state.func_ir._definitions = numba.core.ir_utils.build_definitions(blocks)
        return True


class _Compiler(compiler.CompilerBase):
    added: tuple[type, ...] = (_WrapInLanes,)

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        for added in self.added:
            passes.add_pass_after(added, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]


class _ProbeCompiler(_Compiler):
    added = (_WrapInLanes, _LimitLoops)


def jit_user_function(function: Callable[..., Any], probe: bool = False) -> Any:
    pipeline = _ProbeCompiler if probe else _Compiler
    return numba.njit(forceinline=True, boundscheck=True, pipeline_class=pipeline, **OPTIONS)(function)


class Shape(NamedTuple):
    """All about a user's map, besides its function, that is compiled in."""

    name: str  # numba tells named tuples apart by name, so it must differ whenever anything else does
    arguments: int
    vectors: int  # 1 for rule(state), 2 for rule(state, parameters), 3 for rule(state, K), and 0 for rule(x, y, ...)
    wrap: str
    open: bool
    probe: bool  # a point at which a loop does not end then has the image NaN


@inline
def _wrapped(value: float, low: float, high: float) -> float:
    value -= (high - low) * np.floor((value - low) * (1 / (high - low)))
    return low if (value < low) | (value >= high) else value  # by rounding alone. NaN stays NaN.


def _lift(compiled: Any, shape: Shape) -> Callable[..., tuple[float, float]]:
    if shape.vectors == 3:
        call = inline(lambda x, y, given: compiled(np.array((x, y)), given[0]))
    elif shape.vectors == 2:
        call = inline(lambda x, y, given: compiled(np.array((x, y)), np.array(given)))
    elif shape.vectors:
        call = inline(lambda x, y, given: compiled(np.array((x, y))))
    else:
        call = inline(lambda x, y, given: compiled(x, y, *given))

    def lift(self: Any, x: float, y: float) -> tuple[float, float]:
        new_x, new_y = call(x, y, self[_OWN:])
        return np.float64(new_x * 1.0), np.float64(new_y * 1.0)  # np.where gives an array without dimensions

    unguarded = inline(lift)

    def probe(self: Any, x: float, y: float) -> tuple[float, float]:
        try:
            return unguarded(self, x, y)
        except Exception:
            return np.nan, np.nan

    return probe if shape.probe else lift


def rule_class(function: Callable[..., Any], shape: Shape) -> Any:
    """The counterpart of rules.Standard for a user's rule. Its fields are _OWN_FIELDS, then the rule's arguments."""
    wraps_x, wraps_y, is_open = "x" in shape.wrap, "y" in shape.wrap, shape.open

    def fold(self: Any, x: float, y: float) -> tuple[float, float]:
        return (
            _wrapped(x, self.x_min, self.x_max) if wraps_x else x,
            _wrapped(y, self.y_min, self.y_max) if wraps_y else y,
        )

    def holds(self: Any, x: float, y: float) -> bool:
        return (x >= self.x_min) & (x <= self.x_max) & (y >= self.y_min) & (y <= self.y_max)

    def crosses(self: Any, y: float, lifted_y: float) -> bool:
        """`turn` is the period of y, or 0. If the rule hides whole turns, a step is taken the short way round."""
        if self.turn == 0:
            return (y < 0) != (lifted_y < 0)
        lifted_y -= self.hides_turns * self.turn * np.rint((lifted_y - y) / self.turn)
        return np.floor(lifted_y / self.turn) != np.floor(y / self.turn)

    def stranded(self: Any, x: float, y: float) -> tuple[float, float]:
        return x, -np.inf if is_open else y

    def unfolded(self: Any, x: float, y: float) -> tuple[float, float]:
        x, y = self.lift(x, y)  # a rule need not be periodic, so its orbits are never left unwrapped
        return self.fold(x, y)

    methods = {method.__name__: method for method in (fold, holds, crosses, stranded, unfolded)}
    methods["lift"] = _lift(jit_user_function(function, shape.probe), shape)
    fields = namedtuple(shape.name, [*_OWN_FIELDS, *(f"p{n}" for n in range(shape.arguments))])  # type: ignore[misc]
    # Under its name in this module, so that a kernel on disk can refer to it.
    return globals().setdefault(shape.name, type(shape.name, (fields,), {"__module__": __name__, **methods}))
