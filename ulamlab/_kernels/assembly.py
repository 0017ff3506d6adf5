"""Machine code for a straight line of arithmetic on vectors of orbits, by numba's own LLVM.

A kernel calls that code by its address, so the kernels are compiled once for all rules. Each instruction rounds as IEEE
says, so the bits do not depend on the number of lanes.
"""

import uuid
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numpy import ndarray

from .jit import kernel
from .numba_internals import COMPILER_LOCK, WIDEST, call, callable_type

# The indices of `given`, the array of the numbers that all lanes share. An exception in a user's function gives NaN. If
# STRICT is set, it also sets FAILED, and its point is stored in FAILED_X and FAILED_Y. STEP and LATEST are a flow's
# time step and its time or time limit (see flows.py). The map's parameters begin at FIRST_PARAMETER.
STRICT, FAILED, FAILED_X, FAILED_Y, STEP, LATEST, FIRST_PARAMETER = range(7)
VECTOR = 8 if WIDEST == 64 else 4  # the number of lanes in one of the processor's registers
INPUTS = ("number", "row", "given", "function")
COMPARISONS = ("<", "<=", "==")
CONDITIONS = (*COMPARISONS, "and_", "or_", "not_")

_ARITHMETIC = ("fadd", "fsub", "fmul", "fdiv", "fneg")
_BIT_OPERATIONS = ("select", "flip", "power_of_two", "mantissa", "exponent")
_INTRINSICS = ("fma", "sqrt", "fabs", "floor", "rint", "copysign")
# The cost of each instruction in nanoseconds for one lane, on a nominal core. Any other is a call of the C library.
_COSTS = dict.fromkeys((*_ARITHMETIC, *CONDITIONS, *_BIT_OPERATIONS, *_INTRINSICS, "row"), 0.03)
_COSTS |= {f"rare_{name}": 0.03 for name in ("mod", "log", "sin", "cos")}
_COSTS |= {"number": 0, "given": 0, "result": 0, "fdiv": 0.2, "sqrt": 0.3}
_CALL_COST = 10.0
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)
_LONG_PROGRAM = 300  # a program of this many instructions has no registers left for several vectors at once

_DOUBLE = ir.DoubleType()
_POINTER = _DOUBLE.as_pointer()
_BIT, _INT32, _INT64 = map(ir.IntType, (1, 32, 64))


class Program(NamedTuple):
    """Instructions that read and write `rows`, which have a number for each lane, and read numbers `given` to all.

    An instruction is a tuple of its name and its operands, which are the indices of earlier instructions. The INPUTS
    have a value instead: "number" has a float in hexadecimal, "row" and "given" have an index, and "function" has a
    user's function that numba compiles. "call" runs such a function, and "result" picks one of its results.

    A condition counts as 0 or 1. "rare_log" and its like are described in `_correct_rare_lanes`. Any name that
    `_Emitter` does not know is a function of the C library.
    """

    instructions: tuple[tuple[Any, ...], ...]
    stores: tuple[tuple[int, int], ...]  # a row, and the index of the instruction whose result goes there

    @property
    def calls_numba(self) -> list[Any]:
        """The user's functions that the program calls."""
        return [one[1] for one in self.instructions if one[0] == "function"]

    @property
    def cost(self) -> float:
        """The estimated time for one lane, in nanoseconds."""
        calls = sum(self.instructions[one[1]][1].cost for one in self.instructions if one[0] == "call")
        return calls + sum(_COSTS.get(name, _CALL_COST) for name, *_ in self.instructions if name != "function")


@lru_cache(1024)
def assemble_block(program: Program, lanes: int) -> int:
    """The address of `block(rows, first, given)`, which runs the program in place on a table of `lanes` columns.

    The table begins at rows[first].
    """
    builder = _new_function(_POINTER, _INT64, _POINTER)
    rows, first, given = builder.function.args[2:]
    emitter = _Emitter(builder, program, lanes, given)
    emitter.emit_lanes(*[lambda row: builder.gep(rows, [builder.add(first, _INT64(row * lanes))])] * 2)
    return _finish(builder)


