"""Amending a design, and the dry run that shows an amendment's effect."""

from rerand import limits
from rerand.core.access import TrialRequest
from rerand.core.designs import store_design
from rerand.core.permissions import Permission
from rerand.core.retries import is_retry, once
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import State
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.features.amendments import checks, closures, effects, reading, shortcuts
from rerand.features.amendments.schemas import AmendmentIn, AmendmentView
from rerand.features.analyses.queries import interim_look_events
from rerand.features.cohorts.plans import budgets_so_far
from rerand.features.cohorts.queries import read_periods
from rerand.features.waiting.cutting import plan_cut
from rerand.record.events import Action
from rerand.stats.design import Design, concealed
from rerand.stats.design.amending import check_amendment, statistic_changes
from rerand.stats.design.waiting import require_five_fields
from rerand.stats.planning.disclosure import EnrollmentProgress, design_warnings

_ALLOCATION_KEYS = ("planned_cohorts", "balance.", "covariates", "waiting_list", "arms")
"""The beginnings of the design's keys that bear on how a cohort is allocated."""
_UNREAD = (
    "stays as it was when the trial was created. It is concealed until enrollment closes, so the "
    "value that you sent was neither used nor compared"
)


def amend_design(
    trial_request: TrialRequest, *, request: AmendmentIn, key: str | None
) -> AmendmentView:
    """Store the next version of the design. The answer to a retry leaves out the effect."""
    reason = request.reason
    if not reason:
        raise InputError("Nothing was changed", [Fault("Say why", column="reason")])
    with trial_request.write(Permission.PRESPECIFY) as transaction:
        draft = None
        if not is_retry(transaction, "amendment", key):
            draft = _draft(transaction, request)

        def store() -> int:
            assert draft
            transaction.require_reconciled("amend the design")
            store_version(transaction, draft.design, reason)
            plan_cut(transaction)
            return draft.version

        asked = request.model_dump(mode="json", exclude_unset=True, exclude={"based_on"})
        version = once(transaction, "amendment", key, asked, store)
        view = reading.view_of_version(transaction, version)
        if draft:
            view.effect = draft.effect
        enrolled = transaction.trial.enrolled
    _add_disclosure_warnings(view, enrolled)
    return view


def preview_amendment(trial_request: TrialRequest, *, request: AmendmentIn) -> AmendmentView:
    """Check an amendment and show its effect, and store nothing."""
    with trial_request.read(Permission.PRESPECIFY) as transaction:
        draft = _draft(transaction, request)
        enrolled = transaction.trial.enrolled
    _add_disclosure_warnings(draft, enrolled)
    return draft


def store_version(transaction: TrialTransaction, design: Design, reason: str) -> None:
    """Make this design the trial's next version, and log the amendment."""
    trial = transaction.trial
    changes = check_amendment(transaction.design, design)
    if trial.design_version > limits.AMENDMENTS:
        raise Conflict(f"A trial is limited to {limits.AMENDMENTS:,} amendments")
    trial.design_version += 1
    content = store_design(transaction.session, trial, design)
    transaction.design = design
    transaction.record(
        Action.AMENDED,
        {
            "design_version": trial.design_version,
            "design": content,
            "changed": sorted(change.key for change in changes),
            "first_cohort": trial.cohorts + 1,
            "reason": reason,
        },
    )


def _draft(transaction: TrialTransaction, request: AmendmentIn) -> AmendmentView:
    """Work out the amended design and its effect, or refuse the request."""
    trial = transaction.trial
    old = transaction.design
    transaction.require_state("amend the design", State.ENROLLING, State.CLOSED)
    if request.based_on is not None and request.based_on != trial.design_version:
        raise Conflict(
            f"Nothing was changed. The design is now at version {trial.design_version}, so look "
            "at the effect again"
        )

    unread_keys = _unread_keys(transaction, request)
    if request.design:
        comparable = transaction.comparable_design(request.design)
        request = request.model_copy(update={"design": comparable})

    past = budgets_so_far(transaction)
    new = shortcuts.amended(old, request, past.sizes, sum(past.used))
    changes = check_amendment(old, new)
    if not changes:
        faults = [Fault(f"It {_UNREAD}", column=key) for key in unread_keys]
        raise InputError("The amendment changes nothing", faults)
    checks.require_rights(transaction, changes)
    require_five_fields(new.waiting_list, before=old.waiting_list)
    faults = checks.conflicts_with_record(transaction, new)
    if faults:
        raise InputError(shortcuts.REFUSED, faults)

    changes += statistic_changes(old, new).values()
    effect = effects.effect(old, new, past, read_periods(transaction, len(past.sizes)))
    effect.warnings += [f"{key} {_UNREAD}." for key in unread_keys]
    has_visible_arms = not trial.blind and trial.cohorts > 0
    if has_visible_arms and any(change.is_prespecification for change in changes):
        effect.warnings.append(
            "The arms of this trial can be seen, so readers may doubt what is pre-specified now. "
            "The log shows when it was, and why."
        )
    draft = AmendmentView(
        version=trial.design_version + 1,
        stored=False,
        first_cohort=trial.cohorts + 1,
        reason=request.reason,
        changes=reading.change_views(changes),
        design=new,
        effect=effect,
    )
    closures.describe(draft, old, len(interim_look_events(transaction)))
    effect.warnings += closures.warnings(transaction, draft)
    return draft


def _unread_keys(transaction: TrialTransaction, request: AmendmentIn) -> list[str]:
    """The keys that are still concealed, and for which the request has a value."""
    if request.design is None:
        return []
    given = concealed.keys_given(request.design)
    return [key for key in transaction.concealed_keys if key in given]


def _add_disclosure_warnings(view: AmendmentView, enrolled: int) -> None:
    """Warn if one known arm would reveal much under the amended design.

    This takes a simulation, so no transaction may be open.
    """
    bears_on_allocation = any(change.key.startswith(_ALLOCATION_KEYS) for change in view.changes)
    if view.effect is None or not bears_on_allocation:
        return
    cohorts = view.first_cohort - 1
    spent = tuple(view.effect.after.budgets[:cohorts])
    progress = EnrollmentProgress(cohorts, enrolled, spent)
    view.effect.warnings += design_warnings(view.design, progress)
