"""The printed code-break list, for the day the service cannot be reached, and its use."""

from sqlalchemy import select

from rerand import clock
from rerand.core import restore_warnings
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import once
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Log
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.subjects import Emergency
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.features.cohorts.queries import allocated_subjects
from rerand.features.cohorts.schemas import both_sites
from rerand.features.subjects.matching import find_typed
from rerand.features.subjects.queries import arm_of, at_own_sites
from rerand.features.subjects.schemas import CodeBreak, CodeBreakList, CodeBreakView, Slip
from rerand.features.subjects.urgent_events import record_unblinding
from rerand.record.events import timestamp


def print_list(trial_request: TrialRequest, *, first_cohort: int = 1) -> CodeBreakList:
    """List the arm of everyone allocated so far at the caller's sites, from this cohort on."""
    with trial_request.read(Permission.PRINT_CODE_BREAKS) as transaction:
        _require_blinded(transaction)
        slips = [
            Slip(
                id=subject.label,
                site=subject.current_site,
                **both_sites(subject.site_at_randomization, subject.current_site),
                cohort=subject.cohort,
                code=subject.code,
                arm=transaction.design.arm_name(subject.arm),
            )
            for subject in allocated_subjects(transaction, Subject.cohort >= first_cohort)
        ]
        last_cohort = None
        warnings = []
        if slips:
            last_cohort = slips[-1].cohort
            transaction.disclose(
                "code-break list", from_cohort=first_cohort, through_cohort=last_cohort
            )
            warnings = restore_warnings.arm_warnings(transaction, last_cohort)
        return CodeBreakList(
            trial=transaction.trial.name,
            practice=transaction.design.practice,
            printed_by=transaction.actor,
            printed_at=clock.now(),
            through_cohort=last_cohort,
            warnings=warnings,
            subjects=slips,
        )


def record_use(trial_request: TrialRequest, *, use: CodeBreak, key: str | None) -> CodeBreakView:
    """Record that someone learned an arm from the printed list.

    It counts as an emergency unblinding. The answer holds no arm.
    """

    def record() -> int:
        return _record_code_break(transaction, subject, use)

    with trial_request.write(Permission.RECORD_CODE_BREAK) as transaction:
        _require_blinded(transaction)
        # What this gives away depends on the earlier emergencies, which take only the log's lock.
        transaction.session.get_one(Log, transaction.trial.name, with_for_update=True)
        subject = find_typed(transaction, use.typed, is_code=use.id is None)
        arm_of(transaction, subject)  # This refuses a subject who has no arm yet.

        number = once(transaction, "code-break", key, use.model_dump(mode="json"), record)
        query = select(Emergency).filter_by(trial_id=transaction.trial.id, number=number)
        emergency = transaction.session.scalars(query).one()
        return CodeBreakView(
            id=subject.label,
            told=emergency.requested_by,
            used_at=emergency.requested_at,
            gives_away=at_own_sites(transaction, emergency.gives_away),
        )


def _record_code_break(transaction: TrialTransaction, subject: Subject, use: CodeBreak) -> int:
    """Log the use, and return the number of its event."""
    if not transaction.trial.created_at <= use.used_at <= clock.now():
        cause = "Must be in the past, and after the trial was created. Check its time zone"
        raise InputError("Nothing was recorded", [Fault(cause, column="used_at")])
    event = record_unblinding(
        transaction,
        subject,
        data={"code_break": True, "happened_at": timestamp(use.used_at)},
        details={"reason": use.reason, "told": use.told},
        told=use.told,
        at=use.used_at,
    )
    return int(event["number"])


def _require_blinded(transaction: TrialTransaction) -> None:
    if not transaction.trial.blinded:
        raise Conflict("The trial is open label, so it has no code to break")
