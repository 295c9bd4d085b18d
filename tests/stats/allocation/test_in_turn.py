"""Blocks, the big stick and minimization, against published shares and the textbook rules."""

import io
from collections import Counter
from fractions import Fraction
from itertools import product
from math import comb

import numpy as np
import pytest
from scipy.stats import chisquare

from rerand.stats import Design, predictability, randomization_test, rules, simulate
from rerand.stats.allocation import in_turn
from rerand.stats.allocation.coding import MISSING_LEVEL, CodedCohort, code_columns
from rerand.stats.allocation.in_turn import Turn
from rerand.stats.allocation.memory import Memory
from rerand.stats.allocation.protocol import method_of
from rerand.stats.design.arms import Arm
from rerand.stats.replay.engine import Engine
from tests.support import designs, textbook_methods
from tests.support.data import seed

COVARIATES = [
    {"name": "age", "type": "continuous", "cuts": [50, 65], "missing": "mean"},
    {"name": "sex", "type": "categorical", "levels": ["f", "m"], "missing": "mean"},
]
SUBJECTS = [(50, "f"), (49, "f"), (None, "m"), (64, "m"), (None, None), (55, "f")]
LEVELS = [(1, "f"), (0, "f"), (None, "m"), (1, "m"), (None, None), (1, "f")]


def design_of(method, ratio=(1, 1), weights=(), **balance):
    """The keys go in past the design's checks, so that one set of them serves every method."""
    covariates = [dict(covariate) for covariate in COVARIATES]
    for covariate, weight in zip(covariates, weights, strict=False):
        covariate["weight"] = weight
    design = Design(
        name="in-turn",
        arms=[{"name": "a"}, {"name": "b"}],
        planned_cohorts=[6],
        covariates=covariates,
        balance={"method": method},
    )
    arms = tuple(Arm(name=f"arm {index}", weight=weight) for index, weight in enumerate(ratio))
    return design.model_copy(
        update={"arms": arms, "balance": design.balance.model_copy(update=balance)}
    )


def columns(subjects):
    ages, sexes = zip(*subjects, strict=True)
    return {"age": ages, "sex": sexes}


def coded(design, subjects):
    return CodedCohort(design, code_columns(design, columns(subjects), 1))


def allocate(design, cohorts, runs):
    """(runs, subjects), from the method's own code."""
    memory = Memory(runs)
    trial_keys = rules.keys(seed(1), range(runs), rules.WHOLE_TRIAL)
    by_cohort = []
    for number, subjects in enumerate(cohorts, 1):
        keys = rules.keys(seed(1), range(runs), number)
        strata = np.zeros(len(subjects), int)
        cohort = coded(design, subjects)
        slots = method_of(design).allocate_runs(cohort, strata, memory, keys, trial_keys)
        by_cohort.append(np.take(design.slots, slots))
    return np.hstack(by_cohort)


def chances_given(design, counts):
    """The method's chance of each slot, from counts with a column for each history."""
    histories = counts.shape[-1]
    trial_keys = np.zeros((histories, 3), np.uint64)
    odds = method_of(design).odds(Turn(design, 0, counts, Memory(histories), trial_keys))
    return odds / odds.sum(axis=0)


def exact_steps(design, subjects):
    """For each subject: the chance of each state of the counts, and of each slot in that state."""
    states = {(0,) * len(design.slots): 1.0}
    for _ in range(subjects):
        chances = chances_given(design, np.array(list(states)).T[:, None])
        yield np.array(list(states.values())), chances
        after = Counter()
        for (counts, weight), of_slots in zip(states.items(), chances.T, strict=True):
            for slot in np.flatnonzero(of_slots):
                joined = tuple(count + int(slot == index) for index, count in enumerate(counts))
                after[joined] += weight * of_slots[slot]
        states = after


PUBLISHED = [
    ("blocks", {"block_sizes": (4,)}, 0.7083, 0.3333),
    ("blocks", {"block_sizes": (6,)}, 0.6833, 0.2500),
    ("big-stick", {"max_imbalance": 2}, 0.6250, 0.2500),
    ("big-stick", {"max_imbalance": 3}, 0.5833, 0.1667),
]


