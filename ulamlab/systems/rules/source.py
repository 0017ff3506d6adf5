"""A user's function as text again, with all that it reads."""

import ast
import inspect
import math
import sys
import textwrap
from dataclasses import is_dataclass
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ..syntax import parse_python
from .arguments import UserFunction
from .snapshot import globals_read, plain_function


def function_source(name: str, function: FunctionType) -> str:
    """Statements that define the function under that name. Raises OSError if its text cannot be found."""
    statements: dict[str, str] = {}
    try:
        _define(name, function, statements)
    except RecursionError:
        raise OSError("it calls itself") from None
    return "\n".join(statements.values())


def definition_source(user_function: UserFunction) -> str:
    """Statements that define the function under the name of its role, or a comment that says why there are none."""
    role = user_function.role
    try:
        if user_function.bound:
            raise OSError("it is a method, or a partial with positional arguments")
        return function_source(role, user_function.function)
    except OSError as reason:
        return f"{role} = ...  # put your {role} here. It cannot be written out, since {' '.join(str(reason).split())}"


def public_name(value: Any) -> str:
    """The value's name after `import ulamlab as ul` and `from ulamlab import views`, or an empty string."""
    name = getattr(value, "__name__", "")
    for library, prefix in ("ulamlab", "ul"), ("ulamlab.views", "views"):
        if getattr(sys.modules.get(library), name, None) is value:
            return f"{prefix}.{name}"
    return ""


def _define(name: str, value: Any, statements: dict[str, str]) -> None:
    """Add the statement that defines this name, after those for whatever the value depends on."""
    text = _statement(name, value, statements)
    if statements.setdefault(name, text) != text:
        raise OSError(f"it reads two things by the name {name}")


def _statement(name: str, value: Any, statements: dict[str, str]) -> str:
    """The statement that binds the value to this name. Its dependencies are added to `statements`."""
    if isinstance(value, ModuleType) and value.__name__ in sys.modules:
        return f"import {value.__name__}" + f" as {name}" * (name != value.__name__)
    own_name = getattr(value, "__name__", "")
    for library in ("ulamlab", "ulamlab.views", "math", "cmath", "numpy"):
        if getattr(sys.modules.get(library), own_name, None) is value:
            return f"from {library} import {own_name}" + f" as {name}" * (name != own_name)
    if function := plain_function(value):
        return _function_definition(name, function, statements)
    if hasattr(value, "source"):  # a map or a hole
        _define("ul", sys.modules["ulamlab"], statements)
        return value.source(name) if hasattr(value, "parameters") else f"{name} = {value.source()}"
    return f"{name} = {_literal(value, statements)}"


def _literal(value: Any, statements: dict[str, str]) -> str:
    """An expression for a plain value. Any import that it needs is added to `statements`."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, np.ndarray):
        _define("numpy", np, statements)
        return f"numpy.array({_literal(value.tolist(), statements)}, {str(value.dtype)!r})"
    if type(value) is list:
        return f"[{', '.join(_literal(item, statements) for item in value)}]"
    if type(value) is dict:
        items = (f"{key!r}: {_literal(item, statements)}" for key, item in value.items())
        return f"{{{', '.join(items)}}}"
    if isinstance(value, SimpleNamespace) or (is_dataclass(value) and not isinstance(value, type)):
        _define("types", sys.modules["types"], statements)
        return f"types.SimpleNamespace(**{_literal(vars(value), statements)})"
    if type(value) is tuple:
        return "(" + "".join(f"{_literal(item, statements)}, " for item in value).rstrip() + ")"
    if value is None or isinstance(value, int | float | complex | str):
        return f"float('{value}')" if isinstance(value, float) and not math.isfinite(value) else repr(value)
    raise OSError(f"it reads a {type(value).__name__}")


def _syntax_tree(function: FunctionType) -> Any:
    """The function's definition. Of several lambdas on one line, the right one is found by its code's columns."""
    code = function.__code__
    try:
        if code.co_name != "<lambda>":
            return parse_python(textwrap.dedent(inspect.getsource(code))).body[0]
        tree = parse_python("".join(inspect.findsource(code)[0]))
    except SyntaxError:
        raise OSError("its text is not plain Python") from None
    positions = {(line, column) for line, _, column, end in code.co_positions() if end}
    lambdas = [node for node in ast.walk(tree) if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno]
    for node in lambdas:
        expressions = (child for child in ast.walk(node.body) if isinstance(child, ast.expr))
        if any((child.lineno, child.col_offset) in positions for child in expressions):
            return node
    raise OSError("its text has changed")


def _function_definition(name: str, function: FunctionType, statements: dict[str, str]) -> str:
    """The function's text under this name, without annotations or decorators, and with its defaults written out."""
    node = _syntax_tree(function)
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    for read_name, value in [*globals_read(function).items(), *zip(function.__code__.co_freevars, cells, strict=True)]:
        if not read_name.startswith("__"):
            _define(read_name, value, statements)

    def expression(value: Any) -> ast.expr:
        return parse_python(_literal(value, statements), mode="eval").body

    if not function.__code__.co_kwonlyargcount:  # `all_positional` may have changed it since its text was written
        node.args.args += node.args.kwonlyargs
        node.args.kwonlyargs = []
    keyword_defaults = {key: expression(value) for key, value in (function.__kwdefaults__ or {}).items()}
    node.args.kw_defaults = [keyword_defaults.get(argument.arg) for argument in node.args.kwonlyargs]
    node.args.defaults = list(map(expression, function.__defaults__ or ()))
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    if isinstance(node, ast.Lambda):
        return f"{name} = {ast.unparse(node)}"
    node.name = name
    node.decorator_list = []
    node.returns = None
    return f"\n{ast.unparse(node)}\n"
