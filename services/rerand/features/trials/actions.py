"""Creating a trial and looking at it."""

import secrets
from collections.abc import Callable, Iterator
from importlib.metadata import version

from sqlalchemy import func, select
from sqlalchemy.exc import IntegrityError

from rerand import clock
from rerand.core import approvals, chain, losses, missing
from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.core.retries import once
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db import lineage
from rerand.db.tables.analyses import ReferenceSet
from rerand.db.tables.recovery import Loss
from rerand.db.tables.subjects import Emergency
from rerand.db.tables.trials import DesignVersion, Member, State, Trial
from rerand.errors import Conflict, Forbidden, NotFound
from rerand.features.cohorts import admission, dispensing
from rerand.features.cohorts.plans import current_plan
from rerand.features.notices.oversight import warnings as notice_warnings
from rerand.features.subjects import oversight
from rerand.features.trials.disclosure import disclosure_warnings
from rerand.features.trials.schemas import PauseView, TrialSummary, TrialView
from rerand.record import canonical, checkpoints, events
from rerand.record.events import Action
from rerand.roles import Role
from rerand.stats import rules
from rerand.stats.design import Design
from rerand.stats.design.waiting import require_five_fields
from rerand.stats.planning.promises import plan

_SOFTWARE = ("rerand", "numpy", "scipy", "numba")


def create_trial(
    service: Service,
    *,
    actor: Actor,
    design: Design,
    key: str | None,
    prepare: Callable[[TrialTransaction], None] = lambda _: None,
    is_copy: bool = False,
) -> TrialView:
    """`prepare` runs in the transaction that creates it. A copy's design is already in use."""
    if actor.admin:
        with service.database.write() as session:
            chain.note(session, actor.name, Action.REFUSED, permission="CREATE")
        raise Forbidden("An administrator has no rights in any trial, and so cannot create one")
    if not is_copy:
        require_five_fields(design.waiting_list)
    trial_request = TrialRequest(service, actor, design.name)
    taken = Conflict(f"There is already a trial named {design.name}. Choose another name")

    def refuse() -> int:
        raise taken

    try:
        _store(trial_request, design, key, prepare)
    except IntegrityError:
        try:
            with trial_request.read(Permission.VIEW) as transaction:
                once(transaction, "trial", key, design.as_json(), refuse)
        except NotFound:
            raise taken from None
    return show_trial(trial_request)


def new_seed() -> bytes:
    return secrets.token_bytes(rules.SEED_BYTES)


def _store(
    trial_request: TrialRequest,
    design: Design,
    key: str | None,
    prepare: Callable[[TrialTransaction], None],
) -> None:
    seed = new_seed()
    signing_key = secrets.token_bytes(checkpoints.KEY_BYTES)
    trial = Trial(
        name=design.name,
        state=State.ENROLLING,
        algorithm=rules.ALGORITHM,
        seed_commitment=events.sha256(seed),
        public_key=checkpoints.public_key(signing_key),
        blinded=design.blinded,
        design_version=1,
        cohorts=0,
        enrolled=0,
        created_at=clock.now(),
    )
    with trial_request.service.database.write() as session:
        if trial.name in losses.lost_trials(trial_request.service.database, session):
            raise Conflict(
                f"A trial named {trial.name} gave out arms on this server, and was then lost in a "
                "restore. Its subjects may have been dosed, so they must not be randomized again. "
                "Have the operator restore a later backup. For other subjects, choose another name"
            )
        trial.lineage = lineage.current(session)
        session.add(trial)
        chain.start(session, trial.name)
        member = Member(
            trial_id=trial.id, user_id=trial_request.actor.id, roles=[Role.INVESTIGATOR]
        )
        content = canonical.dumps(design.as_json())
        session.add_all([member, DesignVersion(trial_id=trial.id, version=1, content=content)])
        trial_request.service.vault.put(session, trial.seed_name, seed)
        trial_request.service.vault.put(session, trial.key_name, signing_key)
        transaction = TrialTransaction(
            trial_request.service, session, trial, trial_request.actor.name, member
        )
        created = {
            "format": events.FORMAT,
            "algorithm": trial.algorithm,
            "design": design.as_json(),
            "design_version": 1,
            "seed_commitment": trial.seed_commitment,
            "public_key": trial.public_key,
            "software": {name: version(name) for name in _SOFTWARE},
        }
        transaction.record(Action.CREATED, created)
        once(transaction, "trial", key, design.as_json(), lambda: trial.id)
        prepare(transaction)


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
        restored, waiting = transaction.restored, admission.count_waiting(transaction)
        warnings = [f"{transaction.restore_advice}."] if restored else []
        warnings += losses.trial_warnings(transaction)
        warnings += dispensing.trial_warnings(transaction)
        warnings += [*oversight.warnings(transaction), *_warnings(transaction, waiting)]
        warnings += notice_warnings(transaction)
        pauses = admission.pauses(transaction)
        theirs = [p for p in pauses.values() if not p.site or transaction.is_own(p.site)]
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
            lost_cohorts=missing.lost_cohorts(transaction, Loss.OPEN) or None,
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
