"""Exceptions and stack positions as text for the status line, since nobody would see a thread's traceback."""

import sys
import traceback

from ...errors import UlamLabError
from ...runtime.user_code import is_user_file

_PYTHON_SOURCES = (".py", ">")  # A compiled library's .pyx has a relative path, and would pass for the user's.


def describe_current_line(thread: int) -> str:
    """A sentence that names the innermost line of the user's code that this thread is in, or an empty string."""
    frame = sys._current_frames().get(thread)
    stack = [entry for entry in traceback.extract_stack(frame) if is_user_file(entry.filename)] if frame else []
    return f" It is at line {stack[-1].lineno}: {stack[-1].line or stack[-1].name}." if stack else ""


def describe_error(error: BaseException) -> str:
    """The error's message, with the innermost line of the user's code that it passed through."""
    stack = traceback.extract_tb(error.__traceback__)
    user_stack = [entry for entry in stack if is_user_file(entry.filename) and entry.filename.endswith(_PYTHON_SOURCES)]
    kind = "" if isinstance(error, UlamLabError) else f"{type(error).__name__}: "
    if user_stack:
        return f"{kind}{str(error).rstrip('.')}. Line {user_stack[-1].lineno}: {user_stack[-1].line}".rstrip(": ")
    if kind and stack:
        return f"Unexpected {kind}{error} (in {stack[-1].name}, line {stack[-1].lineno})"
    return f"{kind}{error}"
