"""Whether a design's way of balancing makes sense with the rest of it.

Each function yields a message for every problem that it finds.
"""

from collections.abc import Iterator, Sequence

from rerand import limits
from rerand.stats.design import blind_floor
from rerand.stats.design.allowances import swap_allowance
from rerand.stats.design.guard import guard_for, keeps_allocations
from rerand.stats.design.keys import DesignKeys

MOST_BOUNDS = 40
"""Of covariates with a bound on each. Their threshold costs the cube of this, in every run."""

_BALANCE_OPTIONS = (
    "stratum_weights",
    "tier_weights",
    "tier_r2",
    "rerandomize",
    "q",
    "block_sizes",
    "max_imbalance",
)
_COVARIATE_OPTIONS = ("tier", "weight")


def problems(design: DesignKeys) -> Iterator[str]:
    yield from _strata_problems(design)
    yield from _unused_options(design)
    yield from _rule_problems(design)
    match design.balance.distance:
        case "pooled":
            yield from _tier_problems(design)
        case "per-cohort":
            yield from _per_cohort_problems(design)
        case "per-stratum":
            yield from _per_stratum_problems(design)
    yield from _method_problems(design)
    if "block_sizes" in design.method.options:
        yield from _block_problems(design)
    if design.method.minimizes:
        yield from _minimization_problems(design)


def budget_problems(design: DesignKeys) -> Iterator[str]:
    if not design.has_budget:
        return
    balance = design.balance
    sizes = design.planned_cohorts
    if isinstance(balance.schedule, str):
        if balance.budget < 2 * len(sizes):
            yield f"balance.budget: must be at least {2 * len(sizes)}, two for each planned cohort"
    elif len(balance.schedule) != len(sizes):
        yield f"balance.schedule: list one budget for each of the {len(sizes)} planned cohorts"
    else:
        yield from _listed_schedule_problems(design, balance.schedule)


def _listed_schedule_problems(design: DesignKeys, schedule: Sequence[int]) -> Iterator[str]:
    sizes = design.planned_cohorts
    guard = guard_for(design, sizes)
    if max(schedule) <= guard.least_share or keeps_allocations(design, schedule, sizes):
        return
    if guard.allocations == design.balance.min_allocations:
        too_few = f"min_allocations = {guard.allocations} possible allocations"
    else:
        too_few = f"the {guard.allocations} possible allocations that a trial of this size keeps"
    yield (
        f"balance.schedule: leaves fewer than {too_few}, too few for the test to find an effect. "
        "Lower the budgets"
    )


def _strata_problems(design: DesignKeys) -> Iterator[str]:
    unused = {covariate.name: covariate for covariate in design.covariates}
    for name in design.balance.strata:
        covariate = unused.pop(name, None)  # so that a name cannot be listed twice
        if covariate is None or covariate.type != "categorical" or covariate.missing != "refuse":
            yield f"balance.strata: {name} must be a categorical covariate that is never missing"
        elif covariate.is_unbalanced:
            yield f"balance.strata: {name} has balance = false, but strata are balanced"
        elif covariate.tier or covariate.weight:
            yield f"balance.strata: {name} is balanced by its counts, so it takes no tier or weight"


def _unused_options(design: DesignKeys) -> Iterator[str]:
    """An option that neither the method nor the distance reads would be silently ignored."""
    balance = design.balance
    used = {*design.method.options, *design.distance.options}
    chosen = f"the method {balance.method} with the distance {balance.distance}"
    for key in _BALANCE_OPTIONS:
        is_set = getattr(balance, key) is not None
        if is_set and key not in used:
            yield f"balance.{key}: has no meaning for {chosen}"
    for key in _COVARIATE_OPTIONS:
        is_set = any(getattr(covariate, key) for covariate in design.covariates)
        if is_set and key not in used:
            yield f"covariates: a {key} has no meaning for {chosen}"


def _rule_problems(design: DesignKeys) -> Iterator[str]:
    balance = design.balance
    if balance.rule != "intersection":
        return
    if not design.has_threshold:
        yield f"balance.rule: the method {balance.method} has no thresholds to intersect"
    if not design.distance.several_scores:
        yield f"balance.rule: the distance {balance.distance} has only one score"
    if design.distance.common_bound and design.width > MOST_BOUNDS:
        yield f"covariates: a bound on each is limited to {MOST_BOUNDS} coded covariates"


