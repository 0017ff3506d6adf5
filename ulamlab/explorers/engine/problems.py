"""An exception as a line of the status, since a thread's traceback would be seen by nobody."""

import os
import sysconfig
import traceback
from pathlib import Path

from ...errors import UlamLabError

_FOLDERS = Path(__file__).parents[2], sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")
_NOT_THE_USERS = (*(f"{folder}{os.sep}" for folder in _FOLDERS), "<frozen")


def described(error: BaseException) -> str:
    """With the innermost line of the user's own, if it passed through one."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)]
    kind = "" if isinstance(error, UlamLabError) else f"{type(error).__name__}: "
    if own:
        return f"{kind}{str(error).rstrip('.')}. Line {own[-1].lineno}: {own[-1].line}".rstrip(": ")
    if kind and frames:
        return f"Unexpected {kind}{error} (in {frames[-1].name}, line {frames[-1].lineno})"
    return f"{kind}{error}"
