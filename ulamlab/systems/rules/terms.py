"""Symbolic numbers, called terms. Each operation on them adds an instruction to a tape, which becomes a program."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

from ..._kernels.assembly import CONDITIONS, INPUTS, Program


class UndecidedBranch(BaseException):
    """A function branches on a term. No `except Exception` of the user's may swallow this."""


class NeedsValue(BaseException):
    """A function asks for the plain number of a term, to count, to index, or to call a library."""


class Undefined(Exception):
    """What Python would raise for some values of a term. Unless the function catches it, the result is NaN."""


class DomainError(Undefined, ValueError):
    pass


class DivisionByZero(Undefined, ZeroDivisionError):
    pass


class Overflow(Undefined, OverflowError):
    pass


class TapeFull(BaseException):
    """The tape has reached its limit of instructions."""


class Tape:
    """The list of instructions that tracing builds.

    With `exact`, arithmetic rounds as Python's does, since a map's jumps depend on that. A smooth flow is quicker
    without: a product is then added with one rounding, and a division by a constant becomes a product.
    """

    def __init__(self, *, exact: bool = False, limit: float = math.inf) -> None:
        self.exact = exact
        self.limit = limit
        self.instructions: list[tuple[Any, ...]] = []
        self._indices: dict[tuple[Any, ...], int] = {}  # each instruction's index, so that nothing is computed twice
        self.raises: tuple[type[Undefined], ...] = ()  # errors that are traced as branches, for a rule with `except`
        self.decided: dict[int, bool] = {}  # the value of each condition on the path that is being traced

    def emit(self, name: str, *operands: Any) -> Term:
        """Append an instruction, unless the tape has it already, and return its result."""
        instruction = (name, *(operands if name in INPUTS else (self.term(operand).index for operand in operands)))
        if instruction not in self._indices:
            if len(self.instructions) >= self.limit:
                raise TapeFull
            self._indices[instruction] = len(self.instructions)
            self.instructions.append(instruction)
        return Term(self, self._indices[instruction])

    def term(self, value: Any) -> Term:
        """The value as a term. A number becomes a constant."""
        value = value.item() if hasattr(value, "item") else value
        return value if isinstance(value, Term) else self.emit("number", float(value).hex())

    def program(self, stores: Mapping[int, Any]) -> Program:
        """The program that stores these values in these rows, without the instructions that they do not need."""
        results = {row: self.term(value).index for row, value in stores.items()}
        needed = set(results.values())
        for index in range(max(needed), -1, -1):
            if index in needed and self.instructions[index][0] not in INPUTS:
                needed.update(self.instructions[index][1:])
        new_index = {index: n for n, index in enumerate(sorted(needed))}
        kept = (self.instructions[index] for index in new_index)
        instructions = (op if op[0] in INPUTS else (op[0], *map(new_index.get, op[1:])) for op in kept)
        return Program(tuple(instructions), tuple((row, new_index[index]) for row, index in results.items()))

    def replay(self, program: Program, rows: list[Any], overrides: Mapping[int, Term] | None = None) -> list[Term]:
        """Append a program with these input rows, and give its results. `overrides` replace instructions by index."""
        terms: list[Term] = []
        for name, *operands in program.instructions:
            if overrides and len(terms) in overrides:
                terms.append(overrides[len(terms)])
            elif name == "row":
                terms.append(self.term(rows[operands[0]]))
            else:
                terms.append(self.emit(name, *(operands if name in INPUTS else (terms[index] for index in operands))))
        return [terms[index] for _, index in program.stores]


def where(condition: Any, yes: Any, no: Any) -> Term:
    """`yes` where the condition holds and `no` elsewhere, as np.where."""
    tape = condition.tape
    return tape.term(yes) if tape.term(yes).index == tape.term(no).index else tape.emit("select", condition, yes, no)


def operation(name: str) -> Callable[..., Term]:
    """The function of terms that is this one instruction."""
    return lambda first, *others: first.tape.emit(name, first, *others)


def _binary(function: Callable[[Term, Term], Any], *, reflected: bool = False) -> Callable[[Term, Any], Any]:
    """An operator method of Term, such as __add__ or the reflected __radd__, from a function of two terms."""

    def method(self: Term, other: Any) -> Any:
        if not isinstance(other, Term | numbers.Real) and getattr(other, "shape", None) != ():
            return NotImplemented  # an array then works on each of its elements
        other = self.tape.term(other)
        return function(other, self) if reflected else function(self, other)

    return method


def _with_reflected(function: Callable[[Term, Term], Any]) -> tuple[Any, Any]:
    return _binary(function), _binary(function, reflected=True)


def _sum(a: Term, b: Term) -> Term:
    if 0 in (a.value, b.value):
        return b if a.value == 0 else a
    for product, other in (b, a), (a, b):
        if product.instruction[0] == "fmul" and not a.tape.exact:
            return a.tape.emit("fma", *(Term(a.tape, index) for index in product.instruction[1:]), other)
    return a.tape.emit("fadd", a, b)