def _tier_problems(design: DesignKeys) -> Iterator[str]:
    balance = design.balance
    tiers = {covariate.tier for covariate in design.balanced}
    weights = balance.tier_weights or balance.tier_r2 or ()
    needs_weights = bool(weights) or balance.rule == "unified"
    if tiers <= {None}:
        if weights or balance.rule == "intersection":
            yield "covariates: give each a tier, or there is nothing to weigh or intersect"
    elif tiers != set(range(1, len(tiers) + 1)):
        yield "covariates: give each a tier, numbered from 1 with no gap"
    elif balance.tier_weights and balance.tier_r2:
        yield "balance: give tier_weights or tier_r2, not both"
    elif needs_weights and len(weights) != len(tiers):
        yield f"balance: tier_weights or tier_r2 must list each of the {len(tiers)} tiers"
    elif sum(balance.tier_r2 or ()) >= 1:
        yield "balance.tier_r2: each is what its tier adds, so their sum must be below 1"


def _per_cohort_problems(design: DesignKeys) -> Iterator[str]:
    if design.balance.strata:
        yield "balance.distance: per-cohort centres within cohorts, so it cannot within strata"
    if max(design.planned_cohorts) == 1:
        yield "balance.distance: a cohort of one has no covariance for per-cohort to use"


def _per_stratum_problems(design: DesignKeys) -> Iterator[str]:
    stratified = design.stratified
    weights = design.balance.stratum_weights
    if not stratified:
        yield "balance.distance: per-stratum needs strata"
    elif design.most_strata * design.width > limits.CODED_COVARIATES:
        yield f"balance.distance: strata × coded covariates is limited to {limits.CODED_COVARIATES}"
    elif weights:
        unknown_levels = set(weights) - set(stratified[0].levels or ())
        if len(stratified) > 1 or unknown_levels:
            yield "balance.stratum_weights: its keys must be levels of the only strata covariate"


def _method_problems(design: DesignKeys) -> Iterator[str]:
    name = design.balance.method
    largest = max(design.planned_cohorts)
    if design.method.balances and not design.balanced_or_stratified:
        yield (
            f"covariates: all have balance = false, so the method {name} has nothing to balance. "
            "Balance on one, or choose a method that needs none, such as complete"
        )
    if design.method.two_arms_only and len(design.arms) > 2:
        yield (
            f"arms: the method {name} moves subjects between two arms, so it cannot take "
            f'{len(design.arms)}. The method "rerandomization" balances any number'
        )
        return
    if not design.has_equal_arms and not design.method.takes_unequal_arms:
        yield f"arms: the method {name} needs equal arms"
    if design.balance.strata and not design.method.takes_strata:
        yield f"balance.strata: the method {name} does not allocate within strata"
    if design.method.needs_slots and sum(design.ratio) > limits.SLOTS:
        yield (
            f"arms: the method {name} needs weights that reduce to whole numbers with a sum of at "
            f"most {limits.SLOTS}, such as 2:1 or 3:2. The method blocks takes other ratios"
        )
    if design.method.makes_pairs:
        if not design.has_equal_arms:
            yield f"arms: the method {name} splits pairs, so it needs equal arms"
        if largest == 1:
            yield "planned_cohorts: pairs are made within a cohort, which needs two or more"
    if design.method.swaps:
        allowance = swap_allowance(largest, design.share, design.possible_allocations(largest))
        least_size = blind_floor.least_size_to_swap(design)
        if blind_floor.applies(design) and largest < least_size:
            yield (
                f"planned_cohorts: in a blinded trial with these covariates, {name} needs cohorts "
                f"of {least_size:,} or more, or one known arm would give others away. Plan larger "
                'cohorts, or use the method "rerandomization"'
            )
        elif allowance.cap == 1:
            yield f"planned_cohorts: too small for {name}, which would make arms certain"


def _block_problems(design: DesignKeys) -> Iterator[str]:
    smallest_block = sum(design.ratio)
    sizes = design.block_sizes
    if smallest_block > limits.BLOCK_SIZE:
        yield (
            f"arms: no block of up to {limits.BLOCK_SIZE:,} subjects holds this ratio exactly. "
            "Give the weights as small whole numbers, such as 2 and 1"
        )
    elif any(size % smallest_block for size in sizes):
        ratio = ":".join(str(part) for part in design.ratio)
        yield f"balance.block_sizes: each must be a multiple of {smallest_block}, to hold {ratio}"
    if len(set(sizes)) < len(sizes):
        yield "balance.block_sizes: list each size once"


def _minimization_problems(design: DesignKeys) -> Iterator[str]:
    if not design.balanced:
        yield "covariates: minimization needs one to balance that is not among the strata"
    for covariate in design.balanced:
        if not covariate.levels and not covariate.cuts:
            yield (
                f"covariates: {covariate.name} is continuous, so minimization needs its cuts, "
                "such as cuts = [50, 65]"
            )
