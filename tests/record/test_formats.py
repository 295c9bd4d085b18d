"""A trial keeps the format that it was created in, whichever format new trials get."""

import json
from contextlib import contextmanager
from dataclasses import replace

import pytest

from rerand.db.tables import trials as trial_tables
from rerand.record import formats
from rerand.record.events import sha256
from rerand.record.format1.codec import Format1
from rerand.stats.design import editions
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles, data
from tests.support.api import Trial, ok, problem
from tests.support.freezing import RELEASED
from tests.support.staff import Staff


class Format2(Format1):
    """It differs in its JSON, in both of its hashes, and in how it writes arms."""

    number = 2

    def dumps(self, value):
        as_stored = self.loads(super().dumps(value))
        return json.dumps(as_stored, sort_keys=True, separators=(", ", ": "))

    def commitment(self, salt, body):
        return sha256(f"payload {salt} {body}".encode())

    def event_hash(self, event):
        return sha256(f"event {super().event_hash(event)}".encode())

    def encode_arm(self, arm, arm_count):
        return arm

    def decode_arm(self, number, arm_count):
        return number

    def encode_assignment(self, arms, arm_count):
        return ",".join(str(arm) for arm in arms)

    def decode_assignment(self, assignment, arm_count):
        return [int(arm) for arm in assignment.split(",")]


@contextmanager
def format_2_by_default():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(formats.CODECS, 2, Format2())
        patch.setattr(formats, "FOR_NEW_TRIALS", 2)
        yield


def finish(trial, folder):
    """Take a trial of one cohort to its end, and return the members of its verified bundle."""
    trial.enroll(13, 11)
    trial.record(1, 22)
    trial.unblind()
    trial.analyse()
    path = trial.export(folder)
    assert verify_bundle(path, plain_runs=1).unchecked == []
    contents = bundles.members(path)
    assert trial.get("/audit").content == contents["events.jsonl"]
    return contents


def arm_names(trial):
    return [subject["arm"] for subject in ok(trial.get("/cohorts/2"))["assignments"]]


def test_trials_of_two_formats_go_on_side_by_side(plain_site, tmp_path):
    lead = plain_site.user("lead")
    old = Trial.create(lead, name="old")
    old.enroll(1, 12)
    with format_2_by_default():
        new = Trial.create(lead, name="new")
        new.enroll(1, 12)
        old_bundle = finish(old, tmp_path)
        new_bundle = finish(new, tmp_path)

    old_log = bundles.events(old_bundle)
    assert json.loads(old_bundle["manifest.json"])["format"] == 1
    assert bundles.forged(old_bundle, old_log) == old_bundle  # rebuilt from the specification
    digits = ["1" if name == "drug" else "0" for name in arm_names(old)]
    assert bundles.body(old_log, "cohort.allocated", 1)["assignment"] == "".join(digits)

    new_log = bundles.events(new_bundle)
    assert json.loads(new_bundle["manifest.json"])["format"] == 2
    assert bundles.forged(new_bundle, bundles.events(new_bundle)) != new_bundle
    indexes = ["0" if name == "drug" else "1" for name in arm_names(new)]
    assert bundles.body(new_log, "cohort.allocated", 1)["assignment"] == ",".join(indexes)


def test_an_arm_that_is_shown_is_recorded_in_the_trials_format(plain_site, tmp_path):
    with format_2_by_default():
        staff = Staff(plain_site)
        (first, *_) = staff.enroll(1, 12)["assignments"]
        shown = ok(staff.coordinator.post("/emergencies", json={"id": "P1", "reason": "Synthetic"}))
        ok(staff.pharmacist.get(f"/codes/{first['code']}"))
        path = staff.monitor.export(tmp_path)
        verify_bundle(path)

    emergency = bundles.find(bundles.events(bundles.members(path)), "subject.unblinded")
    assert emergency["payloads"]["arm"]["body"]["arm"] == ["drug", "placebo"].index(shown["arm"])


@pytest.mark.parametrize("name", ["blinded", "eventful", "pairs-in-strata"])
def test_a_released_bundle_verifies_beside_a_newer_format(name, tmp_path):
    path = bundles.save(bundles.released(RELEASED / "1")[name], tmp_path)
    with format_2_by_default():
        assert bool(verify_bundle(path, plain_runs=0).unchecked) == (name == "blinded")


def test_a_format_that_is_too_new_is_refused(plain_site, tmp_path):
    lead = plain_site.user("lead")
    with format_2_by_default():
        trial = Trial.create(lead)
        trial.enroll(1, 12)
        path = trial.export(tmp_path)
        log = trial.events()

    with pytest.raises(Mismatch, match=r"in format 2.*newer rerand"):
        verify_bundle(path)
    responses = [
        trial.send_cohort(data.subjects(13, 11)),
        trial.get("/audit"),
        trial.get("/export"),
    ]
    for response in responses:
        assert "in format 2" in problem(response, 503)["detail"]

    assert Trial.create(lead, name="other").enroll(1, 12)
    with format_2_by_default():
        assert trial.events() == log


def test_an_edition_that_is_too_new_is_refused(plain_site, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(editions.EDITIONS, 99, replace(editions.EDITION_1))
        trial = Trial.create(plain_site.user("lead"), edition=99)
        path = trial.export(tmp_path)
    trial_tables._parse.cache_clear()

    with pytest.raises(Mismatch, match=r"edition 99.*newer rerand"):
        verify_bundle(path)
    assert "edition 99" in problem(trial.send_cohort(data.subjects(1, 12)), 503)["detail"]


def test_a_trial_of_edition_2_runs_and_verifies(plain_site, tmp_path):
    trial = Trial.create(plain_site.user("lead"), edition=2)
    trial.enroll(1, 12)
    ok(trial.post("/amendments", json={"reason": "More funds", "ceiling": 50}))
    assert json.loads(finish(trial, tmp_path)["design.json"])["edition"] == 2
