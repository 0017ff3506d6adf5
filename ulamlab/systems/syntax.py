"""Parse Python's syntax on any thread."""

import ast
import threading
from typing import Any

_LOCK = threading.RLock()


def parse_python(text: str, mode: str = "exec") -> Any:
    """`ast.parse`, for one thread at a time. In Python 3.11 two at once can raise a SystemError."""
    with _LOCK:
        return ast.parse(text, mode=mode)
