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

from .arguments import UserFunction
from .snapshot import globals_read, plain_function


def function_source(name: str, function: FunctionType) -> str:
    """Statements that define the function under that name. Raises OSError if its text is not to be had."""
    found: dict[str, str] = {}
    try:
        _define(name, function, found)
    except RecursionError:
        raise OSError("it calls itself") from None
    return "\n".join(found.values())


def written_out(user_function: UserFunction) -> str:
    """Statements that define it under the name of its role, or a comment that says why there are none."""
    role = user_function.role
    try:
        if user_function.bound:
            raise OSError("it is a method, or a partial with positional arguments")
        return function_source(role, user_function.function)
    except OSError as reason:
        return f"{role} = ...  # put your {role} here. It cannot be written out, since {' '.join(str(reason).split())}"


def public_name(value: Any) -> str:
    """What it is called after `import ulamlab as ul` and `from ulamlab import views`, if anything."""
    name = getattr(value, "__name__", "")
    for library, prefix in ("ulamlab", "ul"), ("ulamlab.views", "views"):
        if getattr(sys.modules.get(library), name, None) is value:
            return f"{prefix}.{name}"
    return ""


def _define(name: str, value: Any, found: dict[str, str]) -> None:
    text = _statement(name, value, found)
    if found.setdefault(name, text) != text:
        raise OSError(f"it reads two things by the name {name}")


def _statement(name: str, value: Any, found: dict[str, str]) -> str:
    if isinstance(value, ModuleType) and value.__name__ in sys.modules:
        return f"import {value.__name__}" + f" as {name}" * (name != value.__name__)
    own = getattr(value, "__name__", "")
    for library in ("ulamlab", "ulamlab.views", "math", "cmath", "numpy"):
        if getattr(sys.modules.get(library), own, None) is value:
            return f"from {library} import {own}" + f" as {name}" * (name != own)
    if function := plain_function(value):
        return _function(name, function, found)
    if hasattr(value, "source"):  # a map or a hole
        _define("ul", sys.modules["ulamlab"], found)
        return value.source(name) if hasattr(value, "parameters") else f"{name} = {value.source()}"
    return f"{name} = {_literal(value, found)}"


def _literal(value: Any, found: dict[str, str]) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, np.ndarray):
        _define("numpy", np, found)
        return f"numpy.array({_literal(value.tolist(), found)}, {str(value.dtype)!r})"
    if type(value) is list:
        return f"[{', '.join(_literal(item, found) for item in value)}]"
    if type(value) is dict:
        items = (f"{key!r}: {_literal(item, found)}" for key, item in value.items())
        return f"{{{', '.join(items)}}}"
    if isinstance(value, SimpleNamespace) or (is_dataclass(value) and not isinstance(value, type)):
        _define("types", sys.modules["types"], found)
        return f"types.SimpleNamespace(**{_literal(vars(value), found)})"
    if type(value) is tuple:
        return "(" + "".join(f"{_literal(item, found)}, " for item in value).rstrip() + ")"
    if value is None or isinstance(value, int | float | complex | str):
        return f"float('{value}')" if isinstance(value, float) and not math.isfinite(value) else repr(value)
    raise OSError(f"it reads a {type(value).__name__}")


def _node(function: FunctionType) -> Any:
    """Its definition. A lambda may be one of several in a call, and is known by where its body's code comes from."""
    code = function.__code__
    try:
        if code.co_name != "<lambda>":
            return ast.parse(textwrap.dedent(inspect.getsource(code))).body[0]
        tree = ast.parse("".join(inspect.findsource(code)[0]))
    except SyntaxError:
        raise OSError("its text is not plain Python") from None
    places = {(line, column) for line, _, column, end in code.co_positions() if end}
    lambdas = [node for node in ast.walk(tree) if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno]
    for node in lambdas:
        if places & {(one.lineno, one.col_offset) for one in ast.walk(node.body) if isinstance(one, ast.expr)}:
            return node
    raise OSError("its text has changed")


def _function(name: str, function: FunctionType, found: dict[str, str]) -> str:
    node = _node(function)
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    for read, value in [*globals_read(function).items(), *zip(function.__code__.co_freevars, cells, strict=True)]:
        if not read.startswith("__"):
            _define(read, value, found)
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    node.args.defaults = [ast.parse(_literal(value, found), mode="eval").body for value in defaults]
    node.args.args = node.args.args + node.args.kwonlyargs
    node.args.kwonlyargs = []
    node.args.kw_defaults = []
    for argument in filter(None, (*node.args.posonlyargs, *node.args.args, node.args.vararg, node.args.kwarg)):
        argument.annotation = None
    if isinstance(node, ast.Lambda):
        return f"{name} = {ast.unparse(node)}"
    node.name = name
    node.decorator_list = []
    node.returns = None
    return f"\n{ast.unparse(node)}\n"
