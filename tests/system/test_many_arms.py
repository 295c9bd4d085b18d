"""Whole trials of more than two arms or slots, under every method that takes them."""

import csv
import struct
import subprocess
import sys

import numpy as np
import pytest

from rerand.stats import Design, simulate
from rerand.stats.replay.reference import Reference
from rerand.verify import verify_bundle
from tests.support import bundles, designs
from tests.support.api import Trial, ok
from tests.support.data import ROOT, seed
from tests.support.many_arms import arms_at, closing

pytestmark = pytest.mark.long

SIZES = [13, 1, 1, 9, 1, 10]
CLOSED_FROM = 4
RUNS = 20


@pytest.fixture(autouse=True)
def fixed_seed(monkeypatch):
    monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: seed(1))


def mapping_of(kind, weights, **changes):
    mapping = designs.mapping(kind, SIZES, name="study", arms=arms_at(*weights), outcomes=[])
    return mapping | {"edition": 2, "analysis": {"replicates": RUNS - 1}} | changes


def enroll_whole(trial, subjects):
    ok(trial.send_cohort(subjects), 201)


def enroll_from_list(trial, subjects):
    for subject in subjects:
        ok(trial.post("/subjects", json=subject), 201)
    ok(trial.post("/waiting/cut?wait=60", json={"reason": "The week is over"}), 201)


def run_trial(trial, mapping, enroll, closed_arm):
    """Enroll every cohort. Returns the amendments, as `simulate` takes them."""
    amendments = {}
    for number, cohort in enumerate(designs.cohorts(SIZES), 1):
        if number == CLOSED_FROM and closed_arm is not None:
            made = ok(trial.post("/amendments", json=closing(f"arm {closed_arm}")), 201)
            amendments[number] = Design.model_validate(mapping | {"arms": made["design"]["arms"]})
        enroll(trial, designs.as_subjects(mapping, cohort, sum(SIZES[: number - 1])))
    return amendments


def unpacked(draws, size, slot_count):
    """The digits of each draw in a bundle's file, read as docs/record.md says."""
    width = (size + 7) // 8
    planes = (slot_count - 1).bit_length()
    for _, *packed in struct.iter_unpack("<d" + f"{width}s" * planes, draws):
        numbers = [int.from_bytes(plane, "little") for plane in packed]
        digits = [
            sum((number >> subject & 1) << plane for plane, number in enumerate(numbers))
            for subject in range(size)
        ]
        yield "".join(map(str, digits))


def check_record(trial, design, bundle):
    """The API, the draws and the log must agree. Returns everyone's arm."""
    contents = bundles.members(bundle)
    log = bundles.events(contents)
    everyone = []
    for number, size in enumerate(SIZES, 1):
        cohort = ok(trial.get(f"/cohorts/{number}"))
        arms = [design.arm_names.index(subject["arm"]) for subject in cohort["assignments"]]
        everyone += arms

        draws = list(csv.DictReader(trial.get(f"/cohorts/{number}/draws").text.splitlines()))
        (accepted,) = (draw["assignment"] for draw in draws if draw["accepted"] == "1")
        assert [design.slots[int(digit)] for digit in accepted] == arms
        stored = unpacked(contents[f"draws/{number}.bin"], size, len(design.slots))
        assert list(stored) == [draw["assignment"] for draw in draws]

        digits = arms if len(design.arms) > 2 else [1 - arm for arm in arms]
        logged = bundles.body(log, "cohort.allocated", number - 1)["assignment"]
        assert logged == "".join(map(str, digits))
    return everyone


def check_whole_trial(client, folder, mapping, closed_arm):
    trial = Trial.create(client, mapping)
    enroll = enroll_from_list if "waiting_list" in mapping else enroll_whole
    amendments = run_trial(trial, mapping, enroll, closed_arm)
    assert "from the seed" in " ".join(verify_bundle(trial.export(folder)).unchecked)

    revealed = bytes.fromhex(trial.unblind()["seed"])
    bundle = trial.export(folder)
    assert verify_bundle(bundle, plain_runs=2).unchecked == []

    design = Design.model_validate(mapping)
    arms = check_record(trial, design, bundle)
    cohorts = designs.cohorts(SIZES)
    runs = simulate(design, cohorts, runs=RUNS, seed=revealed, amendments=amendments)
    assert runs.arms[0].tolist() == arms
    sealed = bundles.find(trial.events(), "reference.sealed")["data"]["digest"]
    assert sealed == Reference.of(runs).part(slice(1, None)).digest()
    if closed_arm is not None:
        before, after = np.split(runs.arms, [sum(SIZES[: CLOSED_FROM - 1])], axis=1)
        assert closed_arm in before[0]
        assert closed_arm not in after
    subprocess.run([sys.executable, ROOT / "docs" / "check_bundle.py", bundle], check=True)
    return arms


def test_rerandomization_in_tiers_and_strata_on_either_database(site, tmp_path):
    mapping = mapping_of("tiers-from-r2", (1, 1, 2))
    client = site.user("investigator")
    arms = check_whole_trial(client, tmp_path, mapping, closed_arm=0)
    stored = site.sql("SELECT arm FROM assignments ORDER BY subject_id")
    assert [arm for (arm,) in stored] == arms
    report = Trial(client).get("/report").text
    assert "1:1:2" in report
    assert "All arms" in report
    assert "Love plot" in report


@pytest.mark.parametrize(
    ("kind", "weights", "changes", "closed_arm"),
    [
        ("pooled", (2, 1), {}, None),
        ("best-of", (1, 2, 1.5), {"edition": 1}, 1),
        ("stratified-complete", (1,) * 8, {}, 6),
        ("blocks", (2, 1, 3), {"waiting_list": {"cohort_size": 20}}, 0),
        ("big-stick", (1, 1, 1, 1, 1), {}, 3),
        ("minimization-in-strata", (2, 2, 1), {}, 1),
    ],
)
def test_a_trial_verifies_and_equals_its_simulation(
    plain_site, tmp_path, kind, weights, changes, closed_arm
):
    mapping = mapping_of(kind, weights, **changes)
    check_whole_trial(plain_site.user("investigator"), tmp_path, mapping, closed_arm)
