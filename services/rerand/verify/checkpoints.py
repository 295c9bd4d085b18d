"""Holding a log against checkpoints that were kept elsewhere."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rerand import limits
from rerand.faults import InputError
from rerand.record import checkpoints
from rerand.record.events import Action
from rerand.verify.findings import Mismatch, examining, require
from rerand.verify.folders import list_receipts


def read_checkpoints(path: Path) -> Iterator[tuple[str, Any]]:
    """From a checkpoint, a receipt, a cohort's JSON that holds one, or a folder of such files."""
    files = list_receipts(path).files if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path} holds no .json file")
    for file in files:
        with file.open("rb") as stream:
            data = stream.read(limits.UPLOAD_BYTES)
        try:
            found = json.loads(data)
            found = found.get("receipt", found)
            found["signature"], found["length"], found["head"]
        except (ValueError, AttributeError, LookupError, TypeError, RecursionError):
            raise InputError(f"{file.name} is not a checkpoint or a receipt") from None
        yield file.name, found


class Witnesses:
    def __init__(self, paths: Iterable[str | Path]) -> None:
        self.held: list[tuple[str, Any]] = []
        self.passed_over: dict[Path, list[str]] = {}
        """By folder, the names of what may hold a receipt but was not read."""
        for path in map(Path, paths):
            self.held += read_checkpoints(path)
            if path.is_dir() and (names := list_receipts(path).passed_over):
                self.passed_over[path] = names
        self.outlived: list[str] = []
        """Receipts of cohorts that were allocated again, and alike, after a restore."""
        self._key, self._heads = "", [""]
        self._redone: dict[int, Any] = {}
        """The fingerprints of each cohort whose first allocation a restore may have lost."""
        self._latest: dict[int, Any] = {}
        """Of those allocated since the last new cohort. A backup may have caught them pending."""

    def see(self, event: Mapping[str, Any]) -> None:
        self._heads.append(event["hash"])
        data = event["data"]
        match event["action"]:
            case _ if event["number"] == 1:
                self._key = data["public_key"]
            case Action.SUBMITTED if "receipt" in data:
                self._redone[data["cohort"]] = data["receipt"]["fingerprints"]
            case Action.SUBMITTED:
                self._latest.clear()
            case Action.ALLOCATED:
                self._latest[data["cohort"]] = data["fingerprints"]
            case Action.RECOVERED:
                self._redone |= self._latest

    def check(self) -> None:
        for name, checkpoint in self.held:
            with examining(f"Checkpoint {name}"):
                require(
                    checkpoints.is_signed_by(self._key, checkpoint),
                    "it is not signed by this log's key. The log was replaced, or the checkpoint "
                    "was altered or is another trial's",
                )
                try:
                    self._compare(checkpoint["length"], checkpoint["head"])
                except Mismatch:
                    redone = self._redone.get(checkpoint.get("cohort"))
                    if not redone or redone != checkpoint["fingerprints"]:
                        raise
                    self.outlived.append(name)

    def _compare(self, length: int, head: str) -> None:
        if length >= len(self._heads):
            raise Mismatch(
                f"it saw {length:,} events, but the log has {len(self._heads) - 1:,}. The log was "
                "cut short, or this bundle was exported before the checkpoint"
            )
        require(
            self._heads[length] == head,
            f"event {length:,} is not the one that it saw. The log was rewritten, or cut short "
            "and continued",
        )
