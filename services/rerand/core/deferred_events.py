"""Where an event waits when its log cannot be written at that moment.

Each is an encrypted file in the checkpoint folder. In case that disk is full too, spare files
are made ahead of time: renaming one and writing over it takes no new space. No step takes a lock,
so a process that hangs holds up nobody.
"""

import os
import secrets
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from rerand import files

SPARES = 128
"""How many spare files are kept ready."""
EMERGENCY_SPARES = 32
"""How many of those only an emergency may take."""
_SPARE_BYTES = 12 * 1024
"""Enough for an event with the longest reason."""
_LENGTH_BYTES = 4
"""A file starts with its event's length, since a spare has padding after the event."""
_KEY_DIGITS = 16
"""A file's name starts with this much of its trial's public key."""
_SUFFIX = ".event"


class DeferredFiles:
    """The deferred events on disk, and what this process knows of its own."""

    def __init__(self, checkpoint_dir: Path) -> None:
        self.folder = checkpoint_dir / "deferred"
        self.trials = Counter[str]()
        """By trial, how many events this process has deferred and not yet seen entered."""
        self.unwritten: list[object] = []
        """Emergencies that nothing on disk would take. They last as long as this process."""
        self.added = threading.Event()
        """It is set to wake the thread that enters deferred events."""

    def keep(self, public_key: str, sealed: bytes, *, emergency: bool) -> bool:
        """Write an encrypted event to a file of its own. Returns whether that succeeded."""
        name = f"{public_key[:_KEY_DIGITS]}-{time.time_ns():020d}-{secrets.token_hex(4)}"
        path = self.folder / f"{name}{_SUFFIX}"
        content = len(sealed).to_bytes(_LENGTH_BYTES, "big") + sealed
        with suppress(OSError):
            files.make_private_folder(self.folder)
            with files.replacing(path, private=True) as partial:
                partial.write_bytes(content)
            return True

        # A new file could not be written, so use a spare.
        first_spare = 0 if emergency else EMERGENCY_SPARES
        for number in range(first_spare, SPARES):
            try:
                self._spare(number).rename(path)  # of several processes, only one succeeds
            except OSError:
                continue
            return _overwrite(path, content)
        return False

    def waiting(self) -> dict[str, list[Path]]:
        """The files of deferred events, oldest first, by the start of their trial's public key."""
        paths_by_key: dict[str, list[Path]] = {}
        for name in self._names():
            if name.endswith(_SUFFIX):
                key_start = name[:_KEY_DIGITS]
                paths_by_key.setdefault(key_start, []).append(self.folder / name)
        return paths_by_key

    def waiting_for(self, public_key: str) -> list[Path]:
        return self.waiting().get(public_key[:_KEY_DIGITS], [])

    @staticmethod
    def read(path: Path) -> bytes:
        """The encrypted event. It is empty if another process has entered it or not written it."""
        try:
            content = path.read_bytes()
        except OSError:
            return b""
        length = int.from_bytes(content[:_LENGTH_BYTES], "big")
        return content[_LENGTH_BYTES : _LENGTH_BYTES + length]

    def make_spares(self) -> None:
        """Make the spare files that are missing, as far as the disk has room."""
        present = set(self._names())
        spares = [self._spare(number) for number in range(SPARES)]
        missing = [spare for spare in spares if spare.name not in present]
        if not missing:
            return

        partial = self.folder / f".spare.{secrets.token_hex(8)}.part"
        with suppress(OSError):
            files.make_private_folder(self.folder)
            try:
                for spare in missing:
                    partial.touch(mode=0o600)
                    partial.write_bytes(_spare_content())
                    partial.replace(spare)
            finally:
                partial.unlink(missing_ok=True)

    def _spare(self, number: int) -> Path:
        return self.folder / f"spare-{number:03d}"

    def _names(self) -> list[str]:
        try:
            return sorted(os.listdir(self.folder))  # noqa: PTH208 - read every second, so no Paths
        except OSError:
            return []


def _spare_content() -> bytes:
    length_of_zero = bytes(_LENGTH_BYTES)
    # The padding is random, since a file system that compresses would keep no room for zeros.
    padding = os.urandom(_SPARE_BYTES - _LENGTH_BYTES)
    return length_of_zero + padding


def _overwrite(path: Path, content: bytes) -> bool:
    """Write over a spare in place, which needs no new space. Returns whether that succeeded."""
    try:
        with path.open("r+b") as file:
            file.write(content)
            file.flush()
            files.sync_file(file.fileno())
        files.sync_folder(path.parent)
    except OSError:
        with suppress(OSError):
            files.remove(path)
        return False
    return True
