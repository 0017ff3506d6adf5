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
# The largest number of lanes that one iteration of a loop works on: see `interleave`.
WIDEST = 64 if binding.get_host_cpu_features().get("avx512f") else 16
AHEAD = 128  # how many terms ahead `combine_lines` prefetches
# A hash of every file in this folder, since a kernel holds the code of every function that it inlines.
_SOURCE_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


class _Cache(caching.FunctionCache):
    """A cache with one file for each kernel and signature: numba's own serialisation, and then a SHA-256 checksum.

    numba's own cache has an index beside its data, and when the two disagree it fails for good or runs the wrong code.
    """

    def _file(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        """The path of the cached code, and a hash of everything that the code depends on."""
        name = f"{self._py_func.__module__}.{self._py_func.__name__}"
        depends_on = name, str(signature), codegen.magic_tuple(), numba.__version__, np.__version__, sys.version
        key = hashlib.sha256(_SOURCE_HASH.digest() + repr(depends_on).encode())
        return Path(self.cache_path, f"{self._py_func.__name__}-{key.hexdigest()[:24]}.nbc"), key.digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path, key = self._file(signature, context.codegen())
        with suppress(Exception):  # whatever is wrong with the file, compiling anew is the cure
            content = path.read_bytes()
            if content[-32:] == hashlib.sha256(key + content[:-32]).digest():
                return self._impl.rebuild(context, self._cache_file._load_data(path.name))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path, key = self._file(signature, compiled.codegen)
        scratch = path.with_name(f"{uuid.uuid4().hex}.tmp")
        with suppress(Exception):  # a failed write only makes the next start slower
            content = serialize.dumps(self._impl.reduce(compiled))
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(content + hashlib.sha256(key + content).digest())
            scratch.replace(path)
        with suppress(OSError):
            scratch.unlink()


def cached_on_disk(dispatcher: Any) -> Any:
    """Give a numba function the cache above, in place of its own."""
    with suppress(RuntimeError):  # no folder for the cache is writable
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
    """Whether numba is compiling a function at this moment, on any thread."""
    return _COMPILATIONS.under_way > 0


def address_of(dispatcher: Any, *argument_types: Any) -> int:
    """The address of a numba function that returns nothing, for `call`."""
    if argument_types not in dispatcher.overloads:
        dispatcher.compile(argument_types)
    compiled = dispatcher.overloads[argument_types]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def callable_type(*argument_types: ir.Type) -> ir.FunctionType:
    """numba's calling convention: pointers to a result and to an exception come first, and a status is returned."""
    return ir.FunctionType(cgutils.int32_t, [cgutils.voidptr_t, cgutils.voidptr_t, *argument_types])


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the function of `callable_type` at an address. A contiguous array is passed as a pointer.

    No exception is passed on. If one could be, numba would count references to every array in the calling loop.
    """
    if any(isinstance(numba_type, types.Array) and numba_type.layout != "C" for numba_type in arguments):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed_types = []
        passed = []
        for numba_type, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            is_array = isinstance(numba_type, types.Array)
            passed_types.append(types.CPointer(numba_type.dtype) if is_array else types.unliteral(numba_type))
            passed.append(context.make_array(numba_type)(context, builder, value).data if is_array else value)
        convention = context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(types.void, passed_types).as_pointer())
        convention.call_function(builder, function, types.void, passed_types, passed)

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
    buffer = np.zeros(size + 64, dtype)
    first = -np.int64(buffer.ctypes.data) % 64 // buffer.itemsize
    return buffer[first : first + size]


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding, on every processor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return float64(float64, float64, float64), emit


def _prefetch(builder: Any, pointer: Any) -> None:
    address, int32 = builder.bitcast(pointer, ir.IntType(8).as_pointer()), ir.IntType(32)
    function_type = ir.FunctionType(ir.VoidType(), [address.type, int32, int32, int32])
    flags = int32(0), int32(3), int32(1)  # for reading, into every level of the cache, as data
    builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=function_type), [address, *flags])


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        _prefetch(builder, builder.gep(data, [arguments[1]]))

    return types.void(array, types.intp), emit


@intrinsic
def interleave(typing: Any, vectors: Any) -> Any:
    """Ask LLVM to work on `vectors` vectors of lanes at once. It must be the last statement of a loop.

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

    Each row of `out` and `lines` is one cache line of 64 bytes, so the sum stays in one or two registers.
    lines[picks[k + AHEAD]] is prefetched meanwhile, so `picks` needs AHEAD more entries after `stop`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out_, lines_, weights_, picks_ = (
            context.make_array(signature.args[n])(context, builder, arguments[n]).data for n in (0, 2, 3, 4)
        )
        _, row_, _, _, _, start_, stop_ = arguments
        vector = ir.VectorType(context.get_value_type(out.dtype), 512 // out.dtype.bitwidth)
        out_, lines_ = (builder.bitcast(data, vector.as_pointer()) for data in (out_, lines_))
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, stop_, start=start_) as loop:
            later, pick = (
                builder.zext(builder.load(builder.gep(picks_, [k])), cgutils.intp_t)
                for k in (builder.add(loop.index, loop.index.type(AHEAD)), loop.index)
            )
            _prefetch(builder, builder.gep(lines_, [later]))
            weight = builder.load(builder.gep(weights_, [loop.index]))
            broadcast = builder.insert_element(vector(None), weight, cgutils.int32_t(0))
            broadcast = builder.shuffle_vector(broadcast, broadcast, ir.VectorType(cgutils.int32_t, vector.count)(None))
            term = builder.fmul(broadcast, builder.load(builder.gep(lines_, [pick]), align=1), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), builder.gep(out_, [row_]), align=1)

    return types.void(out, types.intp, lines, weights, picks, types.intp, types.intp), emit


def rewriting_compiler(operators: Mapping[Any, Any], left_operands: Mapping[Any, Any], count_iteration: Any) -> type:
    """A `pipeline_class` for numba that changes three things in a function.

    - `a op b` becomes `operators[op](a, b)`.
    - `a op b` becomes `left_operands[op](a, b) op b`, so that the left operand can be checked or converted.
    - Each iteration of any loop runs `counter = count_iteration(counter)`, with one counter for the whole call.
    """

    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            self.state.rewrites = operators, left_operands, count_iteration
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(_Rewrite, InlineClosureLikes)  # so that comprehensions are rewritten too
            passes.finalize()
            return [passes]

    return Compiler


def _assign_call(scope: Any, function: Callable[..., Any], arguments: list[Any], target: Any) -> Iterator[Any]:
    """The statements of numba's IR for `target = function(*arguments)`."""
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
        iterations = entry.scope.redefine("ulamlab_iterations", entry.loc)
        for header in analysis.compute_cfg_from_blocks(blocks).loops():
            blocks[header].body[:0] = _assign_call(entry.scope, count_iteration, [iterations], iterations)
        entry.prepend(numba_ir.Assign(numba_ir.Const(0, entry.loc), iterations, entry.loc))
        state.func_ir._definitions = ir_utils.build_definitions(blocks)
        return True
