"""Compiled kernels on disk: one sealed file for each kernel and kind of argument.

numba's own cache has an index beside its data, and when the two disagree it fails for good or runs the wrong code.
Here a file holds numba's own serialisation and then a seal. Its name and seal follow from all that it was made from,
which for a user's rule includes the rule's fingerprint.
"""

import hashlib
import os
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize

# All of them, since a kernel holds the code of every function that it inlines.
_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
_MOST_FILES = 3000  # about 200 MB, beyond which those that were used longest ago go


class Cache(caching.FunctionCache):
    def _file(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        name = f"{self._py_func.__module__}.{self._py_func.__name__}"
        made_from = name, str(signature), codegen.magic_tuple(), numba.__version__, np.__version__, sys.version
        key = hashlib.sha256(_SOURCES.digest() + repr(made_from).encode())
        return Path(self.cache_path, f"{self._py_func.__name__}-{key.hexdigest()[:24]}.nbc"), key.digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path, key = self._file(signature, context.codegen())
        with suppress(Exception):  # whatever is wrong with it, compiling anew is the cure
            content = path.read_bytes()
            if content[-32:] == hashlib.sha256(key + content[:-32]).digest():
                with suppress(OSError):
                    os.utime(path)
                return self._impl.rebuild(context, self._cache_file._load_data(path.name))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # a rule that reads a large array holds its address
            return
        path, key = self._file(signature, compiled.codegen)
        scratch = path.with_name(f"{uuid.uuid4().hex}.tmp")
        with suppress(Exception):  # it is compiled by now, and only the next start is slower
            content = serialize.dumps(self._impl.reduce(compiled))
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(content + hashlib.sha256(key + content).digest())
            scratch.replace(path)
            if len(files := list(path.parent.glob("*.nbc"))) > _MOST_FILES:
                for old in sorted(files, key=os.path.getmtime)[: _MOST_FILES // 4]:
                    old.unlink()
        with suppress(OSError):
            scratch.unlink()
