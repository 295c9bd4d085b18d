"""Commands that lead to one subject's arm in a blinded trial."""

from datetime import datetime
from typing import Annotated

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, Reason, TrialName, Yes
from rerand.cli.client import Client, trial_path
from rerand.cli.connecting import Unreachable
from rerand.cli.displays.subjects import marks, subject_columns, subject_facts
from rerand.cli.displays.values import Json, moment
from rerand.errors import Refusal

IdOrCode = Annotated[str, typer.Argument(metavar="ID", help="The subject's id or code.")]


def emergency(
    trial: TrialName,
    subject: IdOrCode,
    reason: Reason,
    code: Annotated[bool, typer.Option("--code", help="ID is the allocation code.")] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Unblind one subject at once, for their safety. The others see only that you did."""
    output.confirm(f"Unblind {subject}? It is recorded under your name.", yes)
    key = "code" if code else "id"
    request = {key: subject, "reason": reason}
    try:
        view = Client().post(trial_path(trial, "emergencies"), json=request)
    except Unreachable as refusal:
        advice = "If this cannot wait, ask the pharmacist for the code-break list."
        raise Refusal(f"{refusal} {advice}") from None
    output.result_line(view, as_json, f"{view['id']} is on: {view['arm']}")
    output.warn(view.get("warnings", ()))
    output.warn(f"This also gives away the arm of {other}." for other in view["gives_away"])


def lookup(trial: TrialName, code: str, as_json: AsJson = False) -> None:
    """Show the pharmacist the arm behind an allocation code. Every look-up is audited."""
    view = Client().get(trial_path(trial, "codes", code))
    facts = subject_facts(view, "code", "id", "site", "arm")
    output.result(view, as_json, lambda _: output.facts(facts))
    output.warn(view.get("warnings", ()))
    output.warn(f"This subject is marked as {mark}." for mark in marks(view))


def print_list(
    trial: TrialName,
    from_cohort: Annotated[int, typer.Option(min=1, help="To add to a printed list.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Print the arm of every subject at your sites. For a pharmacist, and audited."""
    view = Client().get(trial_path(trial, "code-break-list"), from_cohort=from_cohort)
    output.result(view, as_json, _show_list)
    output.warn(view["warnings"])


def record(
    trial: TrialName,
    subject: IdOrCode,
    told: Annotated[
        str, typer.Option(help="Who learned the arm: a member's user name, or a name.")
    ],
    used_at: Annotated[
        str, typer.Option(help="When, such as '2026-03-01 02:30'. Without an offset, local time.")
    ],
    reason: Reason,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Record that the list was used for a subject. It counts as an emergency unblinding."""
    try:
        used = datetime.fromisoformat(used_at).astimezone()
    except (ValueError, OverflowError):
        raise Refusal("Give --used-at as a date and a time, such as '2026-03-01 02:30'") from None
    output.confirm(f"Record that {told} learned the arm of {subject}? This is final.", yes)
    use = {"id": subject, "told": told, "used_at": used.isoformat(), "reason": reason}
    view = Client().post(trial_path(trial, "code-breaks"), json=use)
    done = f"Recorded: {view['told']} learned the arm of {view['id']}."
    output.result_line(view, as_json, done)
    output.warn(f"That also gave away the arm of {other}." for other in view["gives_away"])


def _show_list(view: Json) -> None:
    subjects = view["subjects"]
    if not subjects:
        output.note("Nobody is allocated yet at your sites, from that cohort on.")
        return
    practice = "PRACTICE " if view["practice"] else ""
    output.say(f"{practice}CODE-BREAK LIST of the trial {view['trial']}. Unblinded: lock it away.")
    output.say(
        f"Made {moment(view['printed_at'])} for {view['printed_by']}, up to cohort "
        f"{view['through_cohort']}. Later subjects are not on it."
    )
    output.say(f"After each use, run: rerand code-break record {view['trial']} ID\n")
    output.columns(subject_columns(subjects, "id", "site", "code", "arm"))
