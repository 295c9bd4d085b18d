"""A new trial: a file, then a form, then what the design promises, then the trial.

Between the pages the design is text, which is also how to reach the keys that the form lacks.
A draft carries it, and may hold these:

- `fields`: what was in the fields of the check page, among them the design's `text`;
- `typed`: what was in the form, when more rows were asked for;
- what a sample file suggests, as `_from_sample` gives it.
"""

from pathlib import PurePath
from typing import Any

from fastapi import Response

from rerand.faults import Fault, InputError
from rerand.features.simulations import planner
from rerand.features.simulations.schemas import Answer
from rerand.features.trials.actions import create_trial
from rerand.intake.designs import decode_design, design_text, parse_design
from rerand.intake.drafting import find_draft, writing
from rerand.intake.drafting.draft import DraftDesign
from rerand.intake.options import ReadOptions
from rerand.stats.design import Design, analyses, editions
from rerand.stats.design.amending import require_open_arms
from rerand.stats.design.concealed import default_warnings
from rerand.stats.design.waiting import require_five_fields
from rerand.stats.planning.disclosure import EnrollmentProgress, author_warnings, design_warnings
from rerand.stats.planning.promises import plan
from rerand.stats.planning.sizing.protocol import protocol_paragraph
from rerand.web.console import design_arms
from rerand.web.console.design_faults import LABELS, checked
from rerand.web.console.design_form import BLANK, DesignForm, Keys
from rerand.web.console.design_method import method_choices
from rerand.web.console.pages.planning import ASSUMPTIONS, typed_assumptions
from rerand.web.console.requests import PageRequest
from rerand.web.console.typed_numbers import as_count

_MOST_OFFERED = 500
"""Each column of a sample that is offered as a covariate takes a row of the form."""
_ADDED_ROWS = 3
"""Asking for more covariates or outcomes adds this many rows."""


def start_page(page: PageRequest) -> Response:
    return page.render("new")


def start(page: PageRequest) -> Response:
    """A design file goes straight to the check. A sample file fills in the form."""
    file = page.file
    if file is None:
        raise InputError("Choose a file first")

    if page.text("kind") == "design":
        query = page.save_draft("design", fields={"text": _editable_text(file.data)})
        return page.redirect(f"/new/check{query}")

    upload = page.parse(ReadOptions).upload(file.data)
    sample = find_draft(upload, page.text("id_column") or None)
    suggested = _from_sample(sample, trial_name=PurePath(file.name).stem)
    query = page.save_draft("design", **suggested)
    return page.redirect(f"/new/edit{query}")


def form_page(page: PageRequest) -> Response:
    draft = _load_draft(page)
    form = _form_of(draft)
    if page.request.method == "GET":
        page.prefill(draft.get("typed") or form.fields())
    return page.render(
        "new_form",
        form=form,
        draft=draft,
        labels=LABELS,
        layouts=list(design_arms.LAYOUTS.items()),
        arm_labels=design_arms.ARM_LABELS,
        factor_labels=design_arms.FACTOR_LABELS,
        methods=method_choices(),
        rows=_row_counts(page, form),
        added_rows=_ADDED_ROWS,
    )


def fill_in(page: PageRequest) -> Response:
    """Take the form, and go on to the check, or back to the form with more rows."""
    draft = _load_draft(page)
    form = _form_of(draft)
    typed = {name: value for name, value in page.fields.items() if name not in ("csrf", "draft")}

    more = typed.pop("more", "")
    if more:
        section = "outcomes" if more == "outcomes" else "covariates"
        typed[section] = str(_row_counts(page, form)[section] + _ADDED_ROWS)
        draft["typed"] = typed
        query = page.save_draft("design", **draft)
        return page.redirect(f"/new/edit{query}#more-{section}")

    keys = form.design(typed)
    checked(keys)
    fields = draft.get("fields", {}) | {"text": design_text(keys)}
    carried = _carried_from_sample(draft)
    carried["offered"] = form.known
    query = page.save_draft("design", fields=fields, **carried)
    return page.redirect(f"/new/check{query}")


def check_page(page: PageRequest) -> Response:
    """Show what the design promises. After a fault, it shows what was worked out before it."""
    draft = _load_draft(page)
    page.prefill(draft.get("fields", {}))
    context: dict[str, Any] = {"proposed": None, "plan": None, "sizing": None, "protocol": None}
    try:
        design = _parse(page.text("text"))
        require_five_fields(design.waiting_list)
        require_open_arms(design)
        design_plan = plan(design)
        context["proposed"] = design
        context["plan"] = design_plan
        context["edition_advice"] = editions.upgrade_advice(design.edition)
        context["statistic_advice"] = analyses.statistic_advice(design)
        disclosure_warnings = design_warnings(design, EnrollmentProgress())
        context["warnings"] = [*disclosure_warnings, *design_plan.warnings]
        context["warnings"] += author_warnings(design)
        context["warnings"] += default_warnings(design)
        context["sizing"] = _sizing(page, design)
        context["protocol"] = protocol_paragraph(design, context["sizing"])
    except InputError as error:
        page.refuse(error)
    return page.render("new_check", measured_later=draft.get("later", {}), **context)


