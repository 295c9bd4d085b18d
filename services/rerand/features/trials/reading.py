"""Reading trials, their members and their requests for approval."""

from sqlalchemy import func, select

from rerand.core import approvals, missing_checkpoints, restore_warnings
from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.core.schemas import ApprovalView
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.accounts import User
from rerand.db.tables.analyses import ReferenceSet
from rerand.db.tables.recovery import LossStatus
from rerand.db.tables.subjects import Emergency
from rerand.db.tables.trials import Approval, Member, State, Trial
from rerand.features.amendments.reading import amendment_views
from rerand.features.cohorts import dispensing, queries
from rerand.features.cohorts.disclosure import progress_of
from rerand.features.cohorts.plans import current_plan
from rerand.features.notices.reading import notice_warnings
from rerand.features.subjects import oversight
from rerand.features.trials.schemas import MemberView, PauseView, TrialSummary, TrialView
from rerand.roles import Role
from rerand.stats.design import Design
from rerand.stats.planning.disclosure import design_warnings
from rerand.stats.planning.promises import plan


def list_trials(service: Service, *, actor: Actor) -> list[TrialSummary]:
    """The trials in which the actor has a role."""
    query = (
        select(Trial, Member).join(Member).where(Member.user_id == actor.id).order_by(Trial.name)
    )
    summaries = []
    with service.database.read() as session:
        for trial, member in session.execute(query).all():
            if member.roles:
                transaction = TrialTransaction(service, session, trial, actor.name, member)
                summaries.append(_summary(transaction))
    return summaries


def show_trial(trial_request: TrialRequest) -> TrialView:
    """The trial with all its warnings."""
    view = read_trial(trial_request)
    view.warnings += disclosure_warnings(view)
    return view


def read_trial(trial_request: TrialRequest) -> TrialView:
    """The trial without the warnings that take a simulation, which would slow every page."""
    with trial_request.read(Permission.VIEW) as transaction:
        assert transaction.member
        trial = transaction.trial
        restored = transaction.awaiting_recovery
        waiting = queries.count_waiting(transaction)
        pauses = queries.pauses(transaction)
        visible_pauses = [
            PauseView.model_validate(pause, from_attributes=True)
            for pause in pauses.values()
            if not pause.site or transaction.is_own_site(pause.site)
        ]
        pending = approvals.pending(transaction)
        seed = transaction.seed().hex() if trial.state == State.UNBLINDED else None
        return TrialView(
            **_summary(transaction).model_dump(),
            created_at=trial.created_at,
            design=transaction.design,
            concealed=transaction.concealed_keys or None,
            slots=_slot_names(transaction.design),
            design_version=trial.design_version,
            plan=current_plan(transaction),
            warnings=_warnings(transaction, restored=restored, waiting=waiting),
            chances=_chances(transaction),
            closed_from=_closed_from(transaction),
            algorithm=trial.algorithm,
            seed_commitment=trial.seed_commitment,
            public_key=trial.public_key,
            sites=transaction.member.sites,
            restored=restored,
            lost_cohorts=missing_checkpoints.lost_cohorts(transaction, LossStatus.OPEN) or None,
            paused="" in pauses,  # a pause of the whole trial has an empty site key
            pauses=visible_pauses,
            waiting=waiting,
            emergencies=_count_unblinded_subjects(transaction),
            approvals=[approvals.view(transaction, approval) for approval in pending],
            seed=seed,
        )


def disclosure_warnings(trial: TrialView) -> list[str]:
    """Warn a blinded trial in which one known arm would reveal much about the others.

    They are worked out from the view alone, so they show a member nothing that the view does not.
    """
    if trial.state != State.ENROLLING:
        return []
    progress = progress_of(trial.cohorts, trial.enrolled, trial.design_version, trial.plan)
    return list(design_warnings(trial.design, progress))


def lost_closure_warnings(state: str, design: Design) -> list[str]:
    """After a restore. No receipt shows an amendment that no cohort followed."""
    if state != State.ENROLLING or not design.closable_arms:
        return []
    names = ", ".join(design.arm_name(arm) for arm in design.open_arms)
    return [
        f"These arms are open: {names}. If one was closed after the backup, pause enrollment "
        "before you let the trial go on. Then close the arm again, and resume."
    ]


