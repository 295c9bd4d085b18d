"""The error rates and the bias of an analysis after an arm closes, when outcomes drift."""

from dataclasses import replace

import numpy as np

from rerand.stats import Design, step_down
from rerand.stats.design import AnalysisSpec
from rerand.stats.design.periods import periods_of
from rerand.stats.inference.comparisons.testing import OutcomeTests
from rerand.stats.inference.trial_data import TrialData
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.simulation import replay_into
from tests.support import designs

SIZES = (72, 72)
SUBJECTS = sum(SIZES)
TRIALS = 2000
REPLICATES = 199
DRIFT = 2
CASES = [((1, 1, 1), "ancova"), ((1, 1, 2), "adjusted")]


def allocate(weights):
    """The data of a trial whose first arm closes after the first cohort, and many runs of it."""
    keys = designs.mapping("pooled", SIZES, weights=weights, budget=60, edition=2)
    versions = [Design.model_validate(each) for each in (keys, designs.with_closed(keys, 0))]
    cohorts = []
    for design, cohort in zip(versions, designs.cohorts(SIZES), strict=True):
        cohorts += designs.coded(design, [cohort])
    runs = Reference.empty(SUBJECTS, TRIALS + REPLICATES, len(weights))
    replay_into(runs, cohorts, bytes(32), range(len(runs)), algorithm=1)

    everyone = np.arange(SUBJECTS)
    data = TrialData(
        versions[-1],
        len(SIZES),
        arms=runs.arms()[0],
        coded=np.vstack([cohort.coded for cohort in cohorts]),
        groups=np.zeros_like(everyone),
        withdrawn=np.zeros(SUBJECTS, bool),
        owners=everyone,
        records={},
        periods=periods_of(versions, SIZES),
    )
    return data, runs


def measure(data, runs, statistic, effect):
    """Each run is a trial, with the following ones as its reference set."""
    random = np.random.default_rng(effect)
    spec = data.design.settle(AnalysisSpec(statistic=statistic))
    expected = data.coded[:, :2].mean(axis=1) + DRIFT * (np.arange(SUBJECTS) >= SIZES[0])
    rows = []
    for number, arms in enumerate(runs.arms()[:TRIALS]):
        scores = expected + effect * (arms == 0) + random.normal(size=SUBJECTS)
        reference = runs.part(slice(number + 1, number + 1 + REPLICATES))
        tests = OutcomeTests(replace(data, arms=arms, records={"score": scores}), reference, spec)
        closed, still_open = tests.results.values()
        adjusted = step_down([closed, still_open])
        of_true_nulls = adjusted[1:] if effect else adjusted
        rejections = [tests.alike().pvalue <= 0.05, min(of_true_nulls) <= 0.05]
        rows.append([*rejections, closed.estimate - effect, still_open.estimate])
    return np.mean(rows, axis=0)


def main():
    print("| Ratio | Statistic | Closed arm's effect | All alike, % | Any false claim, % | Bias |")
    for weights, statistic in CASES:
        data, runs = allocate(weights)
        ratio = ":".join(map(str, weights))
        for effect in (0, 1):
            alike, false_claims, closed_bias, open_bias = measure(data, runs, statistic, effect)
            print(
                f"| {ratio} | `{statistic}` | {effect} | {100 * alike:.1f} "
                f"| {100 * false_claims:.1f} | {closed_bias:.3f}; {open_bias:.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
