"""Reading a ZIP file that may be damaged or hostile. Nothing is unpacked to disk."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from rerand import limits
from rerand.verify.findings import Mismatch, require

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_CHUNK_BYTES = 2**20


class Archive:
    """A bundle's members. Whatever keeps one from being read is raised as a `Mismatch`."""

    def __init__(self, file: zipfile.ZipFile, size: int) -> None:
        self._file = file
        self.names = file.namelist()
        require(len(set(self.names)) == len(self.names), "The bundle has two members of one name")
        members = file.infolist()
        unpacked_bytes = sum(member.file_size for member in members)
        plausible_bytes = max(limits.UPLOAD_BYTES, limits.BUNDLE_EXPANSION * size)
        require(
            unpacked_bytes <= min(plausible_bytes, limits.BUNDLE_BYTES),
            "The bundle unpacks to more than any trial of its size could",
        )
        require(
            all(member.compress_type in _COMPRESSIONS for member in members),
            "The bundle uses a compression method that rerand never writes",
        )

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        try:
            with self._file.open(name) as member:
                yield member
        except KeyError:
            if name in self._file.NameToInfo:
                raise  # The member is there, so the error is the caller's.
            raise Mismatch(f"{name} is missing from the bundle") from None
        except _DAMAGE:
            raise Mismatch(f"{name} is damaged and cannot be unpacked") from None

    def read(self, name: str) -> bytes:
        with self.open(name) as member:
            return member.read()

    def lines(self, name: str) -> Iterator[bytes]:
        with self.open(name) as member:
            yield from member

    def digest(self, name: str) -> str:
        digest = hashlib.sha256()
        with self.open(name) as member:
            while chunk := member.read(_CHUNK_BYTES):
                digest.update(chunk)
        return digest.hexdigest()


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    with path.open("rb") as raw:
        try:
            file = zipfile.ZipFile(raw)
        except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
            raise Mismatch(f"{path.name} is not a ZIP file, or is cut short") from None
        with file:
            yield Archive(file, path.stat().st_size)