def check(page: PageRequest) -> Response:
    """Check the design again, or go back to the form. The form cannot show an invalid design."""
    carried = _carried_from_sample(_load_draft(page))
    fields = {name: page.fields.get(name, "") for name in ("text", *ASSUMPTIONS)}
    to_form = bool(page.text("edit")) and _is_valid(fields["text"])
    query = page.save_draft("design", fields=fields, **carried)
    if to_form:
        return page.redirect(f"/new/edit{query}")
    return page.redirect(f"/new/check{query}")


def create(page: PageRequest) -> Response:
    page.require_confirmation()
    text = page.text("text")
    design = _parse(text)
    checked_text = _load_draft(page).get("fields", {}).get("text", "")
    if text.splitlines() != checked_text.strip().splitlines():
        fault = Fault("It was edited after it was checked. Press Check again first", column="text")
        raise InputError("The trial was not created", [fault])
    create_trial(page.service, actor=page.actor, design=design, key=page.draft_id)
    return page.redirect(f"/trials/{design.name}", done="created")


def _from_sample(sample: DraftDesign, trial_name: str) -> dict[str, Any]:
    """What the form starts with, and what it says about the sample's columns."""
    base = _keys_of(writing.as_toml(sample, trial_name))
    del base["blinded"]  # It can never be amended, so it must be chosen and not assumed.
    base["id_column"] = sample.id_column or ""
    if not sample.proposed:
        base["covariates"] = []

    at_baseline = [candidate for candidate in sample.candidates if not candidate.later]
    at_baseline = at_baseline[:_MOST_OFFERED]
    measured_later = sample.later[:_MOST_OFFERED]
    offered = [*at_baseline, *measured_later]

    site = next((candidate.keys for candidate in at_baseline if candidate.name == sample.site), {})
    if "levels" in site and "missing" not in site:
        others = [keys for keys in base["covariates"] if keys["name"] != sample.site]
        base["site_column"] = sample.site
        base["covariates"] = [site, *others]

    return {
        "base": base,
        "offered": [candidate.keys for candidate in offered],
        "notes": {candidate.name: candidate.remark for candidate in offered},
        "later": {candidate.name: candidate.later for candidate in measured_later},
        "left_out": sample.left_out,
        "warnings": sample.warnings,
        "no_id": "" if sample.id_column else writing.describe_missing_id(sample),
    }


def _load_draft(page: PageRequest) -> dict[str, Any]:
    return page.load_any_draft("design") or {}


def _carried_from_sample(draft: dict[str, Any]) -> dict[str, Any]:
    """The part of a draft that every later draft takes over."""
    return {key: draft[key] for key in ("offered", "notes", "later") if key in draft}


def _form_of(draft: dict[str, Any]) -> DesignForm:
    offered = draft.get("offered", [])
    if "fields" in draft:
        return DesignForm(_keys_of(draft["fields"]["text"]), offered)
    return DesignForm(draft.get("base", BLANK), offered)


def _row_counts(page: PageRequest, form: DesignForm) -> dict[str, int]:
    """How many rows each section of the form has. At least one is blank."""
    covariates_asked = as_count(page.text("covariates"), most_digits=3) or 0
    outcomes_asked = as_count(page.text("outcomes"), most_digits=3) or 0
    return {
        "covariates": max(3, len(form.covariates) + 1, covariates_asked),
        "outcomes": max(len(form.outcomes) + 1, outcomes_asked),
    }


def _sizing(page: PageRequest, design: Design) -> Answer | None:
    """The trial's power, once an effect has been typed."""
    given = typed_assumptions(page)
    if given["effect"] is None:
        return None
    return planner.answer(design, None, given | {"n": sum(design.planned_cohorts)})


def _editable_text(data: bytes) -> str:
    """A design file as text. The design's own faults are shown beside it, to be mended there."""
    text = decode_design(data, "The design file")
    if "\0" in text:
        raise InputError("That is not a design file, which is TOML or JSON in UTF-8")
    return text


def _parse(text: str) -> Design:
    return parse_design(text.encode(), "The text")


def _is_valid(text: str) -> bool:
    try:
        _parse(text)
    except InputError:
        return False
    return True


def _keys_of(text: str) -> Keys:
    design = _parse(text)
    keys = design.as_brief_json()
    keys["blinded"] = design.blinded
    return keys
