"""What a design can be expected to give before anyone is enrolled, with warnings for its author."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from scipy.special import chndtr

from rerand.stats.allocation import budgets, thresholds
from rerand.stats.design import Design
from rerand.stats.design.periods import Period
from rerand.stats.planning.plan_warnings import plan_warnings

_Chances = tuple[Fraction, ...]


@dataclass(frozen=True)
class Plan:
    """The result of `plan`: each cohort's draws, and the balance that they buy.

    Attributes
    ----------
    budgets : list of int
        s_k, the expected number of draws for each planned cohort.
    caps : list of int
        The most draws for each cohort. At its cap, a cohort takes the best draw so far.
    expected_distance : float or None
        E(M_K), the expected final imbalance, for large cohorts. It is None for the designs that
        only `forecast` can tell about.
    warnings : list of str
        What the design's author should know.

    Notes
    -----
    With p coded covariates, J slots and no balancing, E(M_K) is p·(J − 1). The slots are the arms,
    unless unequal arms are made of equal slots: 2:1 then has three. If the covariates explain a
    share R² of the outcome's variance, balance lowers the variance of the difference between any
    two arms' means by the share::

        (1 − ν)·R²,    ν = E(M_K) / (p·(J − 1))

    For two slots, that follows from Theorems 1 and 2 of [1]_.

    References
    ----------
    .. [1] Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.

    Examples
    --------
    Small cohorts cannot use a large budget, since they must stay unpredictable.

    >>> from rerand.stats import Design, plan
    >>> design = Design(
    ...     name="example",
    ...     edition=2,
    ...     arms=[{"name": "drug"}, {"name": "placebo"}],
    ...     planned_cohorts=[6] * 10,
    ...     covariates=[{"name": "age", "type": "continuous"}],
    ...     balance={"budget": 2000},
    ... )
    >>> planned = plan(design)
    >>> sum(planned.budgets) < 2000
    True
    >>> planned.warnings[0].startswith("The budget is lowered from 2,000")
    True
    """

    budgets: list[int]
    caps: list[int]
    expected_distance: float | None
    warnings: list[str]


@lru_cache(maxsize=64)
def plan(design: Design) -> Plan:
    """Split the budget of draws over the planned cohorts, and find the balance that it buys.

    Parameters
    ----------
    design : Design
        The trial's design. Its cohorts are taken to come as planned.

    Returns
    -------
    Plan
        Each cohort's budget and cap, the expected final imbalance, and any warnings.

    See Also
    --------
    forecast : Simulates the same, for any design and on pilot data.

    Notes
    -----
    Cohort k has n_k subjects and the budget s_k, and N_k subjects are enrolled through it. With p
    coded covariates, Lemma 1 of [1]_ says that a draw has::

        M_k = (n_k/N_k)·X,    X ~ χ²_p(λ),    λ = (N_{k−1}/n_k)·M_{k−1}

    With J slots, X has p·(J − 1) degrees of freedom. The draw is accepted if X is below its 1/s_k
    quantile. The expected distance is the mean of the accepted M_k, taken cohort by cohort. The
    budgets are those that the service would use, after its guards for small cohorts and small
    trials.

    References
    ----------
    .. [1] Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.

    Examples
    --------
    Most of the budget goes to the last cohort. Without balancing, the distance would be 3.

    >>> from rerand.stats import Design, plan
    >>> design = Design(
    ...     name="example",
    ...     edition=2,
    ...     arms=[{"name": "drug"}, {"name": "placebo"}],
    ...     planned_cohorts=[40, 40, 40],
    ...     covariates=[{"name": name, "type": "continuous"} for name in ("age", "bmi", "pulse")],
    ...     balance={"budget": 1000},
    ... )
    >>> planned = plan(design)
    >>> planned.budgets
    [10, 40, 950]
    >>> round(planned.expected_distance, 3)
    0.005
    """
    allowances = budgets.planned_allowances(design)
    cohort_budgets = [allowance.budget for allowance in allowances]
    return Plan(
        budgets=cohort_budgets,
        caps=[allowance.cap for allowance in allowances],
        expected_distance=expected_for(design, design.planned_cohorts, cohort_budgets),
        warnings=list(plan_warnings(design, cohort_budgets)),
    )


def follows_lemma_1(design: Design) -> bool:
    """Whether the design's distance has the χ² distribution that the formulas assume."""
    return design.is_mahalanobis or design.balance.distance == "per-cohort"


def unbalanced_distance(design: Design) -> int:
    """E(M) with no balancing. The expected distance over this is ν, for every contrast of arms."""
    return design.width * design.slot_freedom


