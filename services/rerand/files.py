"""Writing, renaming and removing files, in ways that hold on Linux, macOS and Windows.

Windows will not rename, replace or remove a file while any process has it open, unless that
process asked for FILE_SHARE_DELETE. Python's `open` never asks for it. Another reader, a virus
scanner or an indexer usually lets go within moments, so each step here is tried again for a while.
"""

import errno
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

_WINDOWS = os.name == "nt"
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)
"""Seconds between the tries at a file that is in use."""
_OWNER_ONLY = 0o600
_AS_UMASK_ALLOWS = 0o666


def write_private(path: Path, text: str) -> None:
    """Write a file that only its owner can read. Even in a crash, it gets all the text or none."""
    with replacing(path, private=True) as partial:
        partial.write_bytes(text.encode())


@contextmanager
def replacing(target: Path, *, private: bool = False) -> Iterator[Path]:
    """Give an empty file to fill and close. If all goes well, it then takes the target's place.

    Each writer has a file of its own, so several may write one target at once. The last wins.
    """
    # The name is shortened so that it stays within a file system's 255 bytes.
    partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(8)}.part")
    mode = _OWNER_ONLY if private else _AS_UMASK_ALLOWS
    try:
        partial.touch(mode=mode, exist_ok=False)
        yield partial
        with _when_free(lambda: partial.open("r+b")) as file:
            sync_file(file.fileno())
        replace(partial, target)
    except BaseException as error:
        with suppress(OSError):
            remove(partial)
        if isinstance(error, OSError) and error.filename == str(partial):
            error.filename = str(target)  # the name that the user knows
        raise


def replace(source: Path, target: Path) -> None:
    """Rename a file, over the target if there is one, so that the new name survives a crash."""
    _when_free(lambda: source.replace(target))
    sync_folder(target.parent)


def remove(path: Path) -> None:
    """Remove a file, if it is there."""
    _when_free(lambda: path.unlink(missing_ok=True))


def make_private_folder(folder: Path) -> None:
    """Make a folder and any missing above it, each for its owner alone and safe in a crash."""
    if folder.is_dir():
        return
    make_private_folder(folder.parent)
    folder.mkdir(mode=0o700, exist_ok=True)
    sync_folder(folder.parent)


def listing(folder: Path) -> list[Path]:
    """What a folder holds, by name. One that is not there, or cannot be read, holds nothing."""
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def read_text(path: Path) -> str:
    """Read a file that another process may be replacing at this moment."""
    return _when_free(lambda: path.read_text(encoding="utf-8"))


def sync_file(descriptor: int) -> None:
    """Return only when what was written is on the disk. Flush Python's own buffer first."""
    if sys.platform == "darwin":
        import fcntl

        # There, fsync leaves the data in the drive's cache. Some file systems offer no more.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Put a folder's list of names on the disk, where the system allows that."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # any folder on Windows, and elsewhere one that may not be listed
        return
    try:
        sync_file(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # as some network shares answer
            raise
    finally:
        os.close(descriptor)


def _when_free(step: Callable[[], Result]) -> Result:
    """Take a step. On Windows, try it again for a while if its file is in use."""
    if _WINDOWS:
        for pause in _PAUSES:
            # A sharing violation and a denied access both arrive as this.
            with suppress(PermissionError):
                return step()
            time.sleep(pause)
    return step()
