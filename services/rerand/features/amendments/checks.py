"""The checks of an amendment that need the database: who is asking, and what is on record."""

from collections.abc import Iterator, Sequence

from rerand.core.permissions import Permission
from rerand.core.transactions import Denied, TrialTransaction
from rerand.db.tables.outcomes import OutcomeValue
from rerand.db.tables.trials import State
from rerand.faults import Fault
from rerand.features.analyses.queries import has_interim_analysis
from rerand.features.cohorts import admission, queries
from rerand.features.subjects import oversight
from rerand.roles import Role
from rerand.stats.design import Design, workload
from rerand.stats.design.amending import DesignChange
from rerand.stats.values.spellings import is_missing
from rerand.text import fold


def require_rights(transaction: TrialTransaction, changes: Sequence[DesignChange]) -> None:
    """Refuse unless the caller may make all of these changes."""
    if not all(change.is_prespecification for change in changes):
        transaction.require(Permission.STEER)
        transaction.require_state("amend anything but outcomes and analyses", State.ENROLLING)
    if any(change.is_prespecification for change in changes):
        _require_right_to_prespecify(transaction)


def conflicts_with_record(transaction: TrialTransaction, new: Design) -> list[Fault]:
    """List where the new design does not fit the subjects and outcomes that the trial has."""
    return [
        *_ceiling_faults(transaction, new),
        *_waiting_list_faults(transaction, new),
        *_outcome_faults(transaction, new),
    ]


def _require_right_to_prespecify(transaction: TrialTransaction) -> None:
    """Whoever may know how the trial is going must not choose its outcomes or analyses."""
    member = transaction.member
    assert member
    may_have_looked = member.was_unblinded and has_interim_analysis(transaction)
    if Role.MONITOR in member.roles or may_have_looked:
        message = "Whoever could see interim results may not add outcomes or analyses"
        raise Denied(message, Permission.PRESPECIFY)
    if oversight.has_seen_many(transaction):
        message = (
            "You have unblinded so many subjects that you no longer count as blind. Another "
            "investigator, or a statistician, must add outcomes and analyses"
        )
        raise Denied(message, Permission.PRESPECIFY)


def _ceiling_faults(transaction: TrialTransaction, new: Design) -> Iterator[Fault]:
    """A changed ceiling must leave a place for everyone who is enrolled or waiting."""
    old = transaction.design
    taken = queries.places_taken(transaction)
    if new.ceiling and new.ceiling != old.ceiling and new.ceiling < taken.total():
        yield Fault(f"{taken.total():,} are already enrolled or waiting", column="ceiling")

    old_ceilings = old.site_ceilings or {}
    new_ceilings = new.site_ceilings or {}
    for site, ceiling in new_ceilings.items():
        taken_there = taken[fold(site)]
        if ceiling != old_ceilings.get(site) and ceiling < taken_there:
            cause = f"{taken_there:,} are already enrolled or waiting there"
            yield Fault(cause, column=f"site_ceilings.{site}")


def _waiting_list_faults(transaction: TrialTransaction, new: Design) -> Iterator[Fault]:
    """Everyone who waits must still be able to enroll, with the values that were accepted."""
    rule = new.waiting_list
    largest = workload.largest_cohort(new)
    is_new_rule = rule != transaction.design.waiting_list
    if is_new_rule and rule and rule.cohort_size and rule.cohort_size > largest:
        cause = f"With this design, a cohort is limited to {largest:,} subjects"
        yield Fault(cause, column="waiting_list.cohort_size")

    for registration in transaction.session.scalars(queries.waiting(transaction)):
        for name in admission.covariates_with_missing_code(new, registration.covariates):
            cause = "A waiting subject has a new missing code as their value. Correct that first"
            yield Fault(cause, column=name)


def _outcome_faults(transaction: TrialTransaction, new: Design) -> Iterator[Fault]:
    """A new outcome may share a column, or a new missing code may be a number that is on record."""
    for name, old_column in transaction.design.outcome_columns.items():
        column = new.outcome_columns[name]
        if column.kind == old_column.kind and column.missing_codes == old_column.missing_codes:
            continue
        query = queries.subjects(transaction).join(OutcomeValue).where(OutcomeValue.name == name)
        values = set(transaction.session.scalars(query.with_only_columns(OutcomeValue.value)))
        if not all(column.admits(value) for value in values):
            yield Fault("Some values on record do not suit the new outcome", column=name)
        numbers = [value for value in values if value is not None]
        if any(is_missing(number, column.missing_codes) for number in numbers):
            cause = (
                "Some values on record are a new missing code, and would be analysed as "
                "numbers. Take them back first: send null for them in JSON, with a reason"
            )
            yield Fault(cause, column=name)
