"""What the kernels ask of the compiler and the processor directly."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import float64, types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

# The most lanes that one turn of a loop works on: see `interleave`.
WIDEST = 64 if binding.get_host_cpu_features().get("avx512f") else 16
AHEAD = 128  # see `combine_lines`


@register_jitable
def aligned(size: int, dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line's edge, so that no vector straddles two lines. Python may call it too."""
    room = np.zeros(size + 64, dtype)
    first = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[first : first + size]


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding, on every processor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return float64(float64, float64, float64), emit


def _prefetch(builder: Any, pointer: Any) -> None:
    address, word = builder.bitcast(pointer, ir.IntType(8).as_pointer()), ir.IntType(32)
    shape = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=shape), [address, word(0), word(3), word(1)])


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        _prefetch(builder, builder.gep(data, [arguments[1]]))

    return types.void(array, types.intp), emit


@intrinsic
def interleave(typing: Any, vectors: Any) -> Any:
    """As a loop's last statement: work on this many vectors of lanes at once.

    A step is one long chain of dependent instructions, and LLVM sees no reason to weave several
    together, though it doubles the speed. This is C's `#pragma clang loop interleave_count`. It is
    a hint: it cannot change a result. Without the 32 registers of AVX-512 it stops at four vectors,
    since more would be spilled to memory.
    """
    if not isinstance(vectors, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        module = builder.module
        _, _, features = context.codegen().magic_tuple()
        count = vectors.literal_value if "+avx512f" in features else min(vectors.literal_value, 4)
        hint = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(count)])
        loop = ir.MDValue(module, [hint], name=str(len(module.metadata)))
        loop.operands = (loop, hint)  # LLVM knows a loop's metadata by its reference to itself

        def branch_back(target: Any) -> Any:
            del builder.branch
            jump = builder.branch(target)
            jump.set_metadata("llvm.loop", loop)
            return jump

        builder.branch = branch_back

    return types.void(vectors), emit


@intrinsic
def combine_lines(typing: Any, out: Any, row: Any, lines: Any, weights: Any, picks: Any, start: Any, stop: Any) -> Any:
    """out[row] = the sum over start <= k < stop of weights[k] * lines[picks[k]].

    Each row of `out` and `lines` is 64 bytes, so the sum stays in one or two registers. The line that
    will be needed AHEAD picks later is fetched meanwhile, so `picks` must go on for that many.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out_, lines_, weights_, picks_ = (
            context.make_array(signature.args[n])(context, builder, arguments[n]).data for n in (0, 2, 3, 4)
        )
        line = ir.VectorType(context.get_value_type(out.dtype), 512 // out.dtype.bitwidth)
        out_, lines_ = (builder.bitcast(data, line.as_pointer()) for data in (out_, lines_))
        total = cgutils.alloca_once_value(builder, line(None))
        with cgutils.for_range(builder, arguments[6], start=arguments[5]) as loop:
            later, pick = (
                builder.zext(builder.load(builder.gep(picks_, [k])), cgutils.intp_t)
                for k in (builder.add(loop.index, loop.index.type(AHEAD)), loop.index)
            )
            _prefetch(builder, builder.gep(lines_, [later]))
            weight = builder.load(builder.gep(weights_, [loop.index]))
            spread = builder.insert_element(line(None), weight, cgutils.int32_t(0))
            spread = builder.shuffle_vector(spread, spread, ir.VectorType(cgutils.int32_t, line.count)(None))
            term = builder.fmul(spread, builder.load(builder.gep(lines_, [pick]), align=1), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), builder.gep(out_, [arguments[1]]), align=1)

    return types.void(out, types.intp, lines, weights, picks, types.intp, types.intp), emit
