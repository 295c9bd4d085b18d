"""The checkpoint folder: what the service keeps apart from its database, to notice a restore.

    INSTALLATION/trials/KEY-NAME/checkpoint-LENGTH-HEAD.json   the newest, and any that were lost
    INSTALLATION/trials/KEY-NAME/receipts/cohort-K-HEAD.json   every receipt
    INSTALLATION/accounts/                                     see `core.revocations`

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
"""How much of a hash or a key goes into a file's name."""
_PROMPT_SECONDS = 0.03
"""How long an emergency waits for its checkpoint to be written."""
_CHECKPOINT_NAME = re.compile(r"checkpoint-(\d{1,9})-([0-9a-f]+)\.json")

log = logging.getLogger(__name__)


def installation_folder(database: Database, session: Session) -> Path | None:
    """This installation's part of the checkpoint folder, or None if nothing has been logged yet.

    It is named after the service's first event, which every backup shares.
    """
    if database.first_event_hash is None:
        first = session.get(Event, (SERVICE_LOG, 1))
        if first is None:
            return None
        database.first_event_hash = first.content["hash"]
    return database.checkpoint_dir / database.first_event_hash[:_DIGITS]


@dataclass(frozen=True)
class CheckpointFile:
    """What a file's name says of the checkpoint in it. Its signature has not been checked."""

    path: Path
    length: int
    head_start: str
    """The first digits of the hash of event number `length`."""


@dataclass(frozen=True)
class TrialFolder:
    """One trial's checkpoints and receipts."""

    path: Path
    public_key: str

    @classmethod
    def of(cls, database: Database, session: Session, trial: Trial) -> "TrialFolder":
        installation = installation_folder(database, session)
        assert installation  # a trial has a creator, whose account was logged
        return cls(installation / "trials" / folder_name(trial), trial.public_key)

    def keep(self, checkpoint: Mapping[str, Any]) -> None:
        """Write a checkpoint, and a copy among the receipts if it is one.

        Its event is already committed, so a failure is only logged and does not fail the request.
        """
        text = json.dumps(checkpoint) + "\n"
        head_start = checkpoint["head"][:_DIGITS]
        paths = []
        if "cohort" in checkpoint:
            receipt_name = f"cohort-{checkpoint['cohort']}-{head_start}.json"
            paths.append(self.path / "receipts" / receipt_name)
        paths.append(self.path / f"checkpoint-{checkpoint['length']}-{head_start}.json")
        try:
            for path in paths:
                files.make_private_folder(path.parent)
                files.write_private(path, text)
        except OSError as error:
            fields = {"cause": error.strerror}
            log.error("Could not keep a checkpoint", extra={"fields": fields})

    def keep_promptly(self, checkpoint: Mapping[str, Any]) -> None:
        """Like `keep`, but an emergency must not wait if the folder's disk or network hangs."""
        writer = threading.Thread(target=self.keep, args=[checkpoint], daemon=True)
        writer.start()
        writer.join(_PROMPT_SECONDS)

    def checkpoint_files(self) -> list[CheckpointFile]:
        """The checkpoints that are kept, the oldest first."""
        found = []
        for path in files.listing(self.path):
            match = _CHECKPOINT_NAME.fullmatch(path.name)
            if match:
                length, head_start = match.groups()
                found.append(CheckpointFile(path, int(length), head_start))
        return sorted(found, key=lambda file: file.length)

    def receipts(self, cohort: int | None = None) -> Iterator[dict[str, Any]]:
        """The signed receipts of one cohort, or of all."""
        prefix = "cohort-" if cohort is None else f"cohort-{cohort}-"
        for path in files.listing(self.path / "receipts"):
            if not path.name.startswith(prefix):
                continue
            receipt = self.read(path)
            if receipt:
                yield receipt

    def read(self, path: Path) -> dict[str, Any] | None:
        """The checkpoint in a file, or None if it cannot be read or the trial did not sign it."""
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
    """The names of this installation's trials that have given out arms, by `folder_name`."""
    installation = installation_folder(database, session)
    if installation is None:
        return {}
    trial_names = {}
    for folder in files.listing(installation / "trials"):
        if (folder / "receipts").is_dir():
            _key_start, _, trial_name = folder.name.partition("-")
            trial_names[folder.name] = trial_name
    return trial_names
