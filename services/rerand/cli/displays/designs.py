"""Shows a design that was checked, and what a design does with its covariates."""

from rerand.cli import output
from rerand.cli.displays.values import Json


def show_checked_design(view: Json) -> None:
    design = view["design"]
    sizes = design["planned_cohorts"]
    facts = [
        ("Edition", design.get("edition", 1)),
        *arm_facts(design),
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


def arm_facts(design: Json, closed_from: Json | None = None) -> list[tuple[str, str]]:
    """Nothing for two arms, unless they are made of slots."""
    weights = [arm["weight"] for arm in design["arms"]]
    if len(weights) == 2 and weights[0] == weights[1]:
        return []  # This spares the usual trial the time that the import takes.

    from rerand.stats.design import Design, description

    facts = []
    for heading, lines in description.arm_facts(Design.model_validate(design), closed_from).items():
        first, *others = lines
        facts.append((heading, first))
        facts += [("", line) for line in others]
    return facts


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
