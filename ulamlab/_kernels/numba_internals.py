"""All that the package uses of numba beyond its documented interface. Check this file when numba's bound is raised.

It holds the cache of compiled kernels, calls by address, single processor instructions, and a compiler pass for users'
functions. None of it changes numba for other code.
"""

import hashlib
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import float64, types
from numba.core import analysis, caching, cgutils, compiler, compiler_machinery, event, ir_utils, serialize
from numba.core import ir as numba_ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import intrinsic, register_jitable

COMPILER_LOCK = global_compiler_lock
# The most lanes that one iteration of a loop works on: see `interleave`.
WIDEST = 64 if binding.get_host_cpu_features().get("avx512f") else 16
AHEAD = 128  # see `combine_lines`
# All of them, since a kernel holds the code of every function that it inlines.
_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


class _Cache(caching.FunctionCache):
    """One file for each kernel and kind of argument, with numba's own serialisation and then a checksum.

    numba's own cache has an index beside its data, and when the two disagree it fails for good or runs the wrong code.
    """

    def _file(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        name = f"{self._py_func.__module__}.{self._py_func.__name__}"
        made_from = name, str(signature), codegen.magic_tuple(), numba.__version__, np.__version__, sys.version
        key = hashlib.sha256(_SOURCES.digest() + repr(made_from).encode())
        return Path(self.cache_path, f"{self._py_func.__name__}-{key.hexdigest()[:24]}.nbc"), key.digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path, key = self._file(signature, context.codegen())
        with suppress(Exception):  # whatever is wrong with it, compiling anew is the cure
            content = path.read_bytes()
            if content[-32:] == hashlib.sha256(key + content[:-32]).digest():
                return self._impl.rebuild(context, self._cache_file._load_data(path.name))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path, key = self._file(signature, compiled.codegen)
        scratch = path.with_name(f"{uuid.uuid4().hex}.tmp")
        with suppress(Exception):  # it is compiled by now, and only the next start is slower
            content = serialize.dumps(self._impl.reduce(compiled))
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(content + hashlib.sha256(key + content).digest())
            scratch.replace(path)
        with suppress(OSError):
            scratch.unlink()


def cached_on_disk(dispatcher: Any) -> Any:
    with suppress(RuntimeError):  # nowhere to write
        dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher


class _Compilations(event.Listener):
    under_way = 0

    def on_start(self, _: Any) -> None:
        self.under_way += 1

    def on_end(self, _: Any) -> None:
        self.under_way -= 1


event.register("numba:compile", _COMPILATIONS := _Compilations())


def compiling() -> bool:
    return _COMPILATIONS.under_way > 0


def address_of(dispatcher: Any, *argument_types: Any) -> int:
    """The address of a numba function that returns nothing, for `call`."""
    if argument_types not in dispatcher.overloads:
        dispatcher.compile(argument_types)
    compiled = dispatcher.overloads[argument_types]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def callable_type(*argument_types: ir.Type) -> ir.FunctionType:
    """numba's calling convention: room for a result and for an exception come first, and a status is returned."""
    return ir.FunctionType(cgutils.int32_t, [cgutils.voidptr_t, cgutils.voidptr_t, *argument_types])


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the function of `callable_type` at an address. A contiguous array is passed as a pointer.

    No exception is passed on. With such a way out, numba would count references to every array in the loop around it.
    """
    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in arguments):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = []
        passed = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            is_array = isinstance(kind, types.Array)
            kinds.append(types.CPointer(kind.dtype) if is_array else types.unliteral(kind))
            passed.append(context.make_array(kind)(context, builder, value).data if is_array else value)
        convention = context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(types.void, kinds).as_pointer())
        convention.call_function(builder, function, types.void, kinds, passed)

    return types.void(types.int64, arguments), emit


@intrinsic
def on_stack(typing: Any, value: Any) -> Any:
    """A pointer to a copy of a number, which lasts until the calling function returns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return types.CPointer(float64)(float64), emit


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


def rewriting_compiler(operators: Mapping[Any, Any], left_operands: Mapping[Any, Any], count_iteration: Any) -> type:
    """A `pipeline_class` for numba that changes three things in a function.

    `operators` become calls of other functions. Before each of `left_operands`, a function of both operands gives the
    left one. And each iteration of a loop replaces a counter by `count_iteration` of it.
    """

    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            self.state.rewrites = operators, left_operands, count_iteration
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(_Rewrite, InlineClosureLikes)  # so that comprehensions are in
            passes.finalize()
            return [passes]

    return Compiler


def _assign_call(scope: Any, function: Callable[..., Any], arguments: list[Any], target: Any) -> Iterator[Any]:
    name = scope.redefine("$ulamlab_function", target.loc)
    yield numba_ir.Assign(numba_ir.Global(function.__name__, function, target.loc), name, target.loc)
    yield numba_ir.Assign(numba_ir.Expr.call(name, arguments, (), target.loc), target, target.loc)


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Rewrite(compiler_machinery.FunctionPass):
    _name = "ulamlab_rewrite"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        operators, left_operands, count_iteration = state.rewrites
        blocks = state.func_ir.blocks
        entry = blocks[min(blocks)]

        def rewritten(statement: Any) -> Iterator[Any]:
            value: Any = statement.value if isinstance(statement, numba_ir.Assign) else None
            operator = value.fn if getattr(value, "op", None) in ("binop", "inplace_binop") else None
            if operator in operators:
                yield from _assign_call(entry.scope, operators[operator], [value.lhs, value.rhs], statement.target)
                return
            if operator in left_operands:
                left = entry.scope.redefine("$ulamlab_left", statement.loc)
                yield from _assign_call(entry.scope, left_operands[operator], [value.lhs, value.rhs], left)
                value.lhs = left
            yield statement

        for block in blocks.values():
            block.body = [new for old in block.body for new in rewritten(old)]
        iterations = entry.scope.redefine("ulamlab_turns", entry.loc)
        for header in analysis.compute_cfg_from_blocks(blocks).loops():
            blocks[header].body[:0] = _assign_call(entry.scope, count_iteration, [iterations], iterations)
        entry.prepend(numba_ir.Assign(numba_ir.Const(0, entry.loc), iterations, entry.loc))
        state.func_ir._definitions = ir_utils.build_definitions(blocks)
        return True
