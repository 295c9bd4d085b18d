"""Giving out a trial's log, alone or in a bundle."""

import hashlib
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO, Any, Literal

from rerand.core import chain
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.core.transactions import TrialTransaction
from rerand.db.connection import Database
from rerand.db.tables.audit import SERVICE_LOG, Event, Log
from rerand.features.cohorts.queries import draw_blocks
from rerand.features.reports.log_text import LogDescriber, text_lines
from rerand.features.subjects.backlog import enter_deferred
from rerand.record import bundle, canonical, events
from rerand.record.events import Action
from rerand.record.ledger import Ledger
from rerand.record.spreadsheet import csv_lines

LogFormat = Literal["jsonl", "csv"]
TrialLogFormat = Literal["jsonl", "csv", "text"]
Entries = Iterable[tuple[dict[str, Any], chain.Payloads]]


def download_log(trial_request: TrialRequest, *, form: TrialLogFormat) -> Iterator[str]:
    """Recorded in the service's log, so that reading a trial's log does not lengthen it."""
    enter_deferred(trial_request.service, trial_request.trial)
    with trial_request.read(Permission.READ_LOG) as transaction:
        length, withheld = (
            transaction.session.get_one(Log, trial_request.trial).length,
            _withheld(transaction),
        )
        design = transaction.design
        if not withheld:
            transaction.disclose("log")
    with trial_request.service.database.write() as session:
        data = {"trial": trial_request.trial, "format": form, "events": length}
        chain.note(session, trial_request.actor.name, "log.exported", **data)
    entries = chain.read(trial_request.service.database, trial_request.trial, length, withheld)
    if form == "text":
        return text_lines(design, entries)
    return render_log(entries, form, LogDescriber(design))


def download_service_log(database: Database, *, actor: str, form: LogFormat) -> Iterator[str]:
    with database.write() as session:
        chain.note(session, actor, "log.exported", format=form)
        length = session.get_one(Log, SERVICE_LOG).length
    return render_log(chain.read(database, SERVICE_LOG, length), form)


def sign_checkpoint(trial_request: TrialRequest) -> Checkpoint:
    with trial_request.read(Permission.VIEW) as transaction:
        last = (trial_request.trial, transaction.session.get_one(Log, trial_request.trial).length)
        return Checkpoint(**transaction.sign(transaction.session.get_one(Event, last).content))


def _withheld(transaction: TrialTransaction) -> list[str]:
    sealed = [] if transaction.may(Permission.SEE_BALANCE) else list(events.SEALED_PAYLOADS)
    return sealed if transaction.sees_interim else [*sealed, events.INTERIM_PAYLOAD]


def render_log(
    entries: Entries, form: LogFormat, describer: LogDescriber | None = None
) -> Iterator[str]:
    """The service's own log has no sentences, and so no describer."""
    if form == "jsonl":
        return (events.line(*entry) for entry in entries)
    return csv_lines(_log_rows(entries, describer))


def _log_rows(entries: Entries, describer: LogDescriber | None) -> Iterator[list[Any]]:
    plain, nested = ["number", "time", "actor", "action"], ["data", "commitments"]
    in_words = ["in_words"] if describer else []
    yield [*plain, *nested, "payloads", "log", "previous", "hash", *in_words]
    for event, payloads in entries:
        yield [
            *(event[key] for key in plain),
            *(canonical.dumps(event[key]) for key in nested),
            events.payloads_text(payloads),
            *(event[key] for key in ("log", "previous", "hash")),
            *([describer.paragraph(event, payloads)] if describer else []),
        ]


def export_bundle(trial_request: TrialRequest) -> IO[bytes]:
    """A ZIP file with everything needed to check the trial, up to the record of this export."""
    enter_deferred(trial_request.service, trial_request.trial)
    with trial_request.write(Permission.READ_LOG) as transaction:
        withheld = _withheld(transaction)
        exported = transaction.record(
            Action.EXPORTED, {"withheld": withheld, "layout": bundle.LAYOUT}
        )
        checkpoint = transaction.sign(exported)
        trial_id = transaction.trial.id
        if not withheld:
            transaction.disclose("log")
    database = trial_request.service.database
    entries = chain.read(database, trial_request.trial, checkpoint["length"], withheld)
    first, _ = next(entries)
    ledger, drawn, digests = Ledger(first), [], {}

    def log_lines() -> Iterator[bytes]:
        yield events.line(first, {}).encode()
        for event, payloads in entries:
            line = events.line(event, payloads)
            ledger.apply(canonical.loads(line))
            if "allocation" in payloads:
                drawn.append(event["data"]["cohort"])
            yield line.encode()

    file = tempfile.TemporaryFile()  # noqa: SIM115 - the caller closes it
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:

        def add(name: str, chunks: Iterable[bytes]) -> None:
            digest = hashlib.sha256()
            with archive.open(name, "w", force_zip64=True) as member:
                for chunk in chunks:
                    digest.update(chunk)
                    member.write(chunk)
            digests[name] = digest.hexdigest()

        add(bundle.EVENTS, log_lines())
        for cohort in drawn:
            add(bundle.draws_name(cohort), draw_blocks(database, trial_id, cohort))
        for name, chunks in bundle.views(ledger):
            add(name, chunks)
        add(bundle.CHECKPOINT, [canonical.dumps(checkpoint).encode()])
        archive.writestr(bundle.MANIFEST, bundle.manifest(ledger, digests))
    file.seek(0)
    return file
