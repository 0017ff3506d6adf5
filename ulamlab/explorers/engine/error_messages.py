"""An exception as a line of the status, since a thread's traceback would be seen by nobody."""

import sys
import traceback

from ...errors import UlamLabError
from ...runtime.reach import is_the_users

_SOURCES = (".py", ">")  # and not the .pyx of a compiled library, whose path is relative


def whereabouts(thread: int) -> str:
    """A sentence on the innermost line of the user's own that a thread has got to, if there is one."""
    frame = sys._current_frames().get(thread)
    own = [one for one in traceback.extract_stack(frame) if is_the_users(one.filename)] if frame else []
    return f" It is at line {own[-1].lineno}: {own[-1].line or own[-1].name}." if own else ""


def described(error: BaseException) -> str:
    """With the innermost line of the user's own, if it passed through one."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_the_users(frame.filename) and frame.filename.endswith(_SOURCES)]
    kind = "" if isinstance(error, UlamLabError) else f"{type(error).__name__}: "
    if own:
        return f"{kind}{str(error).rstrip('.')}. Line {own[-1].lineno}: {own[-1].line}".rstrip(": ")
    if kind and frames:
        return f"Unexpected {kind}{error} (in {frames[-1].name}, line {frames[-1].lineno})"
    return f"{kind}{error}"
