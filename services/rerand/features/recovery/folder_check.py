"""Holding the whole database against the checkpoint folder, as a server does every few seconds.

A write to a trial checks for itself. This is for the rest: pages, metrics and accounts.
"""

import logging

from sqlalchemy import select

from rerand.core import missing_checkpoints, revocations
from rerand.core.access import service_transaction
from rerand.core.checkpoint_folder import TrialFolder
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Event, Log
from rerand.db.tables.cohorts import Allocation
from rerand.db.tables.trials import State, Trial

log = logging.getLogger(__name__)


def check_against_folder(service: Service) -> None:
    revocations.revoke_again(service.database)
    with service.database.read() as session:
        running = select(Trial, Log).join(Log, Log.name == Trial.name)
        unsettled = [
            trial.id
            for trial, end in session.execute(running.where(Trial.state != State.UNBLINDED)).all()
            if not _is_settled(TrialFolder.of(service.database, session, trial), end)
        ]
    for trial_id in unsettled:
        try:
            _check_trial(service, trial_id)
        except Exception:  # one trial must not keep the others unchecked
            log.exception("Could not check a trial against the checkpoint folder")


def _is_settled(folder: TrialFolder, end: Log) -> bool:
    """Whether the folder has the log's last checkpoint and no other, as for most trials."""
    kept = folder.checkpoint_files()
    return len(kept) == 1 and end.head.startswith(kept[0].head_start)


def _check_trial(service: Service, trial_id: int) -> None:
    with service_transaction(service, trial_id) as transaction:
        unexplained = missing_checkpoints.check_folder(transaction)
        newer = [] if unexplained else _newer_than_folder(transaction)
        folder = transaction.folder
    if unexplained:
        with service_transaction(service, trial_id, write=True):
            pass  # taking the trial's lock records them
    for checkpoint in newer:
        folder.keep(checkpoint)


def _newer_than_folder(transaction: TrialTransaction) -> list[missing_checkpoints.SignedCheckpoint]:
    """What the folder lacks because another host wrote it, or because it is new or was full."""
    end = transaction.session.get_one(Log, transaction.trial.name)
    kept = transaction.folder.checkpoint_files()
    held = [file.length for file in kept if missing_checkpoints.log_holds(transaction, file)]
    newest_held = max(held, default=0)
    if newest_held >= end.length:
        return []
    newer: list[missing_checkpoints.SignedCheckpoint] = []
    query = select(Allocation.receipt).filter_by(trial_id=transaction.trial.id)
    receipt = transaction.session.scalar(query.order_by(Allocation.cohort.desc()).limit(1))
    if receipt and newest_held < receipt["length"] < end.length:
        newer.append(receipt)
    last = transaction.session.get_one(Event, (transaction.trial.name, end.length))
    return [*newer, transaction.sign(last.content)]
