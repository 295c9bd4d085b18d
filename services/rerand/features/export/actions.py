"""Giving out a log, alone or in a bundle. Each export is itself recorded."""

from collections.abc import Iterator
from typing import IO

from rerand.core import chain
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.connection import Database
from rerand.db.tables.audit import SERVICE_LOG, Log
from rerand.features.export.bundle_file import write_bundle
from rerand.features.export.log_files import render_log
from rerand.features.export.schemas import LogFormat, TrialLogFormat
from rerand.features.reports.log_text import LogDescriber, text_lines
from rerand.features.subjects.backlog import enter_deferred
from rerand.record import bundle, events
from rerand.record.events import Action


def download_log(trial_request: TrialRequest, *, form: TrialLogFormat) -> Iterator[str]:
    """The lines of a trial's log, without the payloads that the caller may not see.

    The download is recorded in the service's log, so that reading a trial's does not lengthen it.
    """
    database = trial_request.service.database
    name = trial_request.trial
    enter_deferred(trial_request.service, name)
    with trial_request.read(Permission.READ_LOG) as transaction:
        length = transaction.session.get_one(Log, name).length
        withheld = _withheld_payloads(transaction)
        codec = transaction.codec
        design = transaction.design
        if _shows_arms(withheld):
            transaction.disclose("log")

    with database.write() as session:
        actor = trial_request.actor.name
        chain.note(session, actor, "log.exported", trial=name, format=form, events=length)

    stored_events = chain.read(database, name, length, withheld)
    if form == "text":
        return text_lines(design, codec, stored_events)
    return render_log(codec, stored_events, form, LogDescriber(design, codec))


def download_service_log(database: Database, *, actor: str, form: LogFormat) -> Iterator[str]:
    """The lines of the service's own log, up to the record of this download."""
    with database.write() as session:
        chain.note(session, actor, "log.exported", format=form)
        length = session.get_one(Log, SERVICE_LOG).length
    stored_events = chain.read(database, SERVICE_LOG, length)
    return render_log(chain.SERVICE_LOG_CODEC, stored_events, form)


def export_bundle(trial_request: TrialRequest) -> IO[bytes]:
    """A ZIP file with everything needed to check the trial, up to the record of this export."""
    enter_deferred(trial_request.service, trial_request.trial)
    with trial_request.write(Permission.READ_LOG) as transaction:
        withheld = _withheld_payloads(transaction)
        data = {"withheld": withheld, "layout": bundle.LAYOUT}
        exported = transaction.record(Action.EXPORTED, data)
        checkpoint = transaction.sign(exported)
        trial_id = transaction.trial.id
        if _shows_arms(withheld):
            transaction.disclose("log")

    database = trial_request.service.database
    stored_events = chain.read(database, trial_request.trial, checkpoint["length"], withheld)
    return write_bundle(database, trial_id, stored_events, checkpoint)


def _withheld_payloads(transaction: TrialTransaction) -> list[str]:
    """The names of the payloads that the caller may not see."""
    withheld: list[str] = []
    if not transaction.may(Permission.SEE_BALANCE):
        withheld.extend(events.SEALED_PAYLOADS)
    if not transaction.sees_interim:
        withheld.append(events.INTERIM_PAYLOAD)
    if transaction.concealed_keys:
        withheld.append(events.CONCEALED_PAYLOAD)
    return withheld


def _shows_arms(withheld: list[str]) -> bool:
    return "allocation" not in withheld
