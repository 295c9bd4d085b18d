"""Saying what was checked in a bundle that passed, and what could not be."""

from dataclasses import asdict

from rerand.stats.design import Design
from rerand.verify.checkpoints import CheckpointChecker
from rerand.verify.findings import Report, count
from rerand.verify.history import History
from rerand.verify.results import ResultChecker


def write_report(history: History, kept_checkpoints: CheckpointChecker) -> Report:
    last_event = history.ledger.last
    report = Report(
        trial=history.design.name,
        state=history.state,
        events=last_event["number"],
        head=last_event["hash"],
        notes=history.notes + history.rights.notes,
        analyses=history.results.analyses,
    )
    report.checked.append(
        f"The chain of {count(report.events, 'event')}, the order of the steps, and who took each"
    )
    _add_checkpoints(report, kept_checkpoints)
    if history.design.blinded:
        _add_access_to_arms(report, history)
    _add_concealed_keys(report, history)
    _add_allocations(report, history)
    _add_results(report, history.results)
    report.checked.append("The bundle's signature, and its other members against the log")
    _add_unfinished_work(report, history)
    return report


def _add_checkpoints(report: Report, kept: CheckpointChecker) -> None:
    report.checkpoints = len(kept.checkpoints) - len(kept.from_before_restore)
    if report.checkpoints:
        checkpoints = count(report.checkpoints, "checkpoint")
        report.checked.append(f"The log, against {checkpoints} kept elsewhere")
    for name in kept.from_before_restore:
        report.unchecked.append(
            f"The events that {name} saw, which a restore lost. It vouches only for that cohort's "
            "subjects and arms"
        )
    for folder, names in kept.not_read.items():
        report.unchecked.append(
            f"Entries of {folder} that may hold receipts but were not read: {', '.join(names)}"
        )


def _add_access_to_arms(report: Report, history: History) -> None:
    report.checked.append("That two members agreed to whatever showed the arms")
    for access in history.rights.appointments.access_to_arms:
        report.could_see_arms.append(asdict(access) | {"grounds": access.grounds})


def _add_concealed_keys(report: Report, history: History) -> None:
    keys = ", ".join(history.concealed.keys)
    if history.concealed.are_withheld:
        report.unchecked.append(
            f"{keys}, and that the arms keep to it: until enrollment closes, the log has only a "
            "commitment"
        )
    elif keys:
        report.checked.append(
            f"That {keys} was fixed when the trial was created, and that no amendment changed it"
        )


def _add_allocations(report: Report, history: History) -> None:
    cohorts = count(history.cohorts.allocated_count, "cohort")
    draws = count(history.cohorts.draws_checked, "draw")
    if history.design.method.in_turn:
        from_seed = f"Every assignment and distance, from the seed: {cohorts}"
        from_record = f"Distances, given the recorded arms of {cohorts}"
        withheld = "Arms and distances"
    else:
        from_seed = f"Every threshold, draw and assignment, from the seed: {cohorts} and {draws}"
        from_record = f"Thresholds, distances and acceptance, given the {cohorts} and {draws}"
        withheld = "Arms, thresholds and draws"

    if not history.blinded_reader:
        _add_slots_and_closures(report, history.design)
    if history.seed is not None:
        report.checked.append("The seed, against its commitment in the first event")
        report.checked.append(from_seed)
        return

    if history.blinded_reader:
        report.unchecked.append(f"{withheld}: a blinded reader has only commitments")
    else:
        report.checked.append(from_record)
    if history.design.method.in_turn:
        report.unchecked.append("That the arms follow the method's rule: that needs the seed")
    report.unchecked.append(
        "The seed's commitment, and that the draws came from the seed: it is secret"
    )
    report.unchecked.append("The reference set and p-values: they need the seed")


def _add_slots_and_closures(report: Report, design: Design) -> None:
    if design.merges_slots:
        slots = ", ".join(design.arm_name(arm) for arm in design.slots)
        report.checked.append(
            f"That each subject has the arm of their slot. The slots are: {slots}"
        )
    for arm in design.closed_arms:
        report.checked.append(f"That no cohort enrolled after {arm.name} was closed has that arm")


def _add_results(report: Report, results: ResultChecker) -> None:
    if not results.runs:
        return
    runs = count(results.runs, "run")
    plain_runs = min(results.effort.plain_runs, results.runs)
    report.checked.append(f"The reference set of {runs} ({plain_runs:,} in plain NumPy too)")
    analyses = count(len(results.analyses), "analysis", "analyses")
    report.checked.append(f"Estimates, intervals and p-values: {analyses}")


def _add_unfinished_work(report: Report, history: History) -> None:
    if history.cohorts.pending_count:
        cohorts = count(history.cohorts.pending_count, "cohort")
        report.unchecked.append(f"{cohorts} not yet allocated at the time of export")
    for number in history.results.unanswered:
        report.unchecked.append(
            f"Analysis {number}, which was asked for but has no result in the log"
        )
