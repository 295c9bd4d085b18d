"""Comparing the database with the checkpoint folder, which a server does every few seconds.

A write to a trial makes this comparison itself. This one lets pages, metrics and accounts notice a
restore too.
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
    """Record the checkpoints that a log lacks, and give the folder those that it lacks."""
    revocations.revoke_again(service.database)
    for trial_id in _trials_unlike_folder(service):
        try:
            _check_trial(service, trial_id)
        except Exception:  # One trial's failure must not leave the others unchecked.
            log.exception("Could not check a trial against the checkpoint folder")


def _trials_unlike_folder(service: Service) -> list[int]:
    query = select(Trial, Log).join(Log, Log.name == Trial.name)
    query = query.where(Trial.state != State.UNBLINDED)
    trial_ids = []
    with service.database.read() as session:
        for trial, trial_log in session.execute(query).all():
            folder = TrialFolder.of(service.database, session, trial)
            if not _has_only_last_checkpoint(folder, trial_log):
                trial_ids.append(trial.id)
    return trial_ids


def _has_only_last_checkpoint(folder: TrialFolder, trial_log: Log) -> bool:
    """Whether the folder has the log's last checkpoint and no other, as it has for most trials."""
    files = folder.checkpoint_files()
    return len(files) == 1 and trial_log.head.startswith(files[0].head_start)


def _check_trial(service: Service, trial_id: int) -> None:
    newer = []
    with service_transaction(service, trial_id) as transaction:
        unexplained = missing_checkpoints.check_folder(transaction)
        if not unexplained:
            newer = _newer_than_folder(transaction)
        folder = transaction.folder
    if unexplained:
        with service_transaction(service, trial_id, write=True):
            pass  # Taking the trial's lock records them.
    for checkpoint in newer:
        folder.keep(checkpoint)


def _newer_than_folder(transaction: TrialTransaction) -> list[missing_checkpoints.SignedCheckpoint]:
    """List the last receipt and the last checkpoint, if the folder lacks them.

    It may lack them because another host wrote them, or because it is new or was full.
    """
    session = transaction.session
    trial = transaction.trial
    log_length = session.get_one(Log, trial.name).length
    files = transaction.folder.checkpoint_files()
    lengths = [file.length for file in files if missing_checkpoints.log_holds(transaction, file)]
    folder_length = max(lengths, default=0)
    if folder_length >= log_length:
        return []

    newer: list[missing_checkpoints.SignedCheckpoint] = []
    receipts = select(Allocation.receipt).filter_by(trial_id=trial.id)
    last_receipt = session.scalar(receipts.order_by(Allocation.cohort.desc()).limit(1))
    if last_receipt and folder_length < last_receipt["length"] < log_length:
        newer.append(last_receipt)
    last_event = session.get_one(Event, (trial.name, log_length))
    newer.append(transaction.sign(last_event.content))
    return newer
