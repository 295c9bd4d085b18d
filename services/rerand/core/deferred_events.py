"""Where an event waits when its log cannot be written at that moment.

Each is an encrypted file in the checkpoint folder. For the day that disk is full too, spare files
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
EMERGENCY_SPARES = 32
"""Of those, how many only an emergency may take."""
_SPARE_BYTES = 12 * 1024
"""Enough for the longest reason."""
_LENGTH_BYTES = 4
_OWNER_DIGITS = 16
_SUFFIX = ".event"


class DeferredFiles:
    def __init__(self, checkpoint_dir: Path) -> None:
        self.folder = checkpoint_dir / "deferred"
        self.trials = Counter[str]()
        """By trial, how many events this process has deferred and not yet seen entered."""
        self.unwritten: list[object] = []
        """Emergencies that nothing on disk would take. They last as long as this process."""
        self.added = threading.Event()

    def keep(self, public_key: str, sealed: bytes, *, emergency: bool) -> bool:
        """Returns whether it is now on disk."""
        name = f"{public_key[:_OWNER_DIGITS]}-{time.time_ns():020d}-{secrets.token_hex(4)}"
        path = self.folder / f"{name}{_SUFFIX}"
        content = len(sealed).to_bytes(_LENGTH_BYTES, "big") + sealed
        with suppress(OSError):
            files.make_private_folder(self.folder)
            with files.replacing(path, private=True) as partial:
                partial.write_bytes(content)
            return True
        for number in range(0 if emergency else EMERGENCY_SPARES, SPARES):
            try:
                self._spare(number).rename(path)  # of several processes, only one succeeds
            except OSError:
                continue
            return _overwrite(path, content)
        return False

    def waiting(self) -> dict[str, list[Path]]:
        """The oldest first, by the start of their trial's public key."""
        found: dict[str, list[Path]] = {}
        for name in self._names():
            if name.endswith(_SUFFIX):
                found.setdefault(name[:_OWNER_DIGITS], []).append(self.folder / name)
        return found

    def waiting_for(self, public_key: str) -> list[Path]:
        return self.waiting().get(public_key[:_OWNER_DIGITS], [])

    @staticmethod
    def read(path: Path) -> bytes:
        """Empty if another process has entered it, or has yet to write it."""
        try:
            content = path.read_bytes()
        except OSError:
            return b""
        length = int.from_bytes(content[:_LENGTH_BYTES], "big")
        return content[_LENGTH_BYTES : _LENGTH_BYTES + length]

    def make_spares(self) -> None:
        """As many as are missing, or as the disk has room for."""
        present = set(self._names())
        missing = [self._spare(n) for n in range(SPARES) if self._spare(n).name not in present]
        if not missing:
            return
        partial = self.folder / f".spare.{secrets.token_hex(8)}.part"
        with suppress(OSError):
            files.make_private_folder(self.folder)
            try:
                for spare in missing:
                    partial.touch(mode=0o600)
                    # Random, since a file system that compresses would keep no room for zeros.
                    partial.write_bytes(
                        bytes(_LENGTH_BYTES) + os.urandom(_SPARE_BYTES - _LENGTH_BYTES)
                    )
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


def _overwrite(path: Path, content: bytes) -> bool:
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
