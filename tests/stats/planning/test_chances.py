"""The warnings where a subject's chance of an arm is not the stated one."""

import re

import numpy as np
import pytest

from rerand.stats import Design, plan, simulate
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.planning.chances import cohort_warning, count_near_certain
from rerand.stats.planning.disclosure import EnrollmentProgress
from tests.support import data, designs

START = EnrollmentProgress()


def design_of(weights=(2, 1), edition=1, sizes=(60, 60)):
    return Design(
        name="chances",
        edition=edition,
        arms=[{"name": f"arm {index}", "weight": weight} for index, weight in enumerate(weights)],
        planned_cohorts=sizes,
        covariates=[{"name": name, "type": "continuous"} for name in ("age", "rare")],
        balance={"budget": 400, "schedule": "uniform"},
    )


def cohort_of(design, holders, size=60):
    """`holders` of the subjects have the rare level."""
    ages = np.random.default_rng(holders).uniform(40, 80, size)
    return CodedCohort(design, np.column_stack([ages, np.arange(size) < holders]))


@pytest.mark.parametrize(("weights", "edition"), [((2, 1), 1), ((7, 3), 2), ((7, 2, 2), 2)])
def test_the_only_subject_with_a_level_is_warned_of(weights, edition):
    cohort = cohort_of(design_of(weights, edition), holders=1)
    assert cohort_warning(cohort, None, START).startswith("In this cohort, 1 subject would have")


def test_a_level_that_the_ratio_can_divide_is_not():
    assert cohort_warning(cohort_of(design_of(), holders=21), None, START) is None


def test_a_value_is_not_extreme_if_earlier_subjects_vary_as_much():
    design = design_of()
    progress = EnrollmentProgress(cohorts=1, enrolled=60)
    cohort = cohort_of(design, holders=1)
    assert cohort_warning(cohort, cohort_of(design, holders=0), progress)
    varied = CodedCohort(design, np.random.default_rng(0).normal((60, 0), (10, 2), (60, 2)))
    assert cohort_warning(cohort, varied, progress) is None


@pytest.mark.parametrize(("weights", "edition"), [((2, 1), 2), ((1, 1), 1), ((1, 1, 1), 1)])
def test_exact_chances_need_no_warning(weights, edition):
    design = design_of(weights, edition)
    assert cohort_warning(cohort_of(design, holders=1), None, START) is None
    assert not any("chance of each arm" in warning for warning in plan(design).warnings)


def test_too_few_runs_to_tell_raise_no_alarm():
    never_in_the_small_arm = np.zeros((100, 30), np.int8)
    assert count_near_certain(design_of((99, 1)), never_in_the_small_arm) == 0
    assert count_near_certain(design_of((2, 1)), never_in_the_small_arm) == 30


@pytest.mark.parametrize(
    ("kind", "weights", "edition", "words"),
    [
        ("pooled", (2, 1), 1, "can be 0 or 1.* with edition = 2"),
        ("pooled", (7, 3), 2, "can be 0 or 1.* a sum of at most 8"),
        ("pair-switching", (2, 1), 2, 'can be 0 or 1.* the method "rerandomization"'),
        ("complete", (2, 1), 1, "their place in the trial.* with edition = 2"),
    ],
)
def test_the_design_says_how_to_get_exact_chances(kind, weights, edition, words):
    design = designs.design(kind, [30, 30], weights=weights, edition=edition)
    assert re.search(words, plan(design).warnings[-1])


@pytest.mark.long
def test_on_real_data_edition_1_has_certain_arms_and_edition_2_has_none():
    runs = 1000
    old, cohorts = data.indomethacin_at_two_to_one(edition=1)
    chances = simulate(old, cohorts, runs=runs).assignments.mean(axis=0)
    certain = np.flatnonzero(np.isin(chances, (0, 1)))
    assert len(certain)
    coded = np.vstack([cohort.coded for cohort in designs.coded(old, cohorts)])
    for number in np.unique(certain // 60).tolist():
        enrolled = 60 * number
        earlier = CodedCohort(old, coded[:enrolled]) if number else None
        cohort = CodedCohort(old, coded[enrolled : enrolled + 60])
        assert cohort_warning(cohort, earlier, EnrollmentProgress(number, enrolled))

    new, cohorts = data.indomethacin_at_two_to_one(edition=2)
    chances = simulate(new, cohorts, runs=runs).assignments.mean(axis=0)
    assert np.abs(chances - 2 / 3).max() < 4.5 * np.sqrt(2 / 9 / runs)  # the most of 300 subjects
