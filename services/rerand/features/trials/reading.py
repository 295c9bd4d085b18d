"""Reading."""

from collections.abc import Iterator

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
from rerand.features.cohorts import dispensing, queries
from rerand.features.cohorts.disclosure import progress_of
from rerand.features.cohorts.plans import current_plan
from rerand.features.notices.reading import warnings as notice_warnings
from rerand.features.subjects import oversight
from rerand.features.trials.schemas import MemberView, PauseView, TrialSummary, TrialView
from rerand.roles import Role
from rerand.stats.planning.disclosure import design_warnings
from rerand.stats.planning.promises import plan


def list_trials(service: Service, *, actor: Actor) -> list[TrialSummary]:
    with service.database.read() as session:
        query = select(Trial, Member).join(Member).where(Member.user_id == actor.id)
        found = session.execute(query.order_by(Trial.name)).all()
        return [
            _summary(TrialTransaction(service, session, t, actor.name, m))
            for t, m in found
            if m.roles
        ]


def show_trial(trial_request: TrialRequest) -> TrialView:
    view = read_trial(trial_request)
    view.warnings += disclosure_warnings(view)
    return view


def read_trial(trial_request: TrialRequest) -> TrialView:
    """Without the warnings that take a simulation, for which not every page should wait."""
    with trial_request.read(Permission.VIEW) as transaction:
        trial, design = transaction.trial, transaction.design
        assert transaction.member
        reference = transaction.session.get(ReferenceSet, trial.id)
        unblinded = select(func.count(Emergency.subject_id.distinct())).filter_by(trial_id=trial.id)
        restored, waiting = transaction.awaiting_recovery, queries.count_waiting(transaction)
        warnings = [f"{transaction.restore_advice}."] if restored else []
        warnings += restore_warnings.trial_warnings(transaction)
        warnings += dispensing.trial_warnings(transaction)
        warnings += [*oversight.warnings(transaction), *_warnings(transaction, waiting)]
        warnings += notice_warnings(transaction)
        pauses = queries.pauses(transaction)
        theirs = [p for p in pauses.values() if not p.site or transaction.is_own_site(p.site)]
        return TrialView(
            **_summary(transaction).model_dump(),
            created_at=trial.created_at,
            design=design,
            design_version=trial.design_version,
            plan=current_plan(transaction),
            warnings=warnings + plan(design).warnings + (reference.warnings if reference else []),
            algorithm=trial.algorithm,
            seed_commitment=trial.seed_commitment,
            public_key=trial.public_key,
            sites=transaction.member.sites,
            restored=restored,
            lost_cohorts=missing_checkpoints.lost_cohorts(transaction, LossStatus.OPEN) or None,
            paused="" in pauses,
            pauses=[PauseView.model_validate(pause, from_attributes=True) for pause in theirs],
            waiting=waiting,
            emergencies=transaction.session.scalars(unblinded).one(),
            approvals=[
                approvals.view(transaction, approval) for approval in approvals.pending(transaction)
            ],
            seed=transaction.seed().hex() if trial.state == State.UNBLINDED else None,
        )


def _warnings(transaction: TrialTransaction, waiting: int) -> Iterator[str]:
    design, rule = transaction.design, transaction.design.waiting_list
    if design.practice and not is_named_as_practice(design.name):
        yield "This is a practice trial, but its name, and so its files' names, do not say so."
    full = design.ceiling and transaction.trial.enrolled + waiting >= design.ceiling
    by_size_alone = rule.cohort_size if rule and not (rule.max_wait_hours or rule.schedule) else 0
    if full and by_size_alone and (left := waiting % by_size_alone):
        yield (
            f"The trial is at its ceiling, so the last {left:,} on the waiting list will never "
            "fill a cohort. An investigator must cut the list early."
        )


def is_named_as_practice(name: str) -> bool:
    """The name goes into every event, receipt, notice and file name."""
    return "practice" in name.lower()


def _summary(transaction: TrialTransaction) -> TrialSummary:
    trial, member = transaction.trial, transaction.member
    assert member
    return TrialSummary(
        name=trial.name,
        practice=transaction.design.practice,
        state=State(trial.state),
        enrolled=trial.enrolled,
        cohorts=trial.cohorts,
        roles=[Role(role) for role in member.roles],
    )


def disclosure_warnings(trial: TrialView) -> list[str]:
    """From the view alone, so that they tell a member nothing that the view does not."""
    if trial.state != State.ENROLLING:
        return []
    so_far = progress_of(trial.cohorts, trial.enrolled, trial.design_version, trial.plan)
    return list(design_warnings(trial.design, so_far))


def list_members(trial_request: TrialRequest) -> list[MemberView]:
    with trial_request.read(Permission.VIEW) as transaction:
        return member_views(transaction)


def member_views(transaction: TrialTransaction) -> list[MemberView]:
    query = select(User.name, Member).join(Member).where(Member.trial_id == transaction.trial.id)
    found = transaction.session.execute(query.order_by(User.name))
    return [member_view(name, member) for name, member in found if member.roles]


def member_view(name: str, member: Member) -> MemberView:
    held = [Role(role) for role in member.roles]
    return MemberView(
        user=name, roles=held, sites=member.sites, doubted=member.awaiting_reapproval or None
    )


def list_approvals(trial_request: TrialRequest) -> list[ApprovalView]:
    with trial_request.read(Permission.VIEW) as transaction:
        query = select(Approval).filter_by(trial_id=transaction.trial.id).order_by(Approval.number)
        return [
            approvals.view(transaction, approval)
            for approval in transaction.session.scalars(query).all()
        ]
