"""The worst cases and the tipping point of each comparison between two arms.

Only the missing outcomes of those two arms depart from the prediction. The other comparisons'
conclusions are held as they are, so that this one is judged at a single level.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rerand.stats.design import Contrast
from rerand.stats.design.arms import ContrastKeys
from rerand.stats.inference.comparisons.testing import OutcomeTests
from rerand.stats.inference.inversion import rejects
from rerand.stats.inference.many_arms import ContrastResult, simultaneous_level
from rerand.stats.inference.sample import checked_sample
from rerand.stats.inference.tipping.missing import with_worst_case
from rerand.stats.inference.tipping.model import PrimaryTest
from rerand.stats.inference.tipping.search import missing_counts, tipping_point
from rerand.stats.inference.trial_data import TrialData, null_effect

Json = dict[str, Any]


def missing_outcomes(
    tests: OutcomeTests, contrast: Contrast, entries: Mapping[Contrast, Json]
) -> Json:
    """What a comparison's entry gains. It is nothing for more than two arms, or if none is missing.

    `entries` has the other figures of every comparison.
    """
    if len(contrast.arms) != 2:
        return {}
    result = tests.results[contrast]
    pair = _of_pair(tests.data, contrast)
    test = _as_two_arms(pair, tests, result)
    if not any(missing_counts(pair, tests.spec, test.sample)):
        return {}

    level = _deciding_level(tests, contrast, entries)
    gained: Json = {}
    if tests.outcome.type == "binary":
        cases = [_worst_case(tests, contrast, arm, level) for arm in reversed(contrast.arms)]
        if None in cases:
            return {}
        gained["worst_cases"] = cases

    at_that_level = {"interval": result.confidence_interval(level)}
    spec = tests.spec.model_copy(update={"level": level})
    point = tipping_point(pair, spec, test, entries[contrast] | gained | at_that_level)
    assert point
    return gained | {"tipping_point": point | {"level": level}}


def _deciding_level(
    tests: OutcomeTests, contrast: Contrast, entries: Mapping[Contrast, Json]
) -> float:
    """The level at which a comparison's own test gives the conclusion that allows for them all."""
    level = float(tests.spec.level or 0)
    if tests.spec.margin and tests.outcome.type != "continuous":
        return simultaneous_level(list(tests.results.values()), level)

    # The step-down has set aside the others that it rejects.
    result = tests.results[contrast]
    accepted = {
        each: its_result
        for each, its_result in tests.results.items()
        if not rejects(entries[each]["adjusted_p_value"], level)
    }
    remaining = accepted | {contrast: result}
    deciding = simultaneous_level(list(remaining.values()), level)

    # The step-down also breaks ties between runs, which a level cannot.
    is_rejected = contrast not in accepted
    if rejects(result.pvalue, deciding) == is_rejected:
        return deciding
    half_a_run = 0.5 / (1 + len(result.null_distribution))
    if is_rejected:
        return 1 - result.pvalue - half_a_run
    return 1 - result.pvalue + half_a_run


def _of_pair(data: TrialData, contrast: Contrast) -> TrialData:
    """The subjects whom a pair is compared on, as if they were a trial of two arms."""
    _, second = contrast.arms
    is_kept = np.isin(data.arms, contrast.arms)
    is_kept[data.concurrent(contrast.arms) :] = False
    new_numbers = is_kept.cumsum() - 1
    has_kept_owner = is_kept[data.owners]
    return replace(
        data,
        arms=np.equal(data.arms[is_kept], second).astype(np.int8),
        coded=data.coded[is_kept],
        groups=data.groups[is_kept],
        withdrawn=data.withdrawn[is_kept],
        owners=new_numbers[data.owners[has_kept_owner]],
        records={column: values[has_kept_owner] for column, values in data.records.items()},
        periods=(),
    )


def _as_two_arms(pair: TrialData, tests: OutcomeTests, result: ContrastResult) -> PrimaryTest:
    """The comparison's own test, with a sample of only its two arms."""
    arguments = pair.arguments(tests.spec)
    only_run = [pair.assignment]
    sample = checked_sample(
        arguments["y"], pair.assignment, only_run, events=arguments.get("events")
    )
    return PrimaryTest.of(result, sample)


def _worst_case(
    tests: OutcomeTests, contrast: Contrast, arm_with_events: int, deciding_level: float
) -> Json | None:
    """The comparison, with its two arms' outcomes completed. None if it cannot then be fitted."""
    data = tests.data
    first, second = (data.design.arm_name(arm) for arm in contrast.arms)
    spec = tests.spec.model_copy(update={"contrasts": (ContrastKeys(arms=(first, second)),)})
    completed = with_worst_case(data, str(spec.outcome), contrast.arms, arm_with_events)
    try:
        (result,) = OutcomeTests(completed, tests.reference, spec).results.values()
    except ValueError:
        return None

    entry = next(result.each_interval(float(spec.level or 0)))
    figures = {"estimate": entry["estimate"], "interval": entry["interval"]}
    figures["p_value"] = result.pvalue
    if spec.margin:
        low, high = result.confidence_interval(deciding_level)
        figures["non_inferior"] = not low <= null_effect(tests.outcome, spec) <= high
    return figures