def expected_for(
    design: Design,
    sizes: Sequence[int],
    cohort_budgets: Sequence[int],
    periods: Sequence[Period] = (),
) -> float | None:
    """E(M_K) after these cohorts, or None if only a simulation can tell it for this design.

    `periods` are those of the subjects so far, in case an arm has closed since some came.
    M is then among the open slots, which the earlier cohorts have balanced like any others.
    """
    draws_by_lemma_1 = design.balance.method == "rerandomization" or not design.method.balances
    if not draws_by_lemma_1 or not follows_lemma_1(design):
        return None

    so_far = _Imbalance(design.width, design.slot_freedom)
    chances = design.chances
    starting_at = {period.start: period.chances for period in periods}
    if periods:
        starting_at[periods[-1].stop] = design.chances

    enrolled = 0
    for size, budget in zip(sizes, cohort_budgets, strict=True):
        if enrolled in starting_at:
            so_far = so_far.among(design, chances, starting_at[enrolled])
            chances = starting_at[enrolled]
        so_far = so_far.after_cohort(size, budget)
        enrolled += size
    return so_far.among(design, chances, design.chances).distance


def expected_distance(
    width: int, sizes: Sequence[int], cohort_budgets: Sequence[int], freedom: int = 1
) -> float:
    """E(M_K) under Lemma 1 of Zhou et al. `freedom` is the number of slots less one."""
    so_far = _Imbalance(width, freedom)
    for size, budget in zip(sizes, cohort_budgets, strict=True):
        so_far = so_far.after_cohort(size, budget)
    return so_far.distance


@dataclass(frozen=True)
class _Imbalance:
    """E(M_k), and what the next cohort needs to carry it on."""

    width: int
    freedom: int
    distance: float = 0.0
    enrolled: int = 0
    """The subjects in the open slots."""

    def after_cohort(self, size: int, budget: int) -> "_Imbalance":
        """It takes M_{k-1} at its mean, since E(M_k) is close to linear in it (Lemma 3).

        For X ~ χ²_r(λ), E(X; X < q) = r·F_{r+2}(q) + λ·F_{r+4}(q).
        """
        total = self.enrolled + size
        rank = min(self.width, total - 1)
        degrees = rank * min(self.freedom, total - 1)
        shift = self.enrolled / size * self.distance
        if rank in (0, total - 1):  # Then every allocation has the same distance.
            distance = float(degrees)
        elif budget == 1:
            distance = size / total * (degrees + shift)
        else:
            (threshold,) = thresholds.lemma_1(degrees, size, self.enrolled, [self.distance], budget)
            q = float(threshold) * total / size
            partial_mean = degrees * chndtr(q, degrees + 2, shift)
            partial_mean += shift * chndtr(q, degrees + 4, shift)
            distance = float(size / total * budget * partial_mean)
        return replace(self, distance=distance, enrolled=total)

    def among(self, design: Design, old: _Chances, new: _Chances) -> "_Imbalance":
        """Among the slots that are open once the arms' chances change. They keep the same ν."""
        if old == new:
            return self
        freedom = sum(new[arm] > 0 for arm in design.slots) - 1
        kept_share = sum(before for before, after in zip(old, new, strict=True) if after)
        return replace(
            self,
            freedom=freedom,
            distance=self.distance * freedom / self.freedom,
            enrolled=round(self.enrolled * kept_share),
        )


def closing_warnings(
    design: Design,
    sizes: Sequence[int],
    cohort_budgets: Sequence[int],
    periods: Sequence[Period] = (),
) -> list[str]:
    """The balance lost by closing before the last planned cohort, which has most of the budget."""
    planned_count = len(design.planned_cohorts)
    closed_early = 0 < len(sizes) < planned_count
    if not closed_early or not design.has_budget:
        return []
    planned = plan(design)
    sentences = [
        f"The trial closed early, after {len(sizes)} of {planned_count} planned cohorts, with "
        f"{sum(cohort_budgets):,} of its {sum(planned.budgets):,} budgeted draws."
    ]
    expected = expected_for(design, sizes, cohort_budgets, periods)
    if expected is not None:
        still_to_come = slice(len(sizes), None)
        as_planned = planned.expected_distance
        if design.closed_arms:
            all_sizes = [*sizes, *design.planned_cohorts[still_to_come]]
            all_budgets = [*cohort_budgets, *planned.budgets[still_to_come]]
            as_planned = expected_for(design, all_sizes, all_budgets, periods)
        sentences.append(
            f"Its expected imbalance M is about {expected:.3g}, against {as_planned:.3g} as "
            f"planned and {unbalanced_distance(design)} with no balancing."
        )
    sentences.append("The test stays valid.")
    return [" ".join(sentences)]
