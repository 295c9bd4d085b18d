"""Commands for design files."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rerand import limits
from rerand.cli import output
from rerand.cli.arguments import AsJson, DesignFile, OutputFile, Yes
from rerand.cli.client import read_upload
from rerand.cli.displays.designs import show_checked_design
from rerand.cli.read_options import with_read_options
from rerand.errors import Refusal
from rerand.intake.fault_messages import as_flag, renamed
from rerand.intake.options import ReadOptions

if TYPE_CHECKING:
    from rerand.intake.drafting.draft import DraftDesign


_NAMES_SHOWN = 8


@with_read_options(without=("skip_enrolled", "labels", "ragged", "instance", "outcome_event"))
def init(
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="Sample data, or a REDCap data dictionary.")
    ],
    name: Annotated[str | None, typer.Option(help="The trial's name.")] = None,
    id_column: Annotated[
        str | None, typer.Option(help="The column of subject ids, if its name does not say so.")
    ] = None,
    arms: Annotated[
        int | None,
        typer.Option(min=2, max=limits.ARMS, help="How many, with the control. By default, 2."),
    ] = None,
    factor: Annotated[
        list[str] | None,
        typer.Option(help="A treatment of a factorial trial. Give it two or three times."),
    ] = None,
    target: OutputFile = None,
    yes: Yes = False,
    *,
    reading: ReadOptions,
) -> None:
    """Draft a commented design from a sample file or a REDCap data dictionary.

    It leaves out the columns that look measured after allocation. In a terminal, it asks whether
    the rest are known before randomization.
    """
    from rerand.intake.drafting import find_draft
    from rerand.intake.drafting.writing import as_toml, describe_sample_arms

    if factor and arms:
        raise Refusal("Give either --arms or --factor: the factors make the arms")
    if factor and not 2 <= len(factor) <= limits.FACTORS:
        raise Refusal("Give --factor two or three times, once for each treatment")
    if target is not None and target.exists():
        raise _already_exists(target)
    upload = reading.upload(read_upload(path))
    draft = find_draft(upload, id_column)
    _show_left_out(draft)
    _show_warnings(draft)
    if not (arms or factor) and (remark := describe_sample_arms(draft)):
        output.note(f"{remark}.")
    if not yes and sys.stdin is not None and sys.stdin.isatty():
        _ask_whether_known(draft)
    text = as_toml(draft, name or path.stem, arms=arms or 2, factors=factor or ())
    if target is None:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    else:
        _write_new(target, text)
    _show_what_remains(draft)
    if target is not None:
        output.note(f"Wrote {target}. Edit it, then run: rerand trial create {target}")


def check(path: DesignFile, as_json: AsJson = False) -> None:
    """Check a design and show its warnings, without creating a trial."""
    from rerand.intake.designs import read_design
    from rerand.stats.design.amending import require_open_arms
    from rerand.stats.design.analyses import statistic_advice
    from rerand.stats.design.concealed import default_warnings
    from rerand.stats.design.editions import upgrade_advice
    from rerand.stats.design.waiting import require_five_fields
    from rerand.stats.planning.disclosure import (
        EnrollmentProgress,
        author_warnings,
        design_warnings,
    )
    from rerand.stats.planning.promises import plan

    design = read_design(path)
    require_five_fields(design.waiting_list)
    require_open_arms(design)
    warnings = [*design_warnings(design, EnrollmentProgress()), *plan(design).warnings]
    warnings += author_warnings(design)
    warnings += default_warnings(design)
    view = {
        "design": design.as_json(),
        "analyses": [spec.model_dump(exclude_none=True) for spec in design.prespecified],
        "warnings": warnings,
    }
    output.result(view, as_json, show_checked_design)
    if advice := upgrade_advice(design.edition) or statistic_advice(design):
        output.note(advice)


def _show_left_out(draft: "DraftDesign") -> None:
    from rerand.intake.drafting.draft import listed

    names_by_reason: dict[str, list[str]] = {}
    for candidate in draft.later:
        names_by_reason.setdefault(candidate.later, []).append(candidate.name)
    if names_by_reason:
        output.note("Left out, since they look measured after allocation:")
        for reason, names in names_by_reason.items():
            output.note(f"  {listed(names)}: {reason}.")
        output.note("If one is known before randomization, remove its # in the draft.")
    for sentence in draft.describe_left_out(_NAMES_SHOWN):
        output.note(sentence)


def _show_warnings(draft: "DraftDesign") -> None:
    from rerand.intake.drafting.writing import describe_missing_id

    warnings = [*draft.warnings]
    if draft.id_column is None:
        advice = "Name it with the id_column option, or give the trial's files a column called id"
        warnings.append(f"{describe_missing_id(draft)}. {advice}")
    for candidate in draft.proposed:
        if codes := candidate.keys.get("missing_codes"):
            warnings.append(
                f"In {candidate.name}, the draft reads {' and '.join(codes)} as missing"
            )
    output.warn(f"{renamed(warning, as_flag)}." for warning in warnings)


def _ask_whether_known(draft: "DraftDesign") -> None:
    """Ask until the person confirms that every covariate is known before randomization."""
    while draft.proposed and not draft.is_confirmed:
        output.note("\nThe draft balances the arms on:")
        numbered = {str(number): candidate for number, candidate in enumerate(draft.proposed, 1)}
        for number, candidate in numbered.items():
            remark = f"  ({candidate.remark})" if candidate.remark else ""
            output.note(f"  {number:>2}. {candidate.name}{remark}")
        output.note("Is every one known before randomization?")
        question = "Type y, or the numbers of those that are not, or n to stop"
        answer = typer.prompt(question, default="", show_default=False, err=True).strip().lower()
        chosen = answer.replace(",", " ").split()
        if answer in ("y", "yes"):
            draft.is_confirmed = True
        elif answer in ("n", "no"):
            raise Refusal("No draft was written")
        elif chosen and set(chosen) <= numbered.keys():
            draft.withdraw([numbered[number] for number in chosen])
        else:
            output.note("That is not y, n or a number from the list.")


def _show_what_remains(draft: "DraftDesign") -> None:
    from rerand.intake.drafting.writing import NO_COVARIATE

    if not draft.proposed:
        output.warn([f"{NO_COVARIATE}."])
    elif not draft.is_confirmed:
        names = ", ".join(candidate.name for candidate in draft.proposed)
        output.note(
            "Confirm that each of these is known before randomization, and remove from the draft "
            f"any that is not: {names}."
        )


def _write_new(target: Path, text: str) -> None:
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise _already_exists(target) from None


def _already_exists(target: Path) -> Refusal:
    return Refusal(f"{target} already exists. Remove it, or choose another name")
