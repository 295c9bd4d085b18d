"""Tampering with the slots, the arms and the closure of a blinded trial of three arms."""

import hashlib

import numpy as np
import pytest

from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles, data
from tests.support.api import ok
from tests.support.bundles import body, find
from tests.support.many_arms import DOSE_FINDING, closing
from tests.support.site import Site
from tests.support.staff import Staff

pytestmark = pytest.mark.long

NAMES = ["low", "high", "placebo"]
SIZE = 12
DRAW_BYTES = 8 + 2 * 2


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """Three arms give nobody away in cohort 2. Once low is closed, two of 3 do in cohort 4."""
    folder = tmp_path_factory.mktemp("bundles")
    site = Site(folder)
    with pytest.MonkeyPatch.context() as patch, site.running_jobs():
        patch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(1))
        staff = Staff(site, **DOSE_FINDING, planned_cohorts=[SIZE, 3, SIZE, 3])
        (first, *_) = staff.enroll(1, SIZE)["assignments"]
        staff.enroll(13, 3)
        ok(staff.amend(**closing("low")), 201)
        staff.enroll(16, SIZE)
        staff.enroll(28, 3)
        for label in ("P13", "P14", "P28", "P29"):
            staff.unblind_and_wait(staff.coordinator, label)
        ok(staff.pharmacist.get(f"/codes/{first['code']}"))
        arms = staff.arms(2) | staff.arms(4)
        early = bundles.members(staff.monitor.export(folder))
        staff.unblind()
        final = bundles.members(staff.monitor.export(folder))
    site.close()
    return {"early": early, "final": final, "arms": arms}


@pytest.fixture(params=["early", "final"])
def contents(request, exports):
    """Without the seed, and with it."""
    return exports[request.param]


def failure(contents, log, folder):
    with pytest.raises(Mismatch) as caught:
        verify_bundle(bundles.save(bundles.forged(contents, log), folder))
    return str(caught.value)


def with_slot_changed(contents, log, cohort, was, now):
    """In the first draw, one subject moves between slots. The draws' digest is made to fit."""
    name = f"draws/{cohort}.bin"
    draws = contents[name]
    planes = np.frombuffer(draws[8:DRAW_BYTES], np.uint8).reshape(2, -1)
    low_bits, high_bits = np.unpackbits(planes, axis=1, count=SIZE, bitorder="little")
    slots = low_bits + 2 * high_bits
    slots[slots.tolist().index(was)] = now
    packed = np.packbits([slots & 1, slots >> 1], axis=1, bitorder="little")
    changed = draws[:8] + packed.tobytes() + draws[DRAW_BYTES:]
    body(log, "cohort.allocated", cohort - 1)["draws_sha256"] = hashlib.sha256(changed).hexdigest()
    return contents | {name: changed}


def test_the_honest_bundle_passes_and_names_the_slots(contents, tmp_path):
    checked = " ".join(verify_bundle(bundles.save(contents, tmp_path), plain_runs=1).checked)
    assert "The slots are: low, high, placebo, placebo" in checked


def test_an_emergency_is_logged_by_index_and_judged_by_its_cohorts_design(exports):
    log = bundles.events(exports["early"])
    given_away = {}
    for index in range(4):
        payloads = find(log, "subject.unblinded", index)["payloads"]
        emergency = payloads["emergency"]["body"]
        assert NAMES[payloads["arm"]["body"]["arm"]] == exports["arms"][emergency["id"]]
        given_away[emergency["id"]] = emergency["gives_away"]
    assert given_away == {"P13": [], "P14": [], "P28": [], "P29": ["P30"]}


@pytest.mark.parametrize(
    ("cohort", "was", "now", "named"),
    [
        (1, 2, 3, "wrong count in each slot"),  # Both are the placebo's, so the arms are the same.
        (3, 1, 0, "a draw puts a subject in a closed arm"),
    ],
)
def test_a_draw_must_keep_the_rules(contents, tmp_path, cohort, was, now, named):
    log = bundles.events(contents)
    changed = with_slot_changed(contents, log, cohort, was, now)
    assert named in failure(changed, log, tmp_path)


@pytest.mark.parametrize(
    ("cohort", "was", "now", "named"),
    [
        (1, "01", "10", "the assignment is not the accepted draw"),
        (1, "2", "3", "the assignment is not the accepted draw"),
        (3, "1", "0", "a subject is in low, which was closed"),
    ],
)
def test_the_assignment_must_be_the_merged_slots(contents, tmp_path, cohort, was, now, named):
    log = bundles.events(contents)
    allocation = body(log, "cohort.allocated", cohort - 1)
    allocation["assignment"] = allocation["assignment"].translate(str.maketrans(was, now))
    assert named in failure(contents, log, tmp_path)


def test_an_arm_that_was_shown_must_be_the_true_one(contents, tmp_path):
    with_arm = [event for event in bundles.events(contents) if "arm" in event["payloads"]]
    assert {event["action"] for event in with_arm} == {"subject.unblinded", "arms.disclosed"}
    for event in (with_arm[0], with_arm[-1]):
        log = bundles.events(contents)
        shown = log[event["number"] - 1]["payloads"]["arm"]["body"]
        shown["arm"] = (shown["arm"] + 1) % len(NAMES)
        assert "the wrong arm was shown" in failure(contents, log, tmp_path)


def test_a_closure_cannot_be_moved_or_put_down_to_another_role(contents, tmp_path):
    log = bundles.events(contents)
    first_arm = find(log, "trial.created")["data"]["design"]["arms"][0]
    first_arm |= {"closed": True, "closed_on_outcomes": False}
    assert "no trial can begin with a closed arm" in failure(contents, log, tmp_path)

    log = bundles.events(contents)
    find(log, "design.amended")["data"]["first_cohort"] = 2
    assert "its first cohort differs" in failure(contents, log, tmp_path)

    log = bundles.events(contents)
    find(log, "design.amended")["actor"] = "statistician"
    assert "investigator" in failure(contents, log, tmp_path)
