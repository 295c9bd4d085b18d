"""From "add this site" to the whole design that results."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rerand.faults import Fault, InputError, validated
from rerand.features.amendments.schemas import AmendmentIn
from rerand.stats.design import Design
from rerand.stats.design.trial import even_cohorts
from rerand.text import fold

Json = dict[str, Any]

REFUSED = "The design cannot be amended in this way"


def amended(old: Design, asked: AmendmentIn, sizes: Sequence[int], spent: int) -> Design:
    """`sizes` are those of the cohorts so far, and `spent` is the sum of their budgets."""
    base = asked.design or old
    new = base.as_json()
    faults = [*_covariates(new, asked), *_aliases(new, asked), *_sites(new, base, asked)]
    new["outcomes"] += [outcome.model_dump(exclude_none=True) for outcome in asked.add_outcomes]
    analyses = [question.model_dump(exclude_none=True) for question in asked.add_analyses]
    _extend(new["analysis"], "prespecified", analyses)
    if asked.waiting_list:
        new["waiting_list"] = asked.waiting_list.model_dump(exclude_none=True)
    if "ceiling" in asked.model_fields_set:
        new["ceiling"] = asked.ceiling
    faults += [*_plan(new, asked, sizes), *_budget(new, base, asked, len(sizes), spent)]
    if faults:
        raise InputError(REFUSED, faults)
    return validated(Design, new, REFUSED)


def _extend(section: Json, key: str, more: Iterable[Any]) -> None:
    if more := list(more):
        section[key] = [*section.get(key, ()), *more]


def _covariates(new: Json, asked: AmendmentIn) -> Iterator[Fault]:
    by_name = {covariate["name"]: covariate for covariate in new["covariates"]}
    for key in ("add_levels", "add_level_aliases", "ranges"):
        for name in [name for name in getattr(asked, key) if name not in by_name]:
            yield Fault(f"{name} is not among the design's covariates", column=key)
    for name, covariate in by_name.items():
        _extend(covariate, "levels", asked.add_levels.get(name, ()))
        for level, aliases in asked.add_level_aliases.get(name, {}).items():
            _extend(covariate.setdefault("level_aliases", {}), level, aliases)
        if name in asked.ranges:
            covariate |= asked.ranges[name].model_dump(exclude_unset=True)


def _aliases(new: Json, asked: AmendmentIn) -> Iterator[Fault]:
    columns = {new["id_column"]: (new, "id_aliases"), new.get("site_column"): (new, "site_aliases")}
    columns |= {c["name"]: (c, "aliases") for c in (*new["covariates"], *new["outcomes"])}
    for name, aliases in asked.add_aliases.items():
        if name in columns:
            _extend(*columns[name], aliases)
        else:
            yield Fault(f"{name} is not among the design's columns", column="add_aliases")


def _sites(new: Json, base: Design, asked: AmendmentIn) -> Iterator[Fault]:
    if base.site_covariate:
        place = base.covariates.index(base.site_covariate)
        _extend(new["covariates"][place], "levels", asked.add_sites)
    elif base.sites:
        _extend(new, "sites", asked.add_sites)
    elif asked.add_sites:
        cause = "lets any site enroll already" if base.site_column else "has no site_column"
        yield Fault(f"The design {cause}", column="add_sites")
    if asked.site_ceilings:
        ceilings = new.get("site_ceilings", {})
        known = {fold(s): s for s in (*ceilings, *(base.known_sites or ()), *asked.add_sites)}
        ceilings |= {known.get(fold(site), site): n for site, n in asked.site_ceilings.items()}
        new["site_ceilings"] = {site: most for site, most in ceilings.items() if most} or None


def _plan(new: Json, asked: AmendmentIn, sizes: Sequence[int]) -> Iterator[Fault]:
    """The plan becomes the cohorts as they really came, and then even ones."""
    if not (asked.planned_size or asked.cohort_size):
        return
    planned, rule = new["planned_cohorts"], new.get("waiting_list", {})
    if asked.cohort_size and "cohort_size" in rule and not asked.waiting_list:
        rule["cohort_size"] = asked.cohort_size
    usual = asked.cohort_size or rule.get("cohort_size") or Counter(planned).most_common(1)[0][0]
    try:
        if (left := (asked.planned_size or sum(planned)) - sum(sizes)) < 1:
            raise ValueError(f"Must be more than the {sum(sizes):,} already enrolled")
        new["planned_cohorts"] = [*sizes, *even_cohorts(left, usual)]
    except ValueError as cause:
        yield Fault(str(cause), column="planned_size")


def _budget(new: Json, base: Design, asked: AmendmentIn, done: int, spent: int) -> Iterator[Fault]:
    if asked.remaining_budget is None:
        return
    left, key = len(new["planned_cohorts"]) - done, "remaining_budget"
    if not base.has_budget:
        yield Fault(f"The method {base.balance.method} has no budget", column=key)
    elif not isinstance(base.balance.schedule, str):
        yield Fault("The design lists each cohort's budget. Amend balance.schedule", column=key)
    elif left < 1:
        yield Fault("All planned cohorts have come. Give a new planned_size too", column=key)
    elif asked.remaining_budget < 2 * left:
        yield Fault(f"Must be at least {2 * left:,}, two for each cohort to come", column=key)
    else:
        # The design asks two for each cohort, though one of a single subject spends only one.
        new["balance"]["budget"] = max(spent + asked.remaining_budget, 2 * (done + left))
