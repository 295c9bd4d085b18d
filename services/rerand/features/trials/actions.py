"""Creating a trial, with its secret seed and the key that signs its receipts."""

import secrets
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NoReturn

from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core import chain, designs, restore_warnings
from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.core.retries import once
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db import lineage
from rerand.db.tables.trials import Member, State, Trial
from rerand.errors import Conflict, Forbidden, NotFound
from rerand.features.trials.reading import (
    show_trial,
)
from rerand.features.trials.schemas import TrialView
from rerand.record import checkpoints, events, formats
from rerand.record.events import Action
from rerand.roles import Role
from rerand.stats import rules
from rerand.stats.allocation.algorithms import newest_algorithm
from rerand.stats.design import Design, concealed
from rerand.stats.design.amending import require_open_arms
from rerand.stats.design.waiting import require_five_fields
from rerand.stats.planning.disclosure import author_warnings

_SOFTWARE = ("rerand", "numpy", "scipy", "numba")
"""The packages whose versions a trial's first event records."""


def create_trial(
    service: Service,
    *,
    actor: Actor,
    design: Design,
    key: str | None,
    prepare: Callable[[TrialTransaction], None] = lambda _: None,
    is_copy: bool = False,
) -> TrialView:
    """Create a trial whose one member is the actor, as its investigator.

    `prepare` runs in the transaction that creates the trial. A copy's design is already in use, so
    it is spared the checks that only a new design must pass.
    """
    if actor.admin:
        with service.database.write() as session:
            chain.note(session, actor.name, Action.REFUSED, permission="CREATE")
        raise Forbidden("An administrator has no rights in any trial, and so cannot create one")
    require_open_arms(design)
    if not is_copy:
        require_five_fields(design.waiting_list)

    trial_request = TrialRequest(service, actor, design.name)
    try:
        _store_trial(service, actor, design, key, prepare)
    except IntegrityError:  # the name is taken
        _require_retry(trial_request, design, key)
    view = show_trial(trial_request)
    if not is_copy:
        view.warnings += author_warnings(design)
        view.warnings += concealed.default_warnings(design)
    return view


def new_seed() -> bytes:
    return secrets.token_bytes(rules.SEED_BYTES)


def _require_retry(trial_request: TrialRequest, design: Design, key: str | None) -> None:
    """Refuse a name that is taken, unless this request repeats the one that took it."""
    name_taken = Conflict(f"There is already a trial named {design.name}. Choose another name")

    def refuse() -> NoReturn:
        raise name_taken

    try:
        with trial_request.read(Permission.VIEW) as transaction:
            # Concealed keys are not compared, or a retry could test a guess at them.
            content = concealed.without_concealed(design).as_json()
            once(transaction, "trial", key, content, refuse)
    except NotFound:  # the caller is not a member of that trial
        raise name_taken from None


def _store_trial(
    service: Service,
    actor: Actor,
    design: Design,
    key: str | None,
    prepare: Callable[[TrialTransaction], None],
) -> None:
    seed = new_seed()
    signing_key = secrets.token_bytes(checkpoints.KEY_BYTES)
    trial = Trial(
        name=design.name,
        state=State.ENROLLING,
        algorithm=newest_algorithm(),
        seed_commitment=events.sha256(seed),
        public_key=checkpoints.public_key(signing_key),
        blinded=design.blinded,
        design_version=1,
        cohorts=0,
        enrolled=0,
        created_at=clock.now(),
    )
    with service.database.write() as session:
        _require_not_lost(service, session, trial.name)
        trial.lineage = lineage.current(session)
        session.add(trial)
        chain.start(session, trial.name)

        member = Member(trial_id=trial.id, user_id=actor.id, roles=[Role.INVESTIGATOR])
        session.add(member)
        content = designs.store_design(session, trial, design)
        service.vault.put(session, trial.seed_name, seed)
        service.vault.put(session, trial.key_name, signing_key)

        transaction = TrialTransaction(service, session, trial, actor.name, member)
        payloads = designs.payloads_at_creation(design)
        transaction.record(Action.CREATED, _creation_data(trial, content), **payloads)
        # The key is stored, so that a retry is answered with this trial.
        once(transaction, "trial", key, content, lambda: trial.id)
        prepare(transaction)


def _require_not_lost(service: Service, session: Session, name: str) -> None:
    if name in restore_warnings.lost_trials(service.database, session):
        raise Conflict(
            f"A trial named {name} gave out arms on this server, and was then lost in a "
            "restore. Its subjects may have been dosed, so they must not be randomized again. "
            "Have the operator restore a later backup. For other subjects, choose another name"
        )


def _creation_data(trial: Trial, design_json: dict[str, Any]) -> dict[str, Any]:
    """The data of the first event in a trial's log."""
    return {
        "format": formats.FOR_NEW_TRIALS,
        "algorithm": trial.algorithm,
        "design": design_json,
        "design_version": 1,
        "seed_commitment": trial.seed_commitment,
        "public_key": trial.public_key,
        "software": {package: version(package) for package in _SOFTWARE},
    }