def is_named_as_practice(name: str) -> bool:
    """A practice trial's name should say so, as it is in every event, receipt, notice and file."""
    return "practice" in name.lower()


def list_members(trial_request: TrialRequest) -> list[MemberView]:
    with trial_request.read(Permission.VIEW) as transaction:
        return member_views(transaction)


def member_views(transaction: TrialTransaction) -> list[MemberView]:
    """The trial's members, in order of name. One who was removed keeps a row, with no roles."""
    query = (
        select(User.name, Member)
        .join(Member)
        .where(Member.trial_id == transaction.trial.id)
        .order_by(User.name)
    )
    rows = transaction.session.execute(query)
    return [member_view(name, member) for name, member in rows if member.roles]


def member_view(name: str, member: Member) -> MemberView:
    return MemberView(
        user=name,
        roles=[Role(role) for role in member.roles],
        sites=member.sites,
        doubted=member.awaiting_reapproval or None,
    )


def list_approvals(trial_request: TrialRequest) -> list[ApprovalView]:
    """All the trial's requests for approval, answered or not, oldest first."""
    with trial_request.read(Permission.VIEW) as transaction:
        query = select(Approval).filter_by(trial_id=transaction.trial.id).order_by(Approval.number)
        requests = transaction.session.scalars(query).all()
        return [approvals.view(transaction, approval) for approval in requests]


def _chances(transaction: TrialTransaction) -> dict[str, float] | None:
    design = transaction.design
    if len(design.slots) == 2:
        return None
    return dict(zip(design.arm_names, map(float, design.chances), strict=True))


def _closed_from(transaction: TrialTransaction) -> dict[str, int] | None:
    if not transaction.design.closed_arms:
        return None
    return {
        closure.arm: amendment.first_cohort
        for amendment in amendment_views(transaction)
        for closure in amendment.closures or ()
    }


def _summary(transaction: TrialTransaction) -> TrialSummary:
    assert transaction.member
    trial = transaction.trial
    return TrialSummary(
        name=trial.name,
        practice=transaction.design.practice,
        state=State(trial.state),
        enrolled=trial.enrolled,
        cohorts=trial.cohorts,
        roles=[Role(role) for role in transaction.member.roles],
    )


def _slot_names(design: Design) -> list[str] | None:
    if len(design.slots) == 2:
        return None
    return [design.arm_name(arm) for arm in design.slots]


def _count_unblinded_subjects(transaction: TrialTransaction) -> int:
    subjects = func.count(Emergency.subject_id.distinct())
    query = select(subjects).filter_by(trial_id=transaction.trial.id)
    return transaction.session.scalars(query).one()


def _warnings(transaction: TrialTransaction, *, restored: bool, waiting: int) -> list[str]:
    """The warnings from every feature, starting with those of a restore."""
    design = transaction.design
    warnings = []
    if restored:
        warnings.append(f"{transaction.restore_advice}.")
        warnings += lost_closure_warnings(transaction.trial.state, design)
    warnings += restore_warnings.trial_warnings(transaction)
    warnings += dispensing.trial_warnings(transaction)
    warnings += oversight.warnings(transaction)
    if design.practice and not is_named_as_practice(design.name):
        warnings.append(
            "This is a practice trial, but its name, and so its files' names, do not say so."
        )
    left_over = _left_over_at_ceiling(transaction, waiting)
    if left_over:
        warnings.append(
            f"The trial is at its ceiling, so the last {left_over:,} on the waiting list will "
            "never fill a cohort. An investigator must cut the list early."
        )
    warnings += notice_warnings(transaction)
    warnings += plan(design).warnings
    reference = transaction.session.get(ReferenceSet, transaction.trial.id)
    if reference:
        warnings += reference.warnings
    return warnings


def _left_over_at_ceiling(transaction: TrialTransaction, waiting: int) -> int:
    """How many subjects would wait for ever, since nobody more can join to fill their cohort."""
    design = transaction.design
    rule = design.waiting_list
    if rule is None or not rule.cohort_size:
        return 0
    if rule.max_wait_hours or rule.schedule:  # the list will be cut in time anyway
        return 0
    if not design.ceiling or transaction.trial.enrolled + waiting < design.ceiling:
        return 0
    return waiting % rule.cohort_size
