"""The printed code-break list, for the day the service cannot be reached, and its use."""

from sqlalchemy import select

from rerand import clock
from rerand.audit.models import Log
from rerand.cohorts import queries
from rerand.cohorts.models import Assignment, Subject
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.formats.events import timestamp
from rerand.recovery import losses
from rerand.subjects.actions import at_own_sites
from rerand.subjects.entries import record_unblinding
from rerand.subjects.matching import find_meant
from rerand.subjects.models import Emergency, Standing
from rerand.subjects.moves import both_sites
from rerand.subjects.schemas import CodeBreak, CodeBreakList, CodeBreakView, Slip
from rerand.subjects.unblinding import arm_of
from rerand.trials.access import Call, Work
from rerand.trials.permissions import Permission
from rerand.trials.retries import once


def print_list(call: Call, *, first_cohort: int = 1) -> CodeBreakList:
    """Of everyone allocated so far at the caller's sites, from this cohort on."""
    with call.read(Permission.PRINT_CODE_BREAKS) as work:
        _require_blinded(work)
        query = queries.visible_subjects(work).join(Standing).join(Assignment)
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
                arm=work.design.arm_name(arm),
            )
            for label, site, current_site, cohort, code, arm in work.session.execute(rows)
        ]
        last_cohort = slips[-1].cohort if slips else None
        warnings = []
        if last_cohort:
            work.disclose("code-break list", from_cohort=first_cohort, through_cohort=last_cohort)
            warnings = losses.arm_warnings(work, last_cohort)
        return CodeBreakList(
            trial=work.trial.name,
            practice=work.design.practice,
            printed_by=work.actor,
            printed_at=clock.now(),
            through_cohort=last_cohort,
            warnings=warnings,
            subjects=slips,
        )


def record_use(call: Call, *, use: CodeBreak, key: str | None) -> CodeBreakView:
    """It counts as an emergency unblinding. The answer holds no arm."""
    with call.write(Permission.RECORD_CODE_BREAK) as work:
        _require_blinded(work)
        # Emergencies take no trial lock, and what this one gives away depends on the earlier ones.
        work.session.get_one(Log, work.trial.name, with_for_update=True)
        subject = find_meant(work, use.typed, is_code=use.id is None)
        arm_of(work, subject)

        def store() -> int:
            if not work.trial.created_at <= use.used_at <= clock.now():
                cause = "Must be in the past, and after the trial was created. Check its time zone"
                raise InputError("Nothing was recorded", [Fault(cause, column="used_at")])
            data = {"code_break": True, "happened_at": timestamp(use.used_at)}
            said = {"reason": use.reason, "told": use.told}
            event = record_unblinding(work, subject, data, said, told=use.told, at=use.used_at)
            return int(event["number"])

        number = once(work, "code-break", key, use.model_dump(mode="json"), store)
        query = select(Emergency).filter_by(trial_id=work.trial.id, number=number)
        emergency = work.session.scalars(query).one()
        return CodeBreakView(
            id=subject.label,
            told=emergency.requested_by,
            used_at=emergency.requested_at,
            gives_away=at_own_sites(work, emergency.gives_away),
        )


def _require_blinded(work: Work) -> None:
    if not work.trial.blinded:
        raise Conflict("The trial is open label, so it has no code to break")
