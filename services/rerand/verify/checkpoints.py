"""Comparing a log with checkpoints that were kept elsewhere."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rerand import limits
from rerand.faults import InputError
from rerand.record import checkpoints
from rerand.record.events import Action, Event, Json
from rerand.verify.findings import MALFORMED, Mismatch, examining, require
from rerand.verify.folders import list_receipts

_NEEDED_KEYS = {"signature", "length", "head"}


def read_checkpoints(path: Path) -> Iterator[tuple[str, Any]]:
    """Each checkpoint at this path, with its file's name.

    The path is a checkpoint, a receipt, a cohort's JSON that holds one, or a folder of such files.
    """
    files = list_receipts(path).files if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path} holds no .json file")
    for file in files:
        yield file.name, _read_checkpoint(file)


def _read_checkpoint(file: Path) -> Any:
    with file.open("rb") as stream:
        content = stream.read(limits.UPLOAD_BYTES)
    try:
        document = json.loads(content)
        checkpoint = document.get("receipt", document)
        is_checkpoint = checkpoint.keys() >= _NEEDED_KEYS
    except MALFORMED:
        is_checkpoint = False
    if not is_checkpoint:
        raise InputError(f"{file.name} is not a checkpoint or a receipt")
    return checkpoint


class CheckpointChecker:
    """Give it every event of the log with `follow`, and then call `check`."""

    def __init__(self, paths: Iterable[str | Path]) -> None:
        self.checkpoints: list[tuple[str, Any]] = []
        """Each with its file's name."""
        self.not_read: dict[Path, list[str]] = {}
        """By folder, the names of whatever may hold a receipt but was not read."""
        self.from_before_restore: list[str] = []
        """The receipts of cohorts that a restore lost, and that were allocated again alike."""
        for path in paths:
            self._read(Path(path))

        self._public_key = ""
        self._hashes = [""]
        """The hash of each event, at its number."""
        self._maybe_repeated: dict[int, Any] = {}
        """The fingerprints of each cohort whose first allocation a restore may have lost."""
        self._recently_allocated: dict[int, Any] = {}
        """The fingerprints since the last new cohort. A backup may have caught those pending."""

    def follow(self, event: Event) -> None:
        self._hashes.append(event["hash"])
        data = event["data"]
        if event["number"] == 1:
            self._public_key = data["public_key"]
            return
        match event["action"]:
            case Action.SUBMITTED if "receipt" in data:
                self._maybe_repeated[data["cohort"]] = data["receipt"]["fingerprints"]
            case Action.SUBMITTED:
                self._recently_allocated.clear()
            case Action.ALLOCATED:
                self._recently_allocated[data["cohort"]] = data["fingerprints"]
            case Action.RECOVERED:
                self._maybe_repeated |= self._recently_allocated

    def check(self) -> None:
        for name, checkpoint in self.checkpoints:
            with examining(f"Checkpoint {name}"):
                require(
                    checkpoints.is_signed_by(self._public_key, checkpoint),
                    "it is not signed by this log's key. The log was replaced, or the checkpoint "
                    "was altered or is another trial's",
                )
                try:
                    self._require_in_log(checkpoint["length"], checkpoint["head"])
                except Mismatch:
                    if not self._was_repeated_alike(checkpoint):
                        raise
                    self.from_before_restore.append(name)

    def _read(self, path: Path) -> None:
        self.checkpoints.extend(read_checkpoints(path))
        if path.is_dir():
            names = list_receipts(path).not_read
            if names:
                self.not_read[path] = names

    def _require_in_log(self, length: int, head: str) -> None:
        log_length = len(self._hashes) - 1
        if length > log_length:
            raise Mismatch(
                f"it saw {length:,} events, but the log has {log_length:,}. The log was "
                "cut short, or this bundle was exported before the checkpoint"
            )
        require(
            self._hashes[length] == head,
            f"event {length:,} is not the one that it saw. The log was rewritten, or cut short "
            "and continued",
        )

    def _was_repeated_alike(self, receipt: Json) -> bool:
        if "cohort" not in receipt:
            return False
        fingerprints = self._maybe_repeated.get(receipt["cohort"])
        return bool(fingerprints) and fingerprints == receipt["fingerprints"]
