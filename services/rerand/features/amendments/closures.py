"""What to say of an amendment that closes an arm.

Blinded members read all of it. So it follows from the designs and from counts of whole cohorts,
and never from who is in an arm, or how many.
"""

from collections.abc import Iterator, Sequence

from sqlalchemy import func, select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Allocation
from rerand.db.tables.outcomes import OutcomeValue
from rerand.features.amendments.schemas import AmendmentView, ChanceView, ClosureView
from rerand.features.cohorts import queries
from rerand.record.closures import ArmClosure, closures_in
from rerand.stats.design import Design
from rerand.stats.design.description import chances_in_words


def describe(view: AmendmentView, old: Design, interim_looks: int) -> None:
    """Add to the view any arms that it closes, and the chances that follow."""
    new = view.design
    if new.open_arms == old.open_arms:
        return
    changed = [change.key for change in view.changes]
    view.closures = [
        _closure_view(closure, interim_looks, stored=view.stored)
        for closure in closures_in(changed, new.as_json())
    ]
    view.chances = [
        ChanceView(arm=name, was=float(was), now=float(now))
        for name, was, now in zip(new.arm_names, old.chances, new.chances, strict=True)
    ]


def warnings(transaction: TrialTransaction, draft: AmendmentView) -> list[str]:
    """What whoever closes an arm must know and do. For any other amendment, there is nothing."""
    if not draft.closures:
        return []
    closed = " or ".join(closure.arm for closure in draft.closures)
    return [
        _consent_warning(draft),
        *_pending_warnings(transaction, closed),
        *_waiting_warnings(transaction),
        *_treatment_warnings(transaction, closed),
        *_grounds_warnings(transaction, draft.closures),
    ]


def _closure_view(closure: ArmClosure, interim_looks: int, *, stored: bool) -> ClosureView:
    verb = "is" if stored else "would be"
    in_words = f"The arm {closure.arm} {verb} closed, by a decision that {closure.grounds}."
    caveat = closure.caveat(interim_looks)
    if caveat:
        in_words += f" {caveat}."
    return ClosureView(
        arm=closure.arm,
        on_outcomes=closure.on_outcomes,
        interim_looks=interim_looks,
        in_words=in_words,
    )


def _consent_warning(draft: AmendmentView) -> str:
    chances = chances_in_words(draft.design, draft.design.chances)
    first_cohort = draft.first_cohort
    return f"Change the consent form. From cohort {first_cohort} on, the chances are {chances}."


def _pending_warnings(transaction: TrialTransaction, closed: str) -> Iterator[str]:
    """A cohort keeps the design that it was enrolled under, so refusing would spare it nothing."""
    trial = transaction.trial
    query = select(func.count()).where(Allocation.trial_id == trial.id)
    first_pending = transaction.session.scalars(query).one() + 1
    if first_pending > trial.cohorts:
        return
    cohorts = f"Cohorts {first_pending} to {trial.cohorts} are"
    if first_pending == trial.cohorts:
        cohorts = f"Cohort {first_pending} is"
    yield (
        f"{cohorts} already enrolled, and not yet allocated. Those subjects keep the old chances, "
        f"and may still get {closed}."
    )


def _waiting_warnings(transaction: TrialTransaction) -> Iterator[str]:
    waiting = queries.count_waiting(transaction)
    if waiting:
        yield (
            f"The {waiting:,} on the waiting list will get the new chances. If they must consent "
            "again first, pause enrollment."
        )


def _treatment_warnings(transaction: TrialTransaction, closed: str) -> Iterator[str]:
    if not transaction.trial.cohorts:
        return
    warning = f"Anyone who already has {closed} stays in that arm, and is analysed there."
    if transaction.trial.blind:
        warning += (
            " If their treatment must stop, the pharmacist can list them. Blinded members will "
            "read your reason, so it must give no count or result by arm."
        )
    yield warning


def _grounds_warnings(
    transaction: TrialTransaction, closures: Sequence[ClosureView]
) -> Iterator[str]:
    """Question the claim that a decision did not look at outcomes, where someone could have."""
    claims = [closure for closure in closures if not closure.on_outcomes]
    if not claims:
        return
    if claims[0].interim_looks:
        yield (
            "This trial has had an interim look. If its result, or advice from someone who saw "
            "it, bore on this decision, say that the decision looked at outcomes. The report and "
            "the auditor's check will point out that the look came first."
        )
    elif not transaction.trial.blind and _has_outcomes(transaction):
        yield (
            "The arms of this trial can be seen, and it has outcomes. If those bore on this "
            "decision, even informally, say that the decision looked at outcomes."
        )


def _has_outcomes(transaction: TrialTransaction) -> bool:
    query = queries.subjects(transaction).join(OutcomeValue).order_by(None)
    return transaction.session.scalar(query.limit(1)) is not None
