"""Shows a trial, its pauses, its reference set and its counts of outcomes."""

from collections.abc import Sequence
from typing import Any

from rerand.cli import output
from rerand.cli.displays.approvals import show_awaiting
from rerand.cli.displays.comparisons import show_chances
from rerand.cli.displays.designs import arm_facts, covariate_facts
from rerand.cli.displays.values import Json, moment

_CUT_CONDITIONS = {
    "cohort_size": "at {cohort_size} subjects",
    "max_wait_hours": "when the first has waited {max_wait_hours:g} hours",
    "schedule": 'on the schedule "{schedule}" ({timezone})',
}
_METHOD_KEYS = {
    "strata": "Strata",
    "block_sizes": "Block sizes",
    "max_imbalance": "Largest gap between the arms",
    "q": "Chance of the better arm",
}


def show_trial(view: Json) -> None:
    design = view["design"]
    design_facts = [*_allocation_facts(view), *covariate_facts(design)]
    output.facts([*_enrollment_facts(view), *design_facts, *_access_facts(view)])
    output.warn(_describe_pause(pause) for pause in view["pauses"])
    output.warn(view["warnings"])
    show_awaiting(view["name"], view["approvals"])


def show_trials(views: Sequence[Json]) -> None:
    rows = []
    for view in views:
        roles = ", ".join(view["roles"])
        rows.append([_title(view), view["state"], view["enrolled"], roles])
    output.table(["Trial", "State", "Enrolled", "Your roles"], rows)


def show_pauses(view: Json) -> None:
    for pause in view["pauses"]:
        output.say(_describe_pause(pause))
    if not view["pauses"]:
        output.say("Nothing is paused.")


def show_reference_set(view: Json) -> None:
    output.say(f"Enrollment is closed. Sealed a reference set of {view['replicates']:,} runs.")
    if summary := view.get("summary"):
        chances = f"{summary['lowest_chance']:.3f} to {summary['highest_chance']:.3f}"
        facts = [("Digest", view["digest"]), ("Mean imbalance M", summary["mean_distance"])]
        if summary["fallback_rate"]:
            facts.append(("Cohorts at their cap", f"{summary['fallback_rate']:.1%}"))
        if "chances" not in summary:
            facts.append(("Chance of the first arm", chances))
        output.facts(facts)
        if "chances" in summary:
            output.say()
            show_chances(summary["chances"])
    output.warn(view["warnings"])


def show_stored_outcomes(view: Json) -> None:
    output.say(f"Stored {view['stored']:,} new or amended values.\n")
    rows = [[count["outcome"], count["recorded"], count["missing"]] for count in view["outcomes"]]
    output.table(["Outcome", "Recorded", "Missing"], rows)


def describe_cut_rule(rule: Json | None) -> str:
    """Say when the waiting list is made into a cohort."""
    if not rule:
        return "never: the design has no waiting list"
    conditions = [text.format(**rule) for key, text in _CUT_CONDITIONS.items() if rule.get(key)]
    return ", or ".join(conditions)


def _enrollment_facts(view: Json) -> list[tuple[str, Any]]:
    design = view["design"]
    planned_sizes = design["planned_cohorts"]
    is_paused = view["paused"] or view["restored"]
    facts: list[tuple[str, Any]] = [
        ("Trial", _title(view)),
        ("State", "paused" if is_paused else view["state"]),
    ]
    if "lost_cohorts" in view:
        facts.append(("Lost cohorts", _shortened(view["lost_cohorts"])))
    facts.append(("Design version", view["design_version"]))
    facts.append(("Edition", design.get("edition", 1)))
    facts.append(("Enrolled", f"{view['enrolled']:,} of {sum(planned_sizes):,} planned"))
    facts.append(("Cohorts", f"{view['cohorts']:,} of {len(planned_sizes):,} planned"))
    if design.get("ceiling"):
        facts.append(("Ceiling", design["ceiling"]))
    if design.get("waiting_list"):
        facts.append(("Waiting", view["waiting"]))
        facts.append(("The list is cut", describe_cut_rule(design["waiting_list"])))
    return facts


def _allocation_facts(view: Json) -> list[tuple[str, Any]]:
    arms = [f"{arm['name']} {arm['weight']:g}" for arm in view["design"]["arms"]]
    plan = view["plan"]
    balance = view["design"]["balance"]
    described = arm_facts(view["design"], view.get("closed_from"))
    facts: list[tuple[str, Any]] = [*described] or [("Arms", " : ".join(arms))]
    facts.append(("Method", balance["method"]))
    for key, name in _METHOD_KEYS.items():
        value = balance.get(key)
        if value:
            facts.append((name, _shortened(value) if isinstance(value, list) else value))
    if max(plan["budgets"]) > 1:
        facts.append(("Draws budgeted", _shortened(plan["budgets"])))
    facts.append(("Expected imbalance M", plan["expected_distance"]))
    if "concealed" in view:
        facts.append(("Concealed until the close", ", ".join(view["concealed"])))
    return facts


def _access_facts(view: Json) -> list[tuple[str, Any]]:
    is_blinded = view["design"]["blinded"]
    facts = [("Blinded", is_blinded)]
    if is_blinded:
        facts.append(("Emergency unblindings", view["emergencies"]))
    facts.append(("Your roles", ", ".join(view["roles"])))
    if "sites" in view:
        facts.append(("Your sites", ", ".join(view["sites"])))
    facts.append(("Seed's commitment", view["seed_commitment"]))
    if "seed" in view:
        facts.append(("Seed", view["seed"]))
    return facts


def _title(view: Json) -> str:
    if view["practice"]:
        return f"{view['name']} (PRACTICE: for training only)"
    return str(view["name"])


def _describe_pause(pause: Json) -> str:
    where = f"at {pause['site']}" if "site" in pause else "in the whole trial"
    since = f"since {moment(pause['paused_at'])}, by {pause['paused_by']}"
    return f"Enrollment is paused {where} {since}: {pause['reason']}"


def _shortened(numbers: Sequence[int]) -> str:
    texts = [str(number) for number in numbers]
    if len(texts) > 10:
        texts = [*texts[:4], "...", *texts[-5:]]
    return ", ".join(texts)
