"""A new method is one class and one entry in a table, even if it keeps state between cohorts."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from rerand.record.events import Action
from rerand.stats import Design, predictability, simulate
from rerand.stats.allocation.distances import Distance, distance_of
from rerand.stats.allocation.protocol import Decision, Method, method_of
from rerand.stats.design.methods import METHODS, MethodFacts
from rerand.stats.replay.reference import Reference
from rerand.verify import Mismatch, verify_bundle
from tests.support import designs
from tests.support.agreement import assert_agree
from tests.support.api import Trial, ok
from tests.support.data import seed

SIZES = [5, 1, 1, 8, 1, 3, 11]
COHORTS = designs.cohorts(SIZES)


class BlocksOfTwo(Method):
    """It has only `allocate`, so the engine must take one run at a time."""

    chance = 0.5

    def allocate(self, stage, past, stream, log):
        uniforms = stream.uniforms()
        arms = []
        for stratum in stage.strata:
            counts = past.memory.table(f"stratum {stratum}", 2)[:, 0]
            is_level = counts[0] == counts[1]
            arm = int(next(uniforms) < self.chance) if is_level else counts.argmin()
            counts[arm] += 1
            arms.append(arm)
        return Decision(np.array(arms), details={"strata_so_far": len(stage.earlier)})


FACTS = MethodFacts(
    code=f"{__name__}:BlocksOfTwo",
    words="permuted blocks",
    balances=False,
    keeps_counts=False,
    takes_unequal_arms=False,
)


@pytest.fixture
def mapping(monkeypatch):
    """A design that names the toy method."""
    monkeypatch.setitem(METHODS, "toy-blocks", FACTS)
    mapping = designs.mapping("strata", SIZES)
    mapping["balance"]["method"] = "toy-blocks"
    return mapping


@pytest.fixture
def design(mapping):
    return Design.model_validate(mapping)


def test_its_blocks_go_on_from_one_cohort_to_the_next(design):
    arms = simulate(design, COHORTS, runs=200).arms
    sites = designs.column(COHORTS, "site")
    for site in designs.SITES:
        imbalance = np.cumsum(1 - 2 * arms[:, sites == site], axis=1)
        assert np.abs(imbalance).max() <= 1
    assert len(np.unique(arms, axis=0)) > 190


def test_a_design_that_the_method_cannot_honour_is_refused(mapping, monkeypatch):
    unequal = mapping | {"arms": [{"name": "a", "weight": 2}, {"name": "b"}]}
    with pytest.raises(ValueError, match="needs equal arms"):
        Design.model_validate(unequal)
    monkeypatch.setitem(METHODS, "toy-blocks", replace(FACTS, takes_strata=False))
    with pytest.raises(ValueError, match="does not allocate within strata"):
        Design.model_validate(mapping)


def test_threads_and_later_cohorts_do_not_matter(design):
    everything = simulate(design, COHORTS, runs=40)
    early = simulate(design, COHORTS[:4], runs=20, threads=2)
    assert (everything.arms[:20, :15] == early.arms).all()
    assert (everything.distances[:20, :4] == early.distances).all()


def test_the_engine_its_saved_state_and_the_plain_run_agree(design):
    assert_agree(designs.coded(design, COHORTS), seed(1), runs=4)


def test_a_guesser_who_knows_the_memory_beats_chance(design):
    assert predictability(design, COHORTS, histories=3).mean() > 0.55


def test_an_answer_that_is_no_arm_is_refused(design, monkeypatch):
    def third_arm(self, stage, *_):
        return Decision(np.full(stage.size, 2))

    monkeypatch.setattr(BlocksOfTwo, "allocate", third_arm)
    with pytest.raises(ValueError, match="index of an open slot"):
        simulate(design, COHORTS, runs=1)


def enroll_all(site, mapping):
    """Returns the trial and its subjects' arms. One cohort finds the saved state gone."""
    trial = Trial.create(site.user("investigator"), mapping)
    names = [arm["name"] for arm in mapping["arms"]]
    arms = []
    for number, cohort in enumerate(COHORTS, 1):
        if number == 5:
            site.sql("DELETE FROM running_states")
        allocated = ok(trial.send_cohort(designs.as_subjects(mapping, cohort, len(arms))), 201)
        arms += [names.index(subject["arm"]) for subject in allocated["assignments"]]
    return trial, arms


@pytest.mark.long
def test_the_service_the_reference_set_and_verify_all_run_it(mapping, design, plain_site, tmp_path):
    trial, arms = enroll_all(plain_site, mapping)
    outcomes = [{"id": f"P{n}", "outcomes": {"score": n % 7}} for n in range(len(arms))]
    ok(trial.post("/outcomes", json={"subjects": outcomes}))
    without_seed = verify_bundle(trial.export(tmp_path))
    assert "Thresholds" in " ".join(without_seed.checked)

    revealed = bytes.fromhex(trial.unblind()["seed"])
    assert trial.analyse()["status"] == "done"
    assert verify_bundle(trial.export(tmp_path), plain_runs=5).unchecked == []
    report = trial.get("/report").text
    assert "permuted blocks" in report
    assert "held to their ratio" not in report
    assert "keep the arms alike" not in report

    runs = simulate(design, COHORTS, runs=1 + design.analysis.replicates, seed=revealed)
    assert runs.arms[0].tolist() == arms
    events = {event["action"]: event for event in trial.events()}
    reference = Reference.of(runs).part(slice(1, None))
    assert events[Action.SEALED]["data"]["digest"] == reference.digest()
    last_allocation = events[Action.ALLOCATED]["payloads"]["allocation"]["body"]
    assert last_allocation["details"] == {"strata_so_far": 3}


def test_verify_notices_when_it_ran_otherwise(mapping, plain_site, tmp_path, monkeypatch):
    trial, _ = enroll_all(plain_site, mapping)
    trial.unblind()
    bundle = trial.export(tmp_path)
    monkeypatch.setattr(BlocksOfTwo, "chance", 0)
    with pytest.raises(Mismatch, match=r"cohort \d.*assignment of draw 1 differs"):
        verify_bundle(bundle)


@pytest.mark.parametrize("kind", designs.KINDS)
def test_the_tables_name_real_code(kind):
    design = designs.design(kind, [20])
    assert isinstance(method_of(design), Method)
    assert isinstance(distance_of(design), Distance)


def test_reading_a_design_loads_no_method_and_neither_numba_nor_scipy():
    script = (
        "import sys; from rerand.stats import Design;"
        f"Design.model_validate({designs.mapping('pair-switching', [20])!r});"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numba", "scipy", "rustworkx", "rerand.stats.allocation"}.isdisjoint(loaded)