def _product(a: Term, b: Term) -> Term:
    return b if a.value == 1 else a if b.value == 1 else a.tape.emit("fmul", a, b)


def _reciprocal(a: Term) -> Any:
    return 1 / a.value if a.value else a.tape.emit("fdiv", 1, a)


def _quotient(a: Term, b: Term) -> Term:
    if not a.tape.exact and b.instruction[0] in ("number", "given"):
        return a * _reciprocal(b)
    return a.tape.emit("fdiv", a, b)


def _division(a: Term, b: Term) -> Term:
    if DivisionByZero in a.tape.raises and not b.value and b == 0:
        raise DivisionByZero
    return _quotient(a, b)


def _modulo(a: Term, b: Term) -> Term:
    """Python's a % b, to the last bit on an exact tape. Near a multiple of b the quick formula may be wrong."""
    multiples = math.floor(a * _reciprocal(b))
    if b.value == 1 or not a.tape.exact:
        return a - b * multiples
    guess = a.tape.emit("fma", multiples, -b, a)
    guess_for_positive_b = guess * (math.copysign(1, b.value) if b.value else a.tape.emit("copysign", 1, b))
    # The guess stands if it lies between 0 and b. Otherwise "rare_mod" computes a % b the slow way.
    return a.tape.emit("rare_mod", guess_for_positive_b, abs(b), guess, a, b)


def _floor_quotient(a: Term, b: Term) -> Any:
    return a.tape.emit("rint", (a - a % b) / b) if a.tape.exact else math.floor(a / b)


def _power(base: Term, exponent: Term) -> Term:
    """base ** exponent. A constant exponent that is a small multiple of 1/2 becomes products and a square root."""
    n = exponent.value
    if (base.value or 0) > 0 and not base.tape.exact:
        return (exponent * math.log(base.value or 1)).exp()
    if n is None or abs(n) > 64 or 2 * n % 1:
        return base.tape.emit("pow", base, exponent)
    if n < 0:
        return 1 / base**-n
    if n % 1:
        return base.tape.emit("sqrt", base) * base ** (n - 0.5)
    return base.tape.term(1) if n == 0 else base if n == 1 else (base * base) ** (n // 2) * base ** (n % 2)


def _logical(name: str) -> Callable[[Term, Term], Term]:
    def combine(a: Term, b: Term) -> Term:
        if not all(term.instruction[0] in CONDITIONS or term.value in (0, 1) for term in (a, b)):
            raise TypeError("it works on the bits of a whole number")
        return a.tape.emit(name, a, b)

    return combine


@numbers.Real.register
class Term:
    """The result of an instruction. `traced_functions` adds the methods that NumPy calls on objects, such as sin."""

    exp: Callable[[Term], Term]

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape = tape
        self.index = index

    @property
    def instruction(self) -> tuple[Any, ...]:
        return self.tape.instructions[self.index]

    @property
    def value(self) -> float | None:
        """The number, if the term is a constant."""
        return float.fromhex(self.instruction[1]) if self.instruction[0] == "number" else None

    def inputs(self) -> set[tuple[Any, ...]]:
        """The rows and the given numbers on which it depends."""
        return {op for op in self.tape.program({0: self}).instructions if op[0] in ("row", "given")}

    __add__, __radd__ = _with_reflected(_sum)
    __sub__, __rsub__ = _with_reflected(operation("fsub"))
    __mul__, __rmul__ = _with_reflected(_product)
    __truediv__, __rtruediv__ = _with_reflected(_division)
    __floordiv__, __rfloordiv__ = _with_reflected(_floor_quotient)
    __mod__, __rmod__ = _with_reflected(_modulo)
    __divmod__, __rdivmod__ = _with_reflected(lambda a, b: (a // b, a % b))
    __pow__, __rpow__ = _with_reflected(_power)
    __and__, __rand__ = _with_reflected(_logical("and_"))
    __or__, __ror__ = _with_reflected(_logical("or_"))
    __lt__, __gt__ = _with_reflected(operation("<"))
    __le__, __ge__ = _with_reflected(operation("<="))
    __eq__ = _binary(operation("=="))
    __ne__ = _binary(lambda a, b: ~(a == b))
    __neg__ = operation("fneg")
    __invert__ = operation("not_")
    __floor__ = operation("floor")

    def __abs__(self) -> Term:
        return self.tape.emit("fabs", self)

    def __pos__(self) -> Term:
        return self

    conjugate = __pos__
    real = property(__pos__)

    def __ceil__(self) -> Term:
        return -math.floor(-self)

    def __trunc__(self) -> Term:
        return where(self < 0, math.ceil(self), math.floor(self))

    def __round__(self, digits: int = 0) -> Term:
        return self.tape.emit("rint", self * 10.0**digits) / 10.0**digits

    def __bool__(self) -> bool:
        if self.index not in self.tape.decided:
            raise UndecidedBranch(self)
        return self.tape.decided[self.index]

    def __index__(self) -> int:
        raise NeedsValue(self)

    __float__ = __index__