@lru_cache(1024)
def assemble_step(program: Program) -> int:
    """The address of `step(x, y, new_x, new_y, n, given)`, for a program of two rows. It may work in place."""
    builder = _new_function(*[_POINTER] * 4, _INT64, _POINTER)
    x, y, new_x, new_y, n, given = builder.function.args[2:]

    def emit_loop(lanes: int, first: Any) -> Any:
        """Emit a loop that steps `lanes` orbits at a time from `first` on. Returns the first orbit left over."""
        head, preamble, body, end = (builder.append_basic_block() for _ in range(4))
        counter = _new_variable(builder, 1, _INT64)
        builder.store(first, counter)
        builder.cbranch(builder.icmp_signed("<=", builder.add(first, _INT64(lanes)), n), preamble, end)
        builder.position_at_end(preamble)
        emitter = _Emitter(builder, program, lanes, given)
        builder.branch(head)
        builder.position_at_end(head)
        start = builder.load(counter)
        builder.cbranch(builder.icmp_signed("<=", stop := builder.add(start, _INT64(lanes)), n), body, end)
        builder.position_at_end(body)
        emitter.emit_lanes(
            lambda row: builder.gep((x, y)[row], [start]), lambda row: builder.gep((new_x, new_y)[row], [start])
        )
        builder.store(stop, counter)
        builder.branch(head)
        builder.position_at_end(end)
        return builder.load(counter)

    # A step is one long chain of dependent instructions, and with several vectors at once they overlap.
    first = _INT64(0)
    for lanes in (WIDEST, 2 * VECTOR, 1) if len(program.instructions) < _LONG_PROGRAM else (VECTOR, 1):
        first = emit_loop(lanes, first)
    return _finish(builder)


@kernel
def run_on_each_row(block: int, table: ndarray, given: ndarray) -> None:
    """Run a block of one lane on each row of a table."""
    for row in range(len(table)):
        call(block, (table, row * table.shape[1], given))


def _new_function(*argument_types: ir.Type) -> ir.IRBuilder:
    """A builder at the start of a new function, in a module of its own, that `call` can call."""
    module = ir.Module()
    module.triple = binding.get_process_triple()
    function = ir.Function(module, callable_type(*argument_types), f"program_{uuid.uuid4().hex}")
    return ir.IRBuilder(function.append_basic_block())


def _new_variable(builder: Any, size: int, element: ir.Type) -> Any:
    """A pointer to `size` values on the stack. They are allocated at the function's entry, and so never in a loop."""
    at_entry = ir.IRBuilder()
    at_entry.position_at_start(builder.function.entry_basic_block)
    variable = at_entry.alloca(element, size)
    builder.position_at_end(builder.block)
    return variable


@cache
def _engine() -> Any:
    """The JIT engine. All programs share one, since each takes a megabyte.

    Code is never freed, because a kernel holds only its address.
    """
    features = binding.get_host_cpu_features().flatten()
    target = binding.Target.from_default_triple()
    machine = target.create_target_machine(binding.get_host_cpu_name(), features, opt=2, jit=True)
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


def _finish(builder: Any) -> int:
    """End the builder's function, compile it, and return its address."""
    builder.ret(_INT32(0))
    with COMPILER_LOCK:
        engine = _engine()
        with binding.parse_assembly(str(builder.module), binding.create_context()) as module:
            engine.add_module(module)
            engine.finalize_object()
            engine.remove_module(module)
        return engine.get_function_address(builder.function.name)