@pytest.mark.parametrize(("method", "keys", "guessed", "forced"), PUBLISHED)
def test_the_long_run_shares_that_are_guessed_and_forced(method, keys, guessed, forced):
    last_steps = list(exact_steps(design_of(method, **keys), 96))[-12:]
    best = [(weights, chances.max(axis=0)) for weights, chances in last_steps]
    found_guessed = np.mean([weights @ chance for weights, chance in best])
    found_forced = np.mean([weights @ (chance == 1) for weights, chance in best])
    assert (found_guessed, found_forced) == pytest.approx((guessed, forced), abs=5e-5)


def test_predictability_finds_the_share_that_is_guessed_in_blocks():
    design = design_of("blocks", block_sizes=(4,))
    right = predictability(design, [columns(SUBJECTS[:1])] * 8, histories=60).mean(axis=1)
    assert abs(right.mean() - 0.7083) < 4 * right.std() / np.sqrt(len(right))


RATIOS = [(2, 1), (3, 2), (1, 1, 1), (2, 1, 1), (1, 2, 1, 1)]


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("method", ["blocks", "big-stick"])
def test_every_subject_has_exactly_the_stated_chance(method, ratio):
    design = design_of(method, ratio, block_sizes=(2 * sum(ratio),), max_imbalance=2)
    slots = np.array(design.slots)
    for weights, chances in exact_steps(design, 12):
        of_arms = np.bincount(slots, chances @ weights)
        assert of_arms == pytest.approx(np.array(ratio) / sum(ratio), abs=1e-12)


@pytest.mark.parametrize("ratio", RATIOS)
def test_under_minimization_too(ratio):
    design = design_of("minimization", ratio, weights=(2, 1))
    slots = np.array(design.slots)
    levels = coded(design, SUBJECTS).levels()
    weights = np.ones(1)
    for subject, own_levels in enumerate(levels):
        histories = np.array(list(product(range(len(slots)), repeat=subject)), int)
        in_slot = histories[:, :, None] == np.arange(len(slots))
        is_alike = (levels[:subject] == own_levels).astype(int)
        chances = chances_given(design, np.einsum("his,if->sfh", in_slot, is_alike))
        of_arms = np.bincount(slots, chances @ weights)
        assert of_arms == pytest.approx(np.array(ratio) / sum(ratio), abs=1e-12)
        weights = (chances * weights).T.ravel()


def textbook_case(method, slots):
    """The design's keys, and the same rule from the textbook."""
    if method == "blocks":
        sizes = (slots, 2 * slots)
        return {"block_sizes": sizes}, textbook_methods.blocks(slots, sizes)
    if method == "big-stick":
        return {"max_imbalance": 2}, textbook_methods.big_stick(slots, 2)
    rule = textbook_methods.pocock_simon(slots, Fraction(7, 10), (2, 1))
    return {"q": 0.7, "weights": (2, 1)}, rule


@pytest.mark.parametrize("ratio", [(1, 1), (2, 1), (1, 1, 1), (1, 1, 1, 1)])
@pytest.mark.parametrize("method", ["blocks", "big-stick", "minimization"])
def test_whole_allocations_have_the_textbook_distribution(method, ratio):
    runs = 40_000
    cohorts = [slice(0, 1), slice(1, 4), slice(4, 5)]
    if sum(ratio) == 4:
        cohorts.pop()  # or there would be too many allocations to list
    keys, rule = textbook_case(method, sum(ratio))
    arm_of_slot = np.repeat(range(len(ratio)), ratio)
    expected = Counter()
    for slots, chance in textbook_methods.law(rule, [LEVELS[each] for each in cohorts]).items():
        expected[tuple(arm_of_slot[list(slots)].tolist())] += float(chance) * runs

    arms = allocate(design_of(method, ratio, **keys), [SUBJECTS[each] for each in cohorts], runs)
    found = Counter(map(tuple, arms.tolist()))
    assert found.keys() <= expected.keys()
    assert chisquare([found[key] for key in expected], list(expected.values())).pvalue > 1e-3


