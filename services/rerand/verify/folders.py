"""Finding the receipts in a folder, among what operating systems leave there."""

from dataclasses import dataclass, field
from pathlib import Path

_COMPANION_PREFIX = "._"
_APPLE_DOUBLE = b"\x00\x05\x16\x07"
"""How the file starts in which a Mac keeps another's attributes, on a stick or a shared drive."""


@dataclass
class ReceiptListing:
    """What a folder of receipts holds."""

    files: list[Path] = field(default_factory=list)
    not_read: list[str] = field(default_factory=list)
    """The names of what is not read, although it may hold a receipt or stand for one."""


def list_receipts(folder: Path) -> ReceiptListing:
    """Sort the folder's entries into files to read, entries to mention, and others to ignore."""
    listing = ReceiptListing()
    for entry in sorted(folder.iterdir()):
        name = entry.name.lower()
        if entry.is_dir():
            listing.not_read.append(entry.name)
        elif ".json" not in name:
            continue
        elif _is_companion(entry):
            original = folder / entry.name.removeprefix(_COMPANION_PREFIX)
            if not original.exists():
                listing.not_read.append(entry.name)
        elif name.endswith(".json"):
            listing.files.append(entry)
        else:
            # Such as a.json.txt, or the .a.json.icloud of a file that is only in the cloud.
            listing.not_read.append(entry.name)
    return listing


def _is_companion(path: Path) -> bool:
    """Whether a Mac made it. Its content is checked too, since a receipt may have any name."""
    if not path.name.startswith(_COMPANION_PREFIX):
        return False
    with path.open("rb") as file:
        return file.read(len(_APPLE_DOUBLE)) == _APPLE_DOUBLE
