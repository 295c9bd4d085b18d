"""A trial's own algorithm number decides what runs."""

import hashlib
from dataclasses import replace

import pytest

from rerand.stats import Design, rules, simulate
from rerand.stats.allocation.algorithms import ALGORITHMS
from rerand.verify import Mismatch, verify_bundle
from tests.support import designs
from tests.support.api import Trial, ok

SIZES = [20, 20]
COHORTS = designs.cohorts(SIZES)
MAPPING = designs.mapping("pooled", SIZES)
DESIGN = Design.model_validate(MAPPING)


def other_keys(seed, runs, cohort):
    return rules.keys(hashlib.sha256(seed).digest(), runs, cohort)


ALGORITHM_2 = replace(ALGORITHMS[1], keys=other_keys)


def enroll(trial, number):
    """Returns the cohort as the API gives it."""
    subjects = designs.as_subjects(MAPPING, COHORTS[number - 1], first=100 * number)
    return trial.send_cohort(subjects).json()


def first_arm(*cohorts):
    """1 for each subject in the first arm, and 0 for the others."""
    assignment = []
    for cohort in cohorts:
        assignment += [int(subject["arm"] == "drug") for subject in cohort["assignments"]]
    return assignment


def simulated(seed, **options):
    return simulate(DESIGN, COHORTS, runs=1, seed=seed, **options).assignments[0].tolist()


def test_a_second_algorithm_leaves_trials_of_the_first_as_they_are(
    plain_site, monkeypatch, tmp_path
):
    client = plain_site.user("investigator")
    old = Trial.create(client, MAPPING | {"name": "old"})
    before = enroll(old, 1)

    monkeypatch.setitem(ALGORITHMS, 2, ALGORITHM_2)
    new = Trial.create(client, MAPPING | {"name": "new"})
    old_assignment = first_arm(before, enroll(old, 2))
    new_assignment = first_arm(enroll(new, 1), enroll(new, 2))
    assert ok(old.get())["algorithm"] == 1
    assert ok(new.get())["algorithm"] == 2

    old_seed = bytes.fromhex(old.unblind()["seed"])
    assert old_assignment == simulated(old_seed) != simulated(old_seed, algorithm=2)
    new_seed = bytes.fromhex(new.unblind()["seed"])
    assert new_assignment == simulated(new_seed, algorithm=2) != simulated(new_seed)

    # With the seed, this replays the reference set too.
    for trial in (old, new):
        assert verify_bundle(trial.export(tmp_path), plain_runs=2).unchecked == []


def test_an_algorithm_that_is_too_new_is_refused(plain_site, monkeypatch, tmp_path):
    with monkeypatch.context() as newer_version:
        newer_version.setitem(ALGORITHMS, 2, ALGORITHM_2)
        trial = Trial.create(plain_site.user("investigator"), MAPPING)
        enroll(trial, 1)
        bundle = trial.export(tmp_path)

    with pytest.raises(Mismatch, match="newer rerand"):
        verify_bundle(bundle)
    with pytest.raises(ValueError, match=r"algorithm 2.*only up to 1"):
        simulated(bytes(32), algorithm=2)

    refusal = enroll(trial, 2)
    assert refusal["status"] == 503
    assert "Install a newer version" in refusal["detail"]
    assert ok(trial.get())["enrolled"] == SIZES[0]