@pytest.mark.parametrize("arms", [2, 3, 4])
def test_minimization_gives_the_chances_of_pocock_and_simon_after_any_past(arms):
    """In floating point, 0.1 + 0.2 is not 0.3, but these weights must tie."""
    design = designs.design("minimization", [6])
    design = design.model_copy(update={"arms": design.arms[:1] * arms})
    weights = [Fraction(str(covariate.weight)) for covariate in design.covariates]
    rule = textbook_methods.pocock_simon(arms, Fraction(9, 10), weights)
    counts = np.random.default_rng(0).integers(3, size=(arms, 4, 100))
    counts[:, 0, ::2] = 0
    found = chances_given(design, counts)
    for history in range(100):
        earlier = []
        for (arm, factor), count in np.ndenumerate(counts[:, :, history]):
            earlier += [(np.arange(4) == factor, arm)] * count
        expected = [float(chance) for chance in rule(earlier, [True] * 4)]
        assert found[:, history] == pytest.approx(expected)


@pytest.mark.parametrize("ratio", [(1, 1), (2, 1), (2, 1, 1), (1, 1, 1, 1)])
def test_the_big_stick_bounds_each_arms_count_over_its_weight(ratio):
    arms = allocate(design_of("big-stick", ratio, max_imbalance=2), [SUBJECTS[:1]] * 40, 300)
    scaled = [np.cumsum(arms == arm, axis=1) / weight for arm, weight in enumerate(ratio)]
    assert np.ptp(scaled, axis=0).max() == 2


@pytest.mark.parametrize("ratio", [(1, 1), (7, 4), (3, 2, 1), (1, 1, 1, 1)])
def test_blocks_hold_any_ratio_and_their_sizes_are_equally_likely(ratio):
    runs = 2000
    smallest = sum(ratio)
    design = design_of("blocks", ratio, block_sizes=(smallest, 2 * smallest))
    arms = allocate(design, [SUBJECTS[:1] * smallest] * 4, runs)
    in_ratio = np.ones((runs, 4), bool)
    for arm, weight in enumerate(ratio):
        counts = np.cumsum(arms == arm, axis=1)[:, smallest - 1 :: smallest]
        in_ratio &= counts == weight * np.arange(1, 5)
    assert (in_ratio[:, 1:] | in_ratio[:, :-1]).all()
    # Half the first blocks are small. Of the others, some are in ratio halfway by chance.
    halfway = np.prod([comb(2 * weight, weight) for weight in ratio]) / comb(2 * smallest, smallest)
    assert abs(in_ratio[:, 0].mean() - (1 + halfway) / 2) < 4 * 0.5 / np.sqrt(runs)


@pytest.mark.parametrize("kind", ["blocks-in-strata", "big-stick", "minimization-in-strata"])
def test_a_stratum_is_not_affected_by_the_covariates_of_another(kind):
    sizes = [30, 1, 30]
    design = designs.design(kind, sizes)
    cohorts = designs.cohorts(sizes)
    changed = [each | {"x0": np.where(each["site"] == "a", each["x0"], 9)} for each in cohorts]
    in_a = designs.column(cohorts, "site") == "a"
    arms = simulate(design, cohorts, runs=50).arms
    assert (simulate(design, changed, runs=50).arms[:, in_a] == arms[:, in_a]).all()


def test_each_stratum_draws_its_own_block_sizes():
    runs = 2000
    mapping = designs.mapping("blocks-in-strata", [4])
    mapping["balance"]["block_sizes"] = [2, 1000]
    cohort = designs.cohorts([4])[0] | {"site": [*"aabb"]}
    arms = simulate(Design.model_validate(mapping), [cohort], runs=runs).arms
    is_split = arms[:, [0, 2]] != arms[:, [1, 3]]
    assert abs(np.corrcoef(is_split.T)[0, 1]) < 4 / np.sqrt(runs)


@pytest.mark.parametrize("kind", ["blocks-in-strata", "minimization-in-strata"])
def test_the_batches_of_runs_do_not_matter(kind, monkeypatch):
    design = designs.design(kind, [20, 1, 20])
    cohorts = designs.cohorts([20, 1, 20])
    whole = simulate(design, cohorts, runs=20).arms
    monkeypatch.setattr(in_turn, "_BATCH_CELLS", 100)
    assert (simulate(design, cohorts, runs=20, threads=2).arms == whole).all()


