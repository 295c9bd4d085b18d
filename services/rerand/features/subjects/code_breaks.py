"""The printed code-break list, for the day the service cannot be reached, and its use."""

from sqlalchemy import select

from rerand import clock
from rerand.core import restore_warnings
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import once
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Log
from rerand.db.tables.cohorts import Assignment, Subject
from rerand.db.tables.subjects import Emergency, Standing
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.features.cohorts import queries
from rerand.features.cohorts.schemas import both_sites
from rerand.features.subjects.entries import record_unblinding
from rerand.features.subjects.matching import find_meant
from rerand.features.subjects.queries import arm_of, at_own_sites
from rerand.features.subjects.schemas import CodeBreak, CodeBreakList, CodeBreakView, Slip
from rerand.record.events import timestamp


def print_list(trial_request: TrialRequest, *, first_cohort: int = 1) -> CodeBreakList:
    """Of everyone allocated so far at the caller's sites, from this cohort on."""
    with trial_request.read(Permission.PRINT_CODE_BREAKS) as transaction:
        _require_blinded(transaction)
        query = queries.visible_subjects(transaction).join(Standing).join(Assignment)
        query = query.where(Subject.cohort >= first_cohort)
        rows = query.with_only_columns(
            Subject.label, Subject.site, Standing.site, Subject.cohort, Subject.code, Assignment.arm
        )
        slips = [
            Slip(
                id=label,
                site=current_site,
                **both_sites(site, current_site),
                cohort=cohort,
                code=code,
                arm=transaction.design.arm_name(arm),
            )
            for label, site, current_site, cohort, code, arm in transaction.session.execute(rows)
        ]
        last_cohort = slips[-1].cohort if slips else None
        warnings = []
        if last_cohort:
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
    """It counts as an emergency unblinding. The answer holds no arm."""
    with trial_request.write(Permission.RECORD_CODE_BREAK) as transaction:
        _require_blinded(transaction)
        # Emergencies take no trial lock, and what this one gives away depends on the earlier ones.
        transaction.session.get_one(Log, transaction.trial.name, with_for_update=True)
        subject = find_meant(transaction, use.typed, is_code=use.id is None)
        arm_of(transaction, subject)

        def store() -> int:
            if not transaction.trial.created_at <= use.used_at <= clock.now():
                cause = "Must be in the past, and after the trial was created. Check its time zone"
                raise InputError("Nothing was recorded", [Fault(cause, column="used_at")])
            data = {"code_break": True, "happened_at": timestamp(use.used_at)}
            said = {"reason": use.reason, "told": use.told}
            event = record_unblinding(
                transaction, subject, data, said, told=use.told, at=use.used_at
            )
            return int(event["number"])

        number = once(transaction, "code-break", key, use.model_dump(mode="json"), store)
        query = select(Emergency).filter_by(trial_id=transaction.trial.id, number=number)
        emergency = transaction.session.scalars(query).one()
        return CodeBreakView(
            id=subject.label,
            told=emergency.requested_by,
            used_at=emergency.requested_at,
            gives_away=at_own_sites(transaction, emergency.gives_away),
        )


def _require_blinded(transaction: TrialTransaction) -> None:
    if not transaction.trial.blinded:
        raise Conflict("The trial is open label, so it has no code to break")
