"""Writing a bundle's ZIP file, a piece at a time, since a trial may not fit in memory."""

import hashlib
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

from rerand.core.chain import StoredEvent
from rerand.db.connection import Database
from rerand.features.cohorts.queries import draw_blocks
from rerand.record import bundle, formats
from rerand.record.ledger import Ledger


def write_bundle(
    database: Database,
    trial_id: int,
    stored_events: Iterator[StoredEvent],
    checkpoint: dict[str, Any],
) -> IO[bytes]:
    """A temporary file with the bundle, which the caller must close."""
    first_event, first_payloads = next(stored_events)
    codec = formats.codec_of(first_event)
    first_line = codec.line(first_event, first_payloads)
    ledger = Ledger(codec.loads(first_line))
    cohorts_with_draws = []

    def log_lines() -> Iterator[bytes]:
        """The log is read once. On the way it fills the ledger, from which the rest is written."""
        yield first_line.encode()
        for event, payloads in stored_events:
            line = codec.line(event, payloads)
            ledger.apply(codec.loads(line))
            # A reader who is not given an allocation is not given its draws either.
            if "allocation" in payloads:
                cohorts_with_draws.append(event["data"]["cohort"])
            yield line.encode()

    file = tempfile.TemporaryFile()  # noqa: SIM115 - the caller closes it
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        digests = {}

        def add(name: str, chunks: Iterable[bytes]) -> None:
            digests[name] = _write_member(archive, name, chunks)

        add(bundle.EVENTS, log_lines())
        for cohort in cohorts_with_draws:
            add(bundle.draws_name(cohort), draw_blocks(database, trial_id, cohort))
        for name, chunks in bundle.views(ledger):
            add(name, chunks)
        add(bundle.CHECKPOINT, [codec.dumps(checkpoint).encode()])
        archive.writestr(bundle.MANIFEST, bundle.manifest(ledger, digests))
    file.seek(0)
    return file


def _write_member(archive: zipfile.ZipFile, name: str, chunks: Iterable[bytes]) -> str:
    """Add one member to the archive, and return its SHA-256."""
    digest = hashlib.sha256()
    with archive.open(name, "w", force_zip64=True) as member:
        for chunk in chunks:
            digest.update(chunk)
            member.write(chunk)
    return digest.hexdigest()
