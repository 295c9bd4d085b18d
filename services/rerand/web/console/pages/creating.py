"""A new trial: a file, then a form, then what the design promises, then the trial.

Between the pages the design is text, which is also how to reach the keys that the form lacks.
"""

from contextlib import suppress
from pathlib import PurePath
from typing import Any

from fastapi import Response

from rerand.faults import Fault, InputError
from rerand.features.trials.actions import create_trial
from rerand.intake.designs import decode_design, design_text, parse_design
from rerand.intake.drafting import find_draft, writing
from rerand.intake.drafting.draft import DraftDesign
from rerand.intake.options import ReadOptions
from rerand.stats.design import Design
from rerand.stats.design.waiting import require_five_fields
from rerand.stats.planning.disclosure import EnrollmentProgress, design_warnings
from rerand.stats.planning.promises import plan
from rerand.stats.planning.sizing import assume, size_trial
from rerand.stats.planning.sizing.protocol import protocol_paragraph
from rerand.web.console.design_faults import LABELS, checked
from rerand.web.console.design_form import BLANK, DesignForm
from rerand.web.console.pages.planning import FIGURES, figures
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import Who, get, post

_OFFERED = 500
"""Of a sample's columns. Each has a part in the form."""


@get("/new", Who.USER)
def start_page(page: PageRequest) -> Response:
    return page.render("new")


@post("/new", Who.USER, start_page)
def start(page: PageRequest) -> Response:
    if (file := page.file) is None:
        raise InputError("Choose a file first")
    if page.text("kind") == "design":
        return page.redirect("/new/check" + page.keep("design", fields={"text": _text(file.data)}))
    upload = page.form(ReadOptions).upload(file.data)
    draft = find_draft(upload, page.text("id_column") or None)
    return _to_form(page, **_from_draft(draft, PurePath(file.name).stem))


def _from_draft(draft: DraftDesign, name: str) -> dict[str, Any]:
    """What the form starts with, and what it tells of the sample."""
    base = _keys(writing.as_toml(draft, name))
    del base["blinded"]  # it can never be amended, so it is chosen and not assumed
    base["id_column"] = draft.id_column or ""
    if not draft.proposed:
        base["covariates"] = []
    earlier = [candidate for candidate in draft.candidates if not candidate.later][:_OFFERED]
    later = draft.later[:_OFFERED]
    site = next((candidate.keys for candidate in earlier if candidate.name == draft.site), {})
    if "levels" in site and "missing" not in site:
        others = [keys for keys in base["covariates"] if keys["name"] != draft.site]
        base |= {"site_column": draft.site, "covariates": [site, *others]}
    return {
        "base": base,
        "offered": [candidate.keys for candidate in (*earlier, *later)],
        "notes": {candidate.name: candidate.remark for candidate in (*earlier, *later)},
        "later": {candidate.name: candidate.later for candidate in later},
        "left_out": draft.left_out,
        "warnings": draft.warnings,
        "no_id": "" if draft.id_column else writing.told_no_id(draft),
    }


@get("/new/edit", Who.USER)
def form_page(page: PageRequest) -> Response:
    kept, form = _recalled(page)
    if page.request.method == "GET":
        page.prefill(kept.get("typed") or form.fields())
    return page.render(
        "new_form", form=form, draft=kept, added_rows=3, labels=LABELS, rows=_rows(page, form)
    )


@post("/new/edit", Who.USER, form_page)
def fill_in(page: PageRequest) -> Response:
    kept, form = _recalled(page)
    typed = {name: value for name, value in page.fields.items() if name not in ("csrf", "draft")}
    if more := typed.pop("more", ""):
        place = "outcomes" if more == "outcomes" else "covariates"
        typed[place] = str(_rows(page, form)[place] + 3)
        return _to_form(page, f"#more-{place}", **kept | {"typed": typed})
    checked(keys := form.design(typed))
    fields = kept.get("fields", {}) | {"text": design_text(keys)}
    of_sample: dict[str, Any] = _of_sample(kept) | {"offered": form.known}
    return page.redirect("/new/check" + page.keep("design", fields=fields, **of_sample))


@get("/new/check", Who.USER)
def check_page(page: PageRequest) -> Response:
    kept = _kept(page)
    page.prefill(kept.get("fields", {}))
    found: dict[str, Any] = dict.fromkeys(["proposed", "plan", "sizing", "protocol"])
    try:
        design = _parsed(page.text("text"))
        require_five_fields(design.waiting_list)
        found |= {"proposed": design, "plan": plan(design)}
        found["warnings"] = [*design_warnings(design, EnrollmentProgress()), *plan(design).warnings]
        if (given := figures(page))["effect"] is not None:
            found["sizing"] = size_trial(assume(design, **given), sum(design.planned_cohorts))
        found["protocol"] = protocol_paragraph(design, found["sizing"])
    except InputError as error:
        page.refuse(error)
    return page.render("new_check", measured_later=kept.get("later", {}), **found)


@post("/new/check", Who.USER)
def check(page: PageRequest) -> Response:
    kept = _of_sample(_kept(page))
    fields = {name: page.fields.get(name, "") for name in ("text", *FIGURES)}
    next_step = "check"
    with suppress(InputError):  # the check shows why
        next_step = "edit" if page.text("edit") and _parsed(fields["text"]) else next_step
    return page.redirect(f"/new/{next_step}" + page.keep("design", fields=fields, **kept))


@post("/new/create", Who.USER, check_page)
def create(page: PageRequest) -> Response:
    page.require_confirmation()
    design, seen = _parsed(page.text("text")), _kept(page).get("fields", {}).get("text", "")
    if page.text("text").splitlines() != seen.strip().splitlines():
        fault = Fault("It was edited after it was checked. Press Check again first", column="text")
        raise InputError("The trial was not created", [fault])
    create_trial(page.service, actor=page.actor, design=design, key=page.draft_id)
    return page.redirect(f"/trials/{design.name}", "created")


def _to_form(page: PageRequest, place: str = "", **kept: Any) -> Response:
    return page.redirect("/new/edit" + page.keep("design", **kept) + place)


def _kept(page: PageRequest) -> dict[str, Any]:
    return page.recall("design") if page.draft_id else {}


def _of_sample(kept: dict[str, Any]) -> dict[str, Any]:
    """What goes along from page to page."""
    return {key: kept[key] for key in ("offered", "notes", "later") if key in kept}


def _recalled(page: PageRequest) -> tuple[dict[str, Any], DesignForm]:
    kept = _kept(page)
    base = _keys(kept["fields"]["text"]) if "fields" in kept else kept.get("base", BLANK)
    return kept, DesignForm(base, kept.get("offered", []))


def _rows(page: PageRequest, form: DesignForm) -> dict[str, int]:
    """How many of each the form offers, with some blank."""
    least = {"covariates": max(3, len(form.covariates) + 1), "outcomes": len(form.outcomes) + 1}
    asked = {key: int(n) for key in least if (n := page.text(key)).isdecimal() and len(n) < 4}
    return {key: max(count, asked.get(key, 0)) for key, count in least.items()}


def _text(data: bytes) -> str:
    """For editing. Faults in the design itself are shown beside it, where they can be mended."""
    text = decode_design(data, "The design file")
    if "\0" in text:
        raise InputError("That is not a design file, which is TOML or JSON in UTF-8")
    return text


def _parsed(text: str) -> Design:
    return parse_design(text.encode(), "The text")


def _keys(text: str) -> dict[str, Any]:
    design = _parsed(text)
    return design.model_dump(mode="json", exclude_defaults=True) | {"blinded": design.blinded}
