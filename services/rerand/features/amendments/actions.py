"""Amending a design. Each amendment is a new version, which holds for later cohorts only."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

from sqlalchemy import select

from rerand import limits
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import is_retry, once
from rerand.core.transactions import Denied, TrialTransaction
from rerand.db.tables.analyses import Analysis
from rerand.db.tables.outcomes import OutcomeValue
from rerand.db.tables.trials import DesignVersion, State
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.features.amendments import effects, shortcuts
from rerand.features.amendments.reading import amendment_events, amendment_view
from rerand.features.amendments.schemas import AmendmentIn, AmendmentView, ChangeView
from rerand.features.cohorts import admission, queries
from rerand.features.cohorts.plans import budgets_so_far
from rerand.features.subjects import oversight
from rerand.features.waiting.cutting import plan_cut
from rerand.record import canonical
from rerand.record.events import Action
from rerand.roles import Role
from rerand.stats.design import Design, workload
from rerand.stats.design.amending import DesignChange, check_amendment
from rerand.stats.design.waiting import require_five_fields
from rerand.stats.planning.disclosure import EnrollmentProgress, design_warnings
from rerand.stats.values.spellings import is_missing
from rerand.text import fold

_SHAPES_COHORTS = ("planned_cohorts", "balance.", "covariates", "waiting_list")
"""The keys that bear on how a cohort is allocated."""


def preview_amendment(trial_request: TrialRequest, *, request: AmendmentIn) -> AmendmentView:
    with trial_request.read(Permission.PRESPECIFY) as transaction:
        draft = _draft(transaction, request)
        enrolled = transaction.trial.enrolled
    return _with_disclosure_warnings(draft, enrolled)


def amend_design(
    trial_request: TrialRequest, *, request: AmendmentIn, key: str | None
) -> AmendmentView:
    if not (reason := request.reason):
        raise InputError("Nothing was changed", [Fault("Say why", column="reason")])
    with trial_request.write(Permission.PRESPECIFY) as transaction:
        draft = None if is_retry(transaction, "amendment", key) else _draft(transaction, request)

        def store() -> int:
            assert draft
            transaction.require_reconciled("amend the design")
            store_version(transaction, draft.design, reason)
            plan_cut(transaction)
            return draft.version

        asked = request.model_dump(mode="json", exclude_unset=True, exclude={"based_on"})
        version = once(transaction, "amendment", key, asked, store)
        view = amendment_view(transaction, amendment_events(transaction)[version - 2])
        view.effect = draft.effect if draft else None
        enrolled = transaction.trial.enrolled
    return _with_disclosure_warnings(view, enrolled)


def _with_disclosure_warnings(view: AmendmentView, enrolled: int) -> AmendmentView:
    """They take a simulation, so no transaction may be open."""
    if view.effect and any(change.key.startswith(_SHAPES_COHORTS) for change in view.changes):
        cohorts = view.first_cohort - 1
        spent = tuple(view.effect.after.budgets[:cohorts])
        view.effect.warnings += design_warnings(
            view.design, EnrollmentProgress(cohorts, enrolled, spent)
        )
    return view


def store_version(transaction: TrialTransaction, design: Design, reason: str) -> None:
    trial, changes = transaction.trial, check_amendment(transaction.design, design)
    if trial.design_version > limits.AMENDMENTS:
        raise Conflict(f"A trial is limited to {limits.AMENDMENTS:,} amendments")
    trial.design_version += 1
    content = canonical.dumps(design.as_json())
    transaction.session.add(
        DesignVersion(trial_id=trial.id, version=trial.design_version, content=content)
    )
    transaction.design = design
    transaction.record(
        Action.AMENDED,
        {
            "design_version": trial.design_version,
            "design": design.as_json(),
            "changed": sorted(change.key for change in changes),
            "first_cohort": trial.cohorts + 1,
            "reason": reason,
        },
    )


def _draft(transaction: TrialTransaction, request: AmendmentIn) -> AmendmentView:
    trial, old = transaction.trial, transaction.design
    transaction.require_state("amend the design", State.ENROLLING, State.CLOSED)
    if request.based_on not in (None, trial.design_version):
        raise Conflict(
            f"Nothing was changed. The design is now at version {trial.design_version}, so look "
            "at the effect again"
        )
    past = budgets_so_far(transaction)
    new = shortcuts.amended(old, request, past.sizes, sum(past.used))
    if not (changes := check_amendment(old, new)):
        raise InputError("The amendment changes nothing")
    _require_rights(transaction, changes)
    require_five_fields(new.waiting_list, before=old.waiting_list)
    if faults := [*_against_subjects(transaction, new), *_against_outcomes(transaction, new)]:
        raise InputError(shortcuts.REFUSED, faults)
    effect = effects.effect(old, new, past)
    if not trial.blind and trial.cohorts and any(c.is_prespecification for c in changes):
        effect.warnings.append(
            "The arms of this trial can be seen, so readers may doubt what is pre-specified now. "
            "The log shows when it was, and why."
        )
    return AmendmentView(
        version=trial.design_version + 1,
        stored=False,
        first_cohort=trial.cohorts + 1,
        reason=request.reason,
        changes=[ChangeView(**asdict(change)) for change in changes],
        design=new,
        effect=effect,
    )


def _require_rights(transaction: TrialTransaction, changes: Sequence[DesignChange]) -> None:
    if not all(change.is_prespecification for change in changes):
        transaction.require(Permission.STEER)
        transaction.require_state("amend anything but outcomes and analyses", State.ENROLLING)
    if any(change.is_prespecification for change in changes):
        assert transaction.member
        looks = (
            select(Analysis.number).filter_by(trial_id=transaction.trial.id, interim=True).limit(1)
        )
        may_have_looked = transaction.member.was_unblinded and transaction.session.scalar(looks)
        if Role.MONITOR in transaction.member.roles or may_have_looked:
            message = "Whoever could see interim results may not add outcomes or analyses"
            raise Denied(message, Permission.PRESPECIFY)
        if oversight.has_seen_many(transaction):
            message = (
                "You have unblinded so many subjects that you no longer count as blind. Another "
                "investigator, or a statistician, must add outcomes and analyses"
            )
            raise Denied(message, Permission.PRESPECIFY)


def _against_subjects(transaction: TrialTransaction, new: Design) -> Iterator[Fault]:
    """Everyone on the waiting list was promised a place, with the values that were accepted."""
    old, taken = transaction.design, queries.places_taken(transaction)
    if new.ceiling and new.ceiling != old.ceiling and new.ceiling < taken.total():
        yield Fault(f"{taken.total():,} are already enrolled or waiting", column="ceiling")
    for site, most in (new.site_ceilings or {}).items():
        if most != (old.site_ceilings or {}).get(site) and most < taken[fold(site)]:
            cause = f"{taken[fold(site)]:,} are already enrolled or waiting there"
            yield Fault(cause, column=f"site_ceilings.{site}")
    rule, largest = new.waiting_list, workload.largest_cohort(new)
    if rule and rule != old.waiting_list and (rule.cohort_size or 0) > largest:
        cause = f"With this design, a cohort is limited to {largest:,} subjects"
        yield Fault(cause, column="waiting_list.cohort_size")
    for subject in transaction.session.scalars(queries.waiting(transaction)):
        for name in admission.covariates_with_missing_code(new, subject.covariates):
            cause = "A waiting subject has a new missing code as their value. Correct that first"
            yield Fault(cause, column=name)


def _against_outcomes(transaction: TrialTransaction, new: Design) -> Iterator[Fault]:
    """A new outcome may share a column, or a new missing code be a number that is on record."""
    for name, column in transaction.design.outcome_columns.items():
        stricter = new.outcome_columns[name]
        if (stricter.kind, stricter.missing_codes) != (column.kind, column.missing_codes):
            query = (
                queries.subjects(transaction).join(OutcomeValue).where(OutcomeValue.name == name)
            )
            values = transaction.session.scalars(query.with_only_columns(OutcomeValue.value)).all()
            if not all(map(stricter.admits, values)):
                yield Fault("Some values on record do not suit the new outcome", column=name)
            if any(v is not None and is_missing(v, stricter.missing_codes) for v in set(values)):
                cause = (
                    "Some values on record are a new missing code, and would be analysed as "
                    "numbers. Take them back first: send null for them in JSON, with a reason"
                )
                yield Fault(cause, column=name)
