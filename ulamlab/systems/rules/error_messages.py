"""Short messages for errors in a user's function, with the user's own line and without the compiler's output."""

import linecache
import re
import sysconfig
import traceback
from pathlib import Path
from types import FunctionType

_LIBRARY_FOLDERS = (str(Path(__file__).parents[2]), *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))


def _quote_line(file: str, line: int) -> str:
    return f"\nLine {line}: {linecache.getline(file, line).strip()}".rstrip(": ")


def first_line(function: FunctionType) -> str:
    return _quote_line(function.__code__.co_filename, function.__code__.co_firstlineno)


def last_line(function: FunctionType) -> str:
    code = function.__code__
    return _quote_line(code.co_filename, max(line or 0 for *_, line in code.co_lines()))


def explain_error(function: FunctionType, error: Exception) -> str:
    """The first line of the error, and the line of the user's code that raised it."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    locations = [(frame.filename, frame.lineno or 0) for frame in traceback.extract_tb(error.__traceback__)[:0:-1]]
    locations += [(file, int(line)) for file, line in re.findall(r" at (.+) \((\d+)\)", text)]  # the innermost first
    if reported := getattr(error, "loc", None):
        locations.append((reported.filename, reported.line or 0))
    user_file = function.__code__.co_filename
    user_lines = (place for place in locations if place[0] == user_file or not place[0].startswith(_LIBRARY_FOLDERS))
    location = next(user_lines, (user_file, function.__code__.co_firstlineno))
    summary = next((line for line in text.splitlines() if line.strip() and not line.startswith("Failed in")), "")
    summary = re.sub(r"(?:Function|Module)\(<(?:module|function|built-in function) '?([\w.]+)[^>]*>\)", r"\1", summary)
    summary = summary.replace("'Term'", "real number").replace("type Term", "this kind")
    return f"{summary.strip() or type(error).__name__:.160}{_quote_line(*location)}"
