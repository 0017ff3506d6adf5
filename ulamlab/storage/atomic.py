"""Write a file under a temporary name and rename it, so that no reader ever sees half of it."""

import errno
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import BadArgumentError, FileError

PathLike = str | os.PathLike[str]
UNFINISHED = ".ulamlab-unfinished"  # part of every temporary name
_FORBIDDEN_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)', re.IGNORECASE)
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not Path(path).name:
        raise BadArgumentError(f"path={path!r:.60} is not a file name. Give one, such as 'result.nc'.")
    return Path(os.path.expanduser(path))


@contextmanager
def new_file(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path to write to, which is renamed to `path` if the block ends without an error.

    A replaced file keeps its permissions, and a symbolic link is written through. A failure to write becomes a
    FileError. Any other error of the block is raised as it is.
    """
    path = as_path(path)
    if os.name == "nt" and _FORBIDDEN_ON_WINDOWS.search(path.name):  # it would write to a device or a hidden stream
        raise FileError(f'Windows forbids the name {path.name}. Avoid <>:"|?* and names such as CON or NUL.')
    if os.path.lexists(path) and not overwrite:
        raise _already_exists(path)
    if os.path.exists(path) and not os.path.isfile(path):
        raise FileError(f"{path} is a folder or a device, so it cannot be replaced. Choose another name.")
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{uuid.uuid4().hex}{UNFINISHED}{path.suffix}"
    in_block = False
    try:
        temporary.touch(0o600 if target.exists() else 0o666)  # the file that is replaced may be private
        in_block = True
        yield temporary
        in_block = False
        _commit(temporary, target, overwrite)
    except Exception as error:
        cause = _write_error(error, temporary) if in_block else error
        if not isinstance(cause, OSError):
            raise
        reason = cause.strerror or cause
        raise FileError(f"{path} cannot be written ({reason}). Check that its folder exists and has room.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _already_exists(path: Path) -> FileError:
    return FileError(f"{path} already exists. Choose another name, or ask to overwrite it (overwrite=True).")


def _write_error(error: BaseException | None, temporary: Path) -> OSError | None:
    """The failure to write `temporary` that led to `error`, if any. A library may fail again while it cleans up."""
    if error is None or isinstance(error, FileError):
        return None
    if not isinstance(error, OSError):
        return _write_error(error.__context__, temporary)
    is_ours = str(error.filename) == str(temporary) if error.filename else error.errno in _DISK_ERRORS
    return error if is_ours else None


def _commit(temporary: Path, target: Path, overwrite: bool) -> None:
    """Flush the temporary file to the disk, and rename it to `target`."""
    with temporary.open("rb+") as written:  # a network disk may report only now that it is full
        os.fsync(written.fileno())
    if not overwrite:
        try:
            target.touch(exist_ok=False)  # claims the name atomically, also on disks that have no hard links
        except FileExistsError:
            raise _already_exists(target) from None
    elif sys.platform != "win32":
        with suppress(FileNotFoundError, PermissionError):  # there is no old file, or the disk has no permissions
            shutil.copymode(target, temporary)
            os.chown(temporary, -1, target.stat().st_gid)
    # Windows refuses while another program has the file open, as a reader or a virus scanner does for a moment.
    for pause in (0.02, 0.1, 0.3, 0.6, 0) if os.name == "nt" else (0,):
        with suppress(PermissionError):
            return os.replace(temporary, target)
        time.sleep(pause)
    raise FileError(
        f"{target} cannot be replaced, and is unchanged. Close the program that has it open, check its permissions, "
        "or choose another name."
    )
