"""From a request such as "add this site" to the complete design that results.

Each `_apply` function changes the new design's JSON in place, and returns the faults that it found.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from rerand.faults import Fault, InputError, validated
from rerand.features.amendments.schemas import AmendmentIn
from rerand.stats.design import Design
from rerand.stats.design.trial import even_cohorts
from rerand.text import fold

Json = dict[str, Any]

REFUSED = "The design cannot be amended in this way"


def amended(old: Design, asked: AmendmentIn, sizes: Sequence[int], spent: int) -> Design:
    """Apply the request's shortcuts to the design that it has, or else to the old design.

    `sizes` are those of the cohorts so far, and `spent` is the sum of their budgets.
    """
    base = asked.design or old
    new = base.as_json()
    faults = _apply_covariates(new, asked)
    faults += _apply_aliases(new, asked)
    faults += _apply_sites(new, base, asked)
    faults += _apply_closures(new, asked)
    if asked.site_ceilings:
        new["site_ceilings"] = _site_ceilings(new, base, asked)

    new["outcomes"] += [outcome.model_dump(exclude_none=True) for outcome in asked.add_outcomes]
    analyses = [analysis.model_dump(exclude_none=True) for analysis in asked.add_analyses]
    _extend(new["analysis"], "prespecified", analyses)
    if asked.waiting_list:
        new["waiting_list"] = asked.waiting_list.model_dump(exclude_none=True)
    if "ceiling" in asked.model_fields_set:
        new["ceiling"] = asked.ceiling

    faults += _apply_plan(new, asked, sizes)
    faults += _apply_budget(new, base, asked, len(sizes), spent)
    if faults:
        raise InputError(REFUSED, faults)
    return validated(Design, new, REFUSED)


def _apply_covariates(new: Json, asked: AmendmentIn) -> list[Fault]:
    """Add levels and their aliases, and set ranges."""
    by_name = {covariate["name"]: covariate for covariate in new["covariates"]}
    faults = []
    for shortcut in ("add_levels", "add_level_aliases", "ranges"):
        for name in getattr(asked, shortcut):
            if name not in by_name:
                cause = f"{name} is not among the design's covariates"
                faults.append(Fault(cause, column=shortcut))

    for name, covariate in by_name.items():
        _extend(covariate, "levels", asked.add_levels.get(name, ()))
        for level, aliases in asked.add_level_aliases.get(name, {}).items():
            level_aliases = covariate.setdefault("level_aliases", {})
            _extend(level_aliases, level, aliases)
        if name in asked.ranges:
            covariate.update(asked.ranges[name].model_dump(exclude_unset=True))
    return faults


def _apply_aliases(new: Json, asked: AmendmentIn) -> list[Fault]:
    """Add other names for columns."""
    # For each column, this gives the section and the key that hold its aliases.
    places = {
        new["id_column"]: (new, "id_aliases"),
        new.get("site_column"): (new, "site_aliases"),
    }
    for column in [*new["covariates"], *new["outcomes"]]:
        places[column["name"]] = (column, "aliases")

    faults = []
    for name, aliases in asked.add_aliases.items():
        if name in places:
            section, key = places[name]
            _extend(section, key, aliases)
        else:
            faults.append(Fault(f"{name} is not among the design's columns", column="add_aliases"))
    return faults


def _apply_sites(new: Json, base: Design, asked: AmendmentIn) -> list[Fault]:
    """Add sites where the design lists them: as a covariate's levels, or under `sites`."""
    if base.site_covariate:
        index = base.covariates.index(base.site_covariate)
        _extend(new["covariates"][index], "levels", asked.add_sites)
    elif base.sites:
        _extend(new, "sites", asked.add_sites)
    elif asked.add_sites:
        cause = "lets any site enroll already" if base.site_column else "has no site_column"
        return [Fault(f"The design {cause}", column="add_sites")]
    return []


def _apply_closures(new: Json, asked: AmendmentIn) -> list[Fault]:
    """Close arms. The design's own checks say which must stay open."""
    arms_by_name = {arm["name"]: arm for arm in new["arms"]}
    faults = []
    for closure in asked.close_arms:
        arm = arms_by_name.get(closure.arm)
        if arm is None:
            cause = f"{closure.arm} is not an arm. The arms are: {', '.join(arms_by_name)}"
            faults.append(Fault(cause, column="close_arms"))
        elif arm.get("closed"):
            faults.append(Fault(f"{closure.arm} is closed already", column="close_arms"))
        else:
            arm["closed"] = True
            arm["closed_on_outcomes"] = closure.on_outcomes
    return faults


def _site_ceilings(new: Json, base: Design, asked: AmendmentIn) -> dict[str, int] | None:
    """Merge the requested ceilings with the design's, spelling each site as the design does."""
    ceilings = dict(new.get("site_ceilings", {}))
    known_sites = base.known_sites or ()
    spellings = {fold(site): site for site in [*ceilings, *known_sites, *asked.add_sites]}
    for site, ceiling in asked.site_ceilings.items():
        spelled = spellings.get(fold(site), site)
        ceilings[spelled] = ceiling
    # A null takes a site's ceiling away.
    remaining = {site: ceiling for site, ceiling in ceilings.items() if ceiling}
    return remaining or None


def _apply_plan(new: Json, asked: AmendmentIn, sizes: Sequence[int]) -> list[Fault]:
    """Replace the plan with the cohorts as they really came, followed by even ones."""
    if not asked.planned_size and not asked.cohort_size:
        return []
    rule = new.get("waiting_list", {})
    if asked.cohort_size and "cohort_size" in rule and not asked.waiting_list:
        rule["cohort_size"] = asked.cohort_size

    old_plan = new["planned_cohorts"]
    cohort_size = asked.cohort_size or rule.get("cohort_size") or _most_common(old_plan)
    planned_size = asked.planned_size or sum(old_plan)
    enrolled = sum(sizes)
    if planned_size <= enrolled:
        cause = f"Must be more than the {enrolled:,} already enrolled"
        return [Fault(cause, column="planned_size")]
    try:
        new["planned_cohorts"] = [*sizes, *even_cohorts(planned_size - enrolled, cohort_size)]
    except ValueError as error:
        return [Fault(str(error), column="planned_size")]
    return []


def _apply_budget(
    new: Json, base: Design, asked: AmendmentIn, cohorts_done: int, spent: int
) -> list[Fault]:
    """Set the total budget so that the requested number of draws remains."""
    if asked.remaining_budget is None:
        return []
    cohorts_left = len(new["planned_cohorts"]) - cohorts_done
    if not base.has_budget:
        cause = f"The method {base.balance.method} has no budget"
    elif not isinstance(base.balance.schedule, str):
        cause = "The design lists each cohort's budget. Amend balance.schedule"
    elif cohorts_left < 1:
        cause = "All planned cohorts have come. Give a new planned_size too"
    elif asked.remaining_budget < 2 * cohorts_left:
        cause = f"Must be at least {2 * cohorts_left:,}, two for each cohort to come"
    else:
        # A design must have two draws for each cohort, though a cohort of one spends only one.
        least_allowed = 2 * (cohorts_done + cohorts_left)
        new["balance"]["budget"] = max(spent + asked.remaining_budget, least_allowed)
        return []
    return [Fault(cause, column="remaining_budget")]


def _extend(section: Json, key: str, more: Sequence[Any]) -> None:
    """Append to the list under `key`. With nothing to append, an absent key stays absent."""
    if more:
        section[key] = [*section.get(key, ()), *more]


def _most_common(sizes: Sequence[int]) -> int:
    size, _ = Counter(sizes).most_common(1)[0]
    return size
