"""Giving out a trial's log, alone or in a bundle."""

import hashlib
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO, Any, Literal

from rerand.audit import chain
from rerand.audit.models import SERVICE_LOG, Event, Log
from rerand.audit.schemas import Checkpoint
from rerand.cohorts.queries import draw_blocks
from rerand.database.connection import Database
from rerand.formats import bundle, canonical, events
from rerand.formats.events import Action
from rerand.formats.ledger import Ledger
from rerand.formats.spreadsheet import csv_lines
from rerand.reports.log_text import Narrator, text_lines
from rerand.subjects.urgent import enter_deferred
from rerand.trials.access import Call, Work
from rerand.trials.permissions import Permission

LogFormat = Literal["jsonl", "csv"]
TrialLogFormat = Literal["jsonl", "csv", "text"]
Entries = Iterable[tuple[dict[str, Any], chain.Payloads]]


def download_log(call: Call, *, form: TrialLogFormat) -> Iterator[str]:
    """Recorded in the service's log, so that reading a trial's log does not lengthen it."""
    enter_deferred(call.service, call.trial)
    with call.read(Permission.READ_LOG) as work:
        length, withheld = work.session.get_one(Log, call.trial).length, _withheld(work)
        design = work.design
        if not withheld:
            work.disclose("log")
    with call.service.database.write() as session:
        data = {"trial": call.trial, "format": form, "events": length}
        chain.note(session, call.actor.name, "log.exported", **data)
    entries = chain.read(call.service.database, call.trial, length, withheld)
    if form == "text":
        return text_lines(design, entries)
    return render_log(entries, form, Narrator(design))


def download_service_log(database: Database, *, actor: str, form: LogFormat) -> Iterator[str]:
    with database.write() as session:
        chain.note(session, actor, "log.exported", format=form)
        length = session.get_one(Log, SERVICE_LOG).length
    return render_log(chain.read(database, SERVICE_LOG, length), form)


def sign_checkpoint(call: Call) -> Checkpoint:
    with call.read(Permission.VIEW) as work:
        last = (call.trial, work.session.get_one(Log, call.trial).length)
        return Checkpoint(**work.sign(work.session.get_one(Event, last).content))


def _withheld(work: Work) -> list[str]:
    sealed = [] if work.may(Permission.SEE_BALANCE) else list(events.SEALED_PAYLOADS)
    return sealed if work.sees_interim else [*sealed, events.INTERIM_PAYLOAD]


def read_ledger(database: Database, name: str, length: int) -> Ledger:
    """The trial as it stood at this event, arms and all."""
    entries = chain.read(database, name, length, ("result", events.INTERIM_PAYLOAD))
    ledger = Ledger(next(entries)[0])
    for event, payloads in entries:
        bodies = {key: {"body": canonical.loads(body)} for key, (_, body) in payloads.items()}
        ledger.apply(event | {"payloads": bodies})
    return ledger


def render_log(
    entries: Entries, form: LogFormat, narrator: Narrator | None = None
) -> Iterator[str]:
    """The service's own log has no sentences, and so no narrator."""
    if form == "jsonl":
        return (events.line(*entry) for entry in entries)
    return csv_lines(_log_rows(entries, narrator))


def _log_rows(entries: Entries, narrator: Narrator | None) -> Iterator[list[Any]]:
    plain, nested = ["number", "time", "actor", "action"], ["data", "commitments"]
    in_words = ["in_words"] if narrator else []
    yield [*plain, *nested, "payloads", "log", "previous", "hash", *in_words]
    for event, payloads in entries:
        yield [
            *(event[key] for key in plain),
            *(canonical.dumps(event[key]) for key in nested),
            events.payloads_text(payloads),
            *(event[key] for key in ("log", "previous", "hash")),
            *([narrator.paragraph(event, payloads)] if narrator else []),
        ]


def export_bundle(call: Call) -> IO[bytes]:
    """A ZIP file with everything needed to check the trial, up to the record of this export."""
    enter_deferred(call.service, call.trial)
    with call.write(Permission.READ_LOG) as work:
        withheld = _withheld(work)
        exported = work.record(Action.EXPORTED, {"withheld": withheld, "layout": bundle.LAYOUT})
        checkpoint = work.sign(exported)
        trial_id = work.trial.id
        if not withheld:
            work.disclose("log")
    database = call.service.database
    entries = chain.read(database, call.trial, checkpoint["length"], withheld)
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
