"""The checkpoint folder: what the service keeps apart from its database, to notice a restore.

    INSTALLATION/trials/KEY-NAME/checkpoint-LENGTH-HEAD.json   the newest, and any that were lost
    INSTALLATION/trials/KEY-NAME/receipts/cohort-K-HEAD.json   every receipt
    INSTALLATION/accounts/                                     see `accounts.withdrawals`

No file takes the place of one that says something else. So a restored database cannot write over
the evidence against it, and processes need no lock.
"""

import json
import logging
import re
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy.orm import Session

from rerand import files
from rerand.db.connection import Database
from rerand.db.tables.audit import SERVICE_LOG, Event
from rerand.db.tables.trials import Trial
from rerand.record import checkpoints

_DIGITS = 16
"""Of a hash or a key, in a file's name."""
_PROMPT_SECONDS = 0.03
_CHECKPOINT_NAME = re.compile(r"checkpoint-(\d{1,9})-([0-9a-f]+)\.json")

log = logging.getLogger(__name__)


def installation_folder(database: Database, session: Session) -> Path | None:
    """Named after the service's first event, which every backup shares. None before that."""
    if database.first_event_hash is None:
        first = session.get(Event, (SERVICE_LOG, 1))
        if first is None:
            return None
        database.first_event_hash = first.content["hash"]
    return database.checkpoint_dir / database.first_event_hash[:_DIGITS]


@dataclass(frozen=True)
class CheckpointFile:
    path: Path
    length: int
    head_start: str


@dataclass(frozen=True)
class TrialFolder:
    path: Path
    public_key: str

    @classmethod
    def of(cls, database: Database, session: Session, trial: Trial) -> "TrialFolder":
        installation = installation_folder(database, session)
        assert installation  # a trial has a creator, whose account was logged
        return cls(installation / "trials" / folder_name(trial), trial.public_key)

    def keep(self, checkpoint: Mapping[str, Any]) -> None:
        """Its event is already committed, so a folder that fails must not fail the request."""
        text = json.dumps(checkpoint) + "\n"
        head_start = checkpoint["head"][:_DIGITS]
        paths = [self.path / f"checkpoint-{checkpoint['length']}-{head_start}.json"]
        if "cohort" in checkpoint:
            name = f"cohort-{checkpoint['cohort']}-{head_start}.json"
            paths.insert(0, self.path / "receipts" / name)
        try:
            for path in paths:
                files.make_private_folder(path.parent)
                files.write_private(path, text)
        except OSError as error:
            fields = {"cause": error.strerror}
            log.error("Could not keep a checkpoint", extra={"fields": fields})

    def keep_promptly(self, checkpoint: Mapping[str, Any]) -> None:
        """For an emergency, which must not wait for a folder that hangs, as a network's can."""
        writer = threading.Thread(target=self.keep, args=[checkpoint], daemon=True)
        writer.start()
        writer.join(_PROMPT_SECONDS)

    def checkpoint_files(self) -> list[CheckpointFile]:
        """The oldest first."""
        found = []
        for path in files.listing(self.path):
            if name := _CHECKPOINT_NAME.fullmatch(path.name):
                found.append(CheckpointFile(path, length=int(name[1]), head_start=name[2]))
        return sorted(found, key=lambda file: file.length)

    def receipts(self, cohort: int | None = None) -> Iterator[dict[str, Any]]:
        """Of one cohort, or of all."""
        start = "cohort-" if cohort is None else f"cohort-{cohort}-"
        for path in files.listing(self.path / "receipts"):
            if path.name.startswith(start) and (receipt := self.read(path)):
                yield receipt

    def read(self, path: Path) -> dict[str, Any] | None:
        """None unless the trial signed it."""
        try:
            checkpoint = json.loads(files.read_text(path))
        except (OSError, ValueError, RecursionError):
            return None
        if isinstance(checkpoint, dict) and checkpoints.is_signed_by(self.public_key, checkpoint):
            return checkpoint
        return None


def folder_name(trial: Trial) -> str:
    return f"{trial.public_key[:_DIGITS]}-{trial.name}"


def trials_with_receipts(database: Database, session: Session) -> dict[str, str]:
    """By its folder's name, the name of each trial of this installation that has given out arms."""
    installation = installation_folder(database, session)
    folders = files.listing(installation / "trials") if installation else []
    return {
        folder.name: folder.name.partition("-")[2]
        for folder in folders
        if (folder / "receipts").is_dir()
    }