class _Emitter:
    """Writes a program as LLVM's IR.

    The constructor emits the instructions that are the same for all lanes, as scalars. `emit_lanes` emits the others.
    """

    def __init__(self, builder: Any, program: Program, lanes: int, given: Any) -> None:
        self.builder = builder
        self.program = program
        self.lanes = lanes
        self.given = given
        self.values: dict[int, Any] = {}
        for index, (name, *operands) in enumerate(program.instructions):
            if name == "given":
                self.values[index] = builder.load(builder.gep(given, [_INT32(operands[0])]))
            elif name in ("number", "function"):
                self.values[index] = _DOUBLE(float.fromhex(operands[0])) if name == "number" else operands[0]
            elif name != "row" and all(one in self.values for one in operands):
                self.values[index] = self._emit(name, [self.values[one] for one in operands])

    def emit_lanes(self, source: Callable[[int], Any], target: Callable[[int], Any]) -> None:
        """Emit the instructions that differ between lanes. `source` and `target` give the pointers to a row."""
        for index, (name, *operands) in enumerate(self.program.instructions):
            if name == "row":
                self.values[index] = self._load(source(operands[0]))
            elif index not in self.values:
                self.values[index] = self._emit(name, [self.values[one] for one in operands])
        for row, index in self.program.stores:
            self._store(self.values[index], target(row))

    def _vector_pointer(self, pointer: Any) -> Any:
        kind = ir.VectorType(_DOUBLE, self.lanes) if self.lanes > 1 else _DOUBLE
        return self.builder.bitcast(pointer, kind.as_pointer())

    def _load(self, pointer: Any) -> Any:
        return self.builder.load(self._vector_pointer(pointer), align=8)

    def _store(self, value: Any, pointer: Any) -> None:
        self.builder.store(self._broadcast(self._number(value)), self._vector_pointer(pointer), align=8)

    def _broadcast(self, value: Any) -> Any:
        """A scalar, repeated in every lane. A vector is returned as it is."""
        if _is_vector(value) or self.lanes == 1:
            return value
        first = self.builder.insert_element(ir.VectorType(value.type, self.lanes)(None), value, _INT32(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INT32, self.lanes)(None))

    def _number(self, value: Any) -> Any:
        """A value as a float: a condition becomes 0 or 1."""
        kind = _type_like(value, _DOUBLE)
        return value if value.type == kind else self.builder.select(value, kind(1.0), kind(None))

    def _condition(self, value: Any) -> Any:
        """A value as a condition: a number is true unless it is 0."""
        is_condition = value.type == _type_like(value, _BIT)
        return value if is_condition else self.builder.fcmp_unordered("!=", value, value.type(None))

    def _emit(self, name: str, operands: list[Any]) -> Any:
        if name == "call":
            return self._call(operands[0], operands[1:])
        if name == "result":
            return operands[0][int(operands[1].constant)]
        if any(map(_is_vector, operands)):
            operands = list(map(self._broadcast, operands))
        if name in ("and_", "or_", "not_"):
            return getattr(self.builder, name)(*map(self._condition, operands))
        if name == "select":
            return self.builder.select(self._condition(operands[0]), *map(self._number, operands[1:]))
        if name.startswith("rare_"):
            return self._correct_rare_lanes(name.removeprefix("rare_"), *map(self._number, operands))
        return _arithmetic(self.builder, name, list(map(self._number, operands)))

    def _call(self, function: Any, inputs: Sequence[Any]) -> list[Any]:
        """Emit a call of a user's function, through the table that `lane_by_lane` takes. Returns its results."""
        rows = max(len(inputs), function.outputs)
        table = _new_variable(self.builder, rows * self.lanes, _DOUBLE)
        pointers = [self.builder.gep(table, [_INT32(row * self.lanes)]) for row in range(rows)]
        for value, pointer in zip(inputs, pointers, strict=False):
            self._store(value, pointer)
        signature = callable_type(_POINTER, _INT64, _POINTER)
        status = _new_variable(self.builder, 1, _INT64)  # the slot for both the result and the exception
        self.builder.store(_INT64(0), status)  # or numba would take it for an exception that is under way
        status = self.builder.bitcast(status, signature.args[0])
        callee = self.builder.inttoptr(_INT64(function.address), signature.as_pointer())
        self.builder.call(callee, [status, status, table, _INT64(self.lanes), self.given])
        return list(map(self._load, pointers[: function.outputs]))

    def _correct_rare_lanes(self, name: str, test: Any, limit: Any, fast: Any, *operands: Any) -> Any:
        """The `fast` result in the lanes where 0 <= test < limit, and the exact `name(*operands)` in the others.

        That function is slow, and is called only if some lane needs it. The test reads sign bits, which are far quicker
        to gather than the results of comparisons.
        """
        builder = self.builder
        test_bits = builder.bitcast(test, _type_like(test, _INT64))
        excess_bits = builder.bitcast(builder.fsub(test, limit), test_bits.type)
        gathered = signs = builder.or_(test_bits, builder.not_(excess_bits))  # negative in a lane that fails the test
        while (count := getattr(gathered.type, "count", 1)) > VECTOR:
            halves = (ir.VectorType(_INT32, count // 2)(list(range(n, n + count // 2))) for n in (0, count // 2))
            gathered = builder.or_(*[builder.shuffle_vector(gathered, gathered, half) for half in halves])
        flags = builder.bitcast(builder.icmp_signed("<", gathered, gathered.type(None)), ir.IntType(count))
        entry_block = builder.block
        with builder.if_then(builder.icmp_unsigned("!=", flags, flags.type(0)), likely=False):
            is_wrong = builder.icmp_signed("<", signs, signs.type(None))
            corrected = builder.select(is_wrong, _arithmetic(builder, name, list(operands)), fast)
            slow_block = builder.block
        result = builder.phi(fast.type)
        result.add_incoming(fast, entry_block)
        result.add_incoming(corrected, slow_block)
        return result


def _is_vector(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


def _type_like(value: Any, element: ir.Type) -> ir.Type:
    """The type `element`, or a vector of it if `value` is a vector."""
    return ir.VectorType(element, value.type.count) if _is_vector(value) else element


def _arithmetic(builder: Any, name: str, operands: list[Any]) -> Any:
    """Emit one operation on floats, and return its result."""
    first = operands[0]
    if name in _ARITHMETIC:
        return getattr(builder, name)(*operands)
    if name in COMPARISONS:
        return builder.fcmp_ordered(name, *operands)
    if name in _BIT_OPERATIONS:
        return _bit_operation(builder, name, [builder.bitcast(one, _type_like(one, _INT64)) for one in operands])
    if name in _INTRINSICS:
        name = f"llvm.{name}.{f'v{first.type.count}' if _is_vector(first) else ''}f64"
    elif _is_vector(first):
        return _lane_by_lane(builder, name, operands)
    elif name == "mod":  # with the sign of the divisor, as Python's
        rest = builder.frem(*operands)
        sign = _arithmetic(builder, "copysign", [_DOUBLE(1), operands[1]])
        is_opposite = builder.fcmp_ordered("<", builder.fmul(rest, sign), _DOUBLE(0))
        return builder.select(is_opposite, builder.fadd(rest, operands[1]), rest)
    kind = ir.FunctionType(first.type, [first.type] * len(operands))
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), operands)


def _bit_operation(builder: Any, name: str, operands: list[Any]) -> Any:
    """Emit an operation on the bits of floats, which are given as integers. The result is a float."""
    first = operands[0]
    int_type = first.type
    float_type = _type_like(first, _DOUBLE)
    if name == "power_of_two":  # the float whose exponent field is the operand's lowest bits
        return builder.bitcast(builder.shl(first, int_type(52)), float_type)
    if name == "flip":  # the first operand, negated if the lowest bit of the second is set
        return builder.bitcast(builder.xor(first, builder.shl(operands[1], int_type(63))), float_type)
    exponent = builder.ashr(builder.sub(first, int_type(_SQRT_HALF_BITS)), int_type(52))  # as in `split_exponent`
    if name == "exponent":
        return builder.sitofp(builder.trunc(exponent, _type_like(first, _INT32)), float_type)
    return builder.bitcast(builder.sub(first, builder.shl(exponent, int_type(52))), float_type)


def _lane_by_lane(builder: Any, name: str, operands: list[Any]) -> Any:
    """Emit a scalar function of vectors as a loop over the lanes, which compiles far quicker than a call for each."""
    vector = operands[0].type
    variables = [_new_variable(builder, 1, vector) for _ in operands]
    for operand, variable in zip(operands, variables, strict=True):
        builder.store(operand, variable)
    before = builder.block
    builder.branch(body := builder.append_basic_block())
    builder.position_at_end(body)
    lane = builder.phi(_INT32)
    pointers = [builder.gep(builder.bitcast(variable, _POINTER), [lane]) for variable in variables]
    builder.store(_arithmetic(builder, name, list(map(builder.load, pointers))), pointers[0])
    next_lane = builder.add(lane, _INT32(1))
    lane.add_incoming(_INT32(0), before)
    lane.add_incoming(next_lane, body)
    end = builder.append_basic_block()
    builder.cbranch(builder.icmp_signed("<", next_lane, _INT32(vector.count)), body, end)
    builder.position_at_end(end)
    return builder.load(variables[0])
