"""Checking a cohort that a restore lost against its receipt, and storing it again.

A receipt has two fingerprints. One shows that these are the cohort's subjects, and the other that
they will get the arms that they had.
"""

from collections.abc import Iterable
from typing import Any

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Cohort, RunningState
from rerand.db.tables.recovery import LossStatus, MissingCheckpoint
from rerand.db.tables.waiting import Place
from rerand.errors import Conflict
from rerand.features.amendments.actions import store_version
from rerand.features.cohorts import queries, storing
from rerand.features.cohorts.repeats import refuse_plain_repeats
from rerand.intake.batch import Batch
from rerand.record import concealment
from rerand.stats.design import Design
from rerand.stats.replay.engine import Engine
from rerand.text import id_key

_MOST_LOST_AMENDMENTS = 20
"""The most amendments in a row, with no cohort between them, that can be brought back."""


def reenter(
    transaction: TrialTransaction,
    batch: Batch,
    receipt: dict[str, Any],
    design: Design,
    *,
    may_lack_amendments: bool,
) -> None:
    """Store the receipt's cohort under `design`, unless the trial has that very cohort already.

    The cohort was enrolled once, so no pause or ceiling stands in its way.
    """
    trial = transaction.trial
    number = receipt["cohort"]
    present = transaction.session.get(Cohort, (trial.id, number))
    if present:
        if present.fingerprint != receipt["fingerprints"]["subjects"]:
            raise Conflict(f"The trial has a different cohort {number}. Tell its sponsor")
        _matching_version(transaction, batch, receipt, [present.design_version])
        return

    design = transaction.comparable_design(design)
    last_version = trial.design_version
    if may_lack_amendments:
        last_version += _MOST_LOST_AMENDMENTS
    versions = range(trial.design_version, last_version + 1)
    version = _matching_version(transaction, batch, receipt, versions)
    _reopen_loss(transaction, receipt)
    if number != trial.cohorts + 1:
        raise Conflict(f"Nothing was stored. Enter cohort {trial.cohorts + 1} again first")
    if version == trial.design_version and design != transaction.design:
        raise Conflict(f"Cohort {number} was allocated under the present design. Send no other")
    if version > trial.design_version:
        _refuse_unamended_design(transaction, design, number)
    reason = f"Lost in a restore, and brought back by cohort {number}"
    while trial.design_version < version:
        store_version(transaction, design, reason)

    refuse_plain_repeats(transaction, batch)
    storing.freeze_cohort(transaction, batch, receipt)
    _take_off_waiting_list(transaction, batch, number)
    if _arms_fingerprint(transaction, number) != receipt["fingerprints"]["arms"]:
        raise Conflict(
            f"Nothing was stored. Under this design, cohort {number} would not get the arms that "
            "it had. Send the design that it was allocated under"
        )


def _matching_version(
    transaction: TrialTransaction, batch: Batch, receipt: dict[str, Any], versions: Iterable[int]
) -> int:
    """Find the version of the design with which these subjects match the receipt, or refuse.

    The receipt's fingerprint covers the version, though the receipt does not state it.
    """
    number = receipt["cohort"]
    expected = receipt["fingerprints"]["subjects"]
    for version in versions:
        if storing.fingerprint(transaction, batch, number, version) == expected:
            return version
    raise Conflict(
        f"Nothing was stored. These are not the subjects of cohort {number}, with the values and "
        "in the order that were enrolled. Send the original file and, if the design was amended "
        "after the backup, the design that the cohort was allocated under"
    )


def _refuse_unamended_design(transaction: TrialTransaction, design: Design, number: int) -> None:
    """A small cohort often gets the same arms whether or not another arm is closed.

    Its receipt would then let a version be stored without the closure, and no later cohort of that
    version could come back. This comes before the arms are compared, so it tells nothing of them.
    """
    if design.closable_arms and design == transaction.design:
        raise Conflict(
            f"Nothing was stored. Cohort {number} came after an amendment, which may have closed "
            "an arm, but this design is the one from before it. Send the amended design. If later "
            "amendments had undone every change, send this one with another `ceiling`"
        )


def _reopen_loss(transaction: TrialTransaction, receipt: dict[str, Any]) -> None:
    """The cohort may have been recorded as unrecoverable before its file was found."""
    key = (transaction.trial.id, receipt["head"])
    checkpoint = transaction.session.get_one(MissingCheckpoint, key)
    checkpoint.status = LossStatus.OPEN
    checkpoint.unrecoverable_from = None


def _take_off_waiting_list(transaction: TrialTransaction, batch: Batch, number: int) -> None:
    """Mark as enrolled those of the cohort who were still waiting at the time of the backup."""
    subjects_by_key = {id_key(subject.id): subject for subject in batch.subjects}
    for registration in transaction.session.scalars(queries.waiting(transaction)).all():
        subject = subjects_by_key.get(id_key(registration.label))
        if subject is None:
            continue
        registration.state = Place.ENROLLED
        registration.cohort = number
        # The registration may have been corrected after the backup.
        registration.label = subject.id
        registration.site = subject.site
        registration.covariates = subject.values


def _arms_fingerprint(transaction: TrialTransaction, number: int) -> str:
    """Allocate in memory up to this cohort, and return the fingerprint of its arms."""
    seed = transaction.seed()
    engine = Engine(seed, range(1), algorithm=transaction.trial.algorithm)
    saved = transaction.session.get(RunningState, transaction.trial.id)
    if saved:
        engine.restore(saved.state)
    for cohort in queries.coded_cohorts(transaction, engine.cohorts + 1, number):
        allocation = engine.advance(engine.stages.next(cohort))
    arms = allocation.arms[0].tolist()
    assignment = transaction.codec.encode_assignment(arms, len(transaction.design.arms))
    return concealment.arms_fingerprint(transaction.codec, seed, number, assignment)
