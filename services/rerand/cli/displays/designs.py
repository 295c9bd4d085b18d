"""Shows a design that was checked, and what a design does with its covariates."""

from rerand.cli import output
from rerand.cli.displays.values import Json


def show_checked_design(view: Json) -> None:
    design = view["design"]
    sizes = design["planned_cohorts"]
    facts = [
        ("Edition", design.get("edition", 1)),
        ("Planned subjects", sum(sizes)),
        ("Planned cohorts", len(sizes)),
        ("Method", design["balance"]["method"]),
        ("Covariates", ", ".join(each["name"] for each in design["covariates"])),
    ]
    if strata := design["balance"]["strata"]:
        facts.append(("Strata", ", ".join(strata)))
    facts += covariate_facts(design)
    for spec in view["analyses"]:
        facts.append((f"Test of {spec['outcome']}", f"{spec['statistic']}, {spec['alternative']}"))
    output.say(f"The design of {design['name']} is valid.")
    output.facts(facts)
    output.warn(view["warnings"])


def covariate_facts(design: Json) -> list[tuple[str, str]]:
    """Nothing, unless some covariate is not balanced or some outcome has an `adjust_for`."""
    facts = []
    unbalanced = [each["name"] for each in design["covariates"] if each.get("balance") is False]
    if unbalanced:
        facts.append(("Collected, but not balanced", ", ".join(unbalanced)))
    for outcome in design["outcomes"]:
        if outcome.get("adjust_for") is not None:
            names = dict.fromkeys([*outcome["adjust_for"], *design["balance"]["strata"]])
            facts.append((f"{outcome['name']} is adjusted for", ", ".join(names) or "nothing"))
    return facts