def test_a_value_at_a_cut_is_above_it_and_missing_is_a_level():
    levels = coded(design_of("minimization"), [*SUBJECTS, (65, "m")]).levels()
    assert levels[:, 0].tolist() == [1, 0, MISSING_LEVEL, 1, MISSING_LEVEL, 1, 2]
    assert levels[:, 1].tolist() == [0, 0, 1, 1, MISSING_LEVEL, 0, 1]


@pytest.mark.parametrize("transform", ["log", "log1p", "sqrt"])
def test_cuts_apply_before_the_transform(transform):
    mapping = design_of("minimization").as_json()
    mapping["covariates"][0] |= {"transform": transform, "cuts": [0.3, 1, 65]}
    subjects = [(age, "f") for age in (0.2999999, 0.3, 0.9999999, 1, 64.99999, 65)]
    levels = coded(Design.model_validate(mapping), subjects).levels()
    assert levels[:, 0].tolist() == [0, 1, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("method", "one", "other"),
    [
        ("blocks", {"block_sizes": (4,)}, {"block_sizes": (6, 8)}),
        ("big-stick", {"max_imbalance": 1}, {"max_imbalance": 3}),
        ("minimization", {"q": 0.6}, {"q": 0.95}),
    ],
)
def test_the_saved_state_and_the_log_tell_no_more_than_the_arms(method, one, other):
    """Whatever the seed and the concealed keys, the same arms leave the same bytes."""
    left_by_arms = {}
    for keys, number in product((one, other), range(12)):
        design = design_of(method, **keys)
        engine = Engine(seed(number), range(1), algorithm=1)
        arms = []
        payloads = []
        for subject in SUBJECTS[:2]:
            stage = engine.stages.next(coded(design, [subject]))
            allocation = engine.advance_on_record(stage, lambda *_: None)
            arms += allocation.arms.tolist()
            payloads.append(allocation.payload())
        with np.load(io.BytesIO(engine.save())) as saved:
            state = {name: array.tobytes() for name, array in saved.items()}
        assert left_by_arms.setdefault(tuple(arms), (state, payloads)) == (state, payloads)


def test_blocks_go_on_from_a_saved_state_deep_into_a_trial():
    design = design_of("blocks", block_sizes=(2, 4, 40))
    first = coded(design, SUBJECTS * 50)
    second = coded(design, SUBJECTS * 10)
    engine = Engine(seed(2), range(20), algorithm=1)
    engine.advance(engine.stages.next(first))
    restored = Engine(seed(2), range(20), algorithm=1)
    restored.restore(engine.save())
    expected = engine.advance(engine.stages.next(second)).arms
    assert (restored.advance(restored.stages.next(second)).arms == expected).all()


@pytest.mark.long
@pytest.mark.parametrize("method", ["blocks", "big-stick", "minimization"])
def test_the_level_is_exact_when_outcomes_drift(method):
    """The real trials come from the textbook's law, and only the reference set from rerand."""
    runs = 4000
    subjects = (SUBJECTS * 2)[:10]
    keys, rule = textbook_case(method, 2)
    law = textbook_methods.law(rule, [[levels] for levels in (LEVELS * 2)[:10]])
    cohorts = [columns([subject]) for subject in subjects]
    reference = simulate(design_of(method, **keys), cohorts, runs=runs).assignments
    y = np.arange(10) + np.random.default_rng(0).normal(size=10)

    level = 0.0
    largest_step = 0.0
    for arms, chance in law.items():
        if 0 < sum(arms) < len(arms):
            real = 1 - np.array(arms)
            result = randomization_test(
                y, real, reference, statistic="difference", alternative="greater"
            )
            level += float(chance) * (result.pvalue <= 0.05)
            largest_step = max(largest_step, float(chance))
    error = 3 * np.sqrt(0.05 * 0.95 / runs)
    assert 0.05 - largest_step - error < level < 0.05 + error
