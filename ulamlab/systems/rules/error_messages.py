"""An error in a user's function, told by their own line and without the compiler's pages."""

import linecache
import re
import sysconfig
import traceback
from pathlib import Path
from types import FunctionType

_NOT_THEIRS = (str(Path(__file__).parents[2]), *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))


def quote(file: str, line: int) -> str:
    return f"\nLine {line}: {linecache.getline(file, line).strip()}".rstrip(": ")


def first_line(function: FunctionType) -> str:
    return quote(function.__code__.co_filename, function.__code__.co_firstlineno)


def last_line(function: FunctionType) -> str:
    code = function.__code__
    return quote(code.co_filename, max(line or 0 for *_, line in code.co_lines()))


def explain(function: FunctionType, error: Exception) -> str:
    """The gist of the error, and the line of the user's at which it came."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    places = [(frame.filename, frame.lineno or 0) for frame in traceback.extract_tb(error.__traceback__)[:0:-1]]
    places += [(file, int(line)) for file, line in re.findall(r" at (.+) \((\d+)\)", text)]  # the innermost first
    if place := getattr(error, "loc", None):
        places.append((place.filename, place.line or 0))
    own = function.__code__.co_filename
    theirs = (quote(*place) for place in places if place[0] == own or not place[0].startswith(_NOT_THEIRS))
    gist = next((line for line in text.splitlines() if line.strip() and not line.startswith("Failed in")), "")
    gist = re.sub(r"(?:Function|Module)\(<(?:module|function|built-in function) '?([\w.]+)[^>]*>\)", r"\1", gist)
    gist = gist.replace("'Term'", "real number").replace("type Term", "this kind")
    return f"{gist.strip() or type(error).__name__:.160}{next(theirs, first_line(function))}"
