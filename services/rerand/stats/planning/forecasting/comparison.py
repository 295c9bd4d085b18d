"""A design beside complete randomization, stratified blocks and minimization, in seconds.

`contest` computes one batch, and `standings` puts the batches together. This package imports
`sizing`, so whatever joins the formulas to a comparison belongs above both.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from rerand.stats.design import Design
from rerand.stats.design.editions import NEWEST
from rerand.stats.planning.forecasting.contest import Contest, ContestTally, run_contest
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.rivals import RIVALS
from rerand.stats.planning.forecasting.scenario import PLANNED, Study
from rerand.stats.planning.forecasting.standings import RivalComparison, standings
from rerand.stats.planning.forecasting.verdict import verdict
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.pilot import Pilot


def compare(design: Design, pilot: Pilot | None = None, **arguments: Any) -> RivalComparison:
    """Simulate a design and its three rivals, each under its own randomization test.

    The design is allocated by the real engine, and tested by its own statistic and number of
    replicates. The rivals allocate on arrival, as `rivals` describes. Each adjusts for every
    covariate, by the statistic that does best for it on separate trials. All meet the same
    subjects and outcomes. By default there are 7,200 trials on 10 sets of subjects, which gives a
    power a standard error of about half a point.

    Parameters
    ----------
    design : Design
        `design_of_counts` makes one from counts alone.
    pilot : Pilot, optional
        Its rows are resampled. By default the covariates are synthetic.
    effects : sequence of float
        Further effects, for each design's `powers`. They reuse the allocations, so they are cheap.
    others : mapping of str to Design, optional
        More designs by name, with the same covariates and arms. Each has its own test.
    only : collection of str, optional
        The names to simulate, among "As planned", the others and the rivals. A design's figures do
        not depend on which others are simulated. The rivals are by far the quickest.
    guesses : bool, default True
        Without the designs' predictability, their allocation takes half the time.
    remedies : bool, default True
        Whether to simulate larger cohorts and an adjusted test too, where they might gain more,
        so that the verdict can give their figures. With `only`, there are none.
    levels : bool, default True
        With more than two arms, whether to simulate the tests with no effect too.
    **scenario
        As for `forecast`: `effect`, with `sd`, `risk` or `event_rate`, and `r2`, `dropout`,
        `alpha`, `alternative`, `n`, `cohort_size`, `statistic`, `batches`, `seed` and so on.

    Returns
    -------
    RivalComparison
        Its `designs` are the planned one, the others, and then the rivals. Unless `only`
        is given, its `verdict` says in sentences what the design gains and what would gain more.

    Raises
    ------
    ValueError
        Naming each parameter that is impossible, or `n` if the trial is too large to compare.
    """
    contest = contest_of(design, pilot, **arguments)
    Population(contest.study, 0).check()
    batches = range(contest.study.scenario.batches)
    return conclude(contest, [run_contest(contest, batch) for batch in batches])


def compare_sizes(
    design: Design, sizes: Sequence[int], pilot: Pilot | None = None, **arguments: Any
) -> list[RivalComparison]:
    """`compare` at each of these numbers of subjects, without predictability or remedies."""
    arguments = {"guesses": False, "remedies": False, "levels": False} | arguments
    return [compare(design, pilot, n=size, **arguments) for size in sizes]


def contest_of(
    design: Design,
    pilot: Pilot | None = None,
    *,
    effects: Sequence[float] = (),
    others: Mapping[str, Design] | None = None,
    only: Collection[str] | None = None,
    guesses: bool = True,
    remedies: bool = True,
    levels: bool = True,
    **scenario: Any,
) -> Contest:
    """Check the arguments of `compare`. `cost.of_contest` then gives the time of each batch."""
    study = Study.of(design, pilot, others, **(scenario | {"compare": False}))
    if RIVALS.keys() & study.designs.keys():
        raise refusal("others", "A design cannot have the name of a rival")
    for effect in effects:
        study.check_effect(effect)

    contest = Contest.of(study, list(study.designs), remedies=remedies and only is None)
    contest = replace(
        contest,
        names=tuple(name for name in contest.names if only is None or name in only),
        guessed=contest.guessed if guesses else (),
        further_effects=tuple(effects),
        finds_levels=contest.finds_levels and levels,
    )
    if study.subjects > contest.most_subjects:
        raise refusal("n", f"A comparison is limited to {contest.most_subjects:,} subjects")
    return contest


def conclude(contest: Contest, tallies: Sequence[ContestTally]) -> RivalComparison:
    """The comparison from every batch's tally, with a verdict if it has all the rivals."""
    comparison = standings(contest, tallies)
    if {PLANNED, *RIVALS} <= set(contest.names):
        comparison.verdict = verdict(comparison)
    return comparison


def design_of_counts(
    cohorts: Sequence[int],
    covariates: int,
    *,
    share: float = 0.5,
    ratio: Sequence[float] | None = None,
    edition: int = NEWEST,
    **keys: Any,
) -> Design:
    """A design with cohorts of these sizes and this many continuous covariates.

    It has two arms, or one for each weight in `ratio`. `keys` are further keys of a design, such
    as ``balance={"budget": 1000}``.
    """
    first, both = Fraction(share).limit_denominator(1000).as_integer_ratio()
    weights = {"first": first, "second": both - first}
    arms: list[dict[str, Any]] = [{"name": name, "weight": part} for name, part in weights.items()]
    if ratio:
        arms = [{"name": f"arm {j}", "weight": part} for j, part in enumerate(ratio, 1)]
    names = [f"x{number}" for number in range(1, covariates + 1)]
    counted = {
        "name": "plan",
        "edition": edition,
        "arms": arms,
        "planned_cohorts": list(cohorts),
        "covariates": [{"name": name, "type": "continuous"} for name in names],
    }
    return Design.model_validate(counted | keys)
