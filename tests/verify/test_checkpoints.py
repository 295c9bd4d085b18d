"""Someone with the database, and even its key, changes the log. What is kept elsewhere shows it."""

import json

import pytest

from rerand.faults import InputError
from rerand.features.recovery import operator
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles
from tests.support.api import Trial, ok
from tests.support.staff import Staff


def keep(checkpoint, folder):
    (path := folder / "kept.json").write_text(json.dumps(checkpoint))
    return [path]


def cut_log(site, length):
    for table in ("audit_payloads", "audit_events"):
        site.sql(f"DROP TRIGGER {table}_no_delete")
        site.sql(f"DELETE FROM {table} WHERE log = 'study' AND number > {length}")
    ((content,),) = site.sql(
        f"SELECT content FROM audit_events WHERE log = 'study' AND number = {length}"
    )
    head = json.loads(content)["hash"]
    site.sql(f"UPDATE audit_logs SET length = {length}, head = '{head}' WHERE name = 'study'")


@pytest.fixture
def enrolled(plain_site):
    trial = Trial.create(plain_site.user("investigator"))
    trial.enroll(1, 12)
    return trial, trial.enroll(13, 12)


def test_receipts_and_checkpoints_vouch_for_an_honest_log(enrolled, tmp_path):
    trial, cohort = enrolled
    for kept in (cohort, cohort["receipt"], ok(trial.get("/checkpoint"))):
        report = verify_bundle(trial.export(tmp_path), checkpoints=keep(kept, tmp_path))
        assert report.checkpoints == 1


@pytest.mark.parametrize(("exports", "named"), [(1, "cut short"), (3, "rewritten")])
def test_a_log_that_lost_a_cohort_is_caught(plain_site, enrolled, tmp_path, exports, named):
    trial, cohort = enrolled
    cut_log(plain_site, 3)
    for _ in range(exports):
        bundle = trial.export(tmp_path)
    assert verify_bundle(bundle).checkpoints == 0
    with pytest.raises(Mismatch, match=named):
        verify_bundle(bundle, checkpoints=keep(cohort, tmp_path))


def test_without_the_key_a_rehashed_log_fails_on_its_own(enrolled, tmp_path):
    contents = bundles.members(enrolled[0].export(tmp_path))
    log = bundles.events(contents)
    log[1]["time"] = log[0]["time"]
    with pytest.raises(Mismatch, match="did not sign"):
        verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))


def test_a_restore_excuses_no_receipt_of_an_earlier_cohort(plain_site, enrolled, tmp_path):
    trial, _ = enrolled
    operator.pause_all(plain_site.service.database)
    ok(trial.post("/recovery", json={"cohorts": 2, "reason": "Asked every site"}))
    contents = bundles.members(trial.export(tmp_path))
    log = bundles.events(contents)
    log[1]["time"] = log[0]["time"]
    kept = keep(ok(trial.get("/cohorts/1")), tmp_path)
    with pytest.raises(Mismatch, match="rewritten"):
        verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path), checkpoints=kept)


def test_an_altered_or_foreign_checkpoint_is_refused(enrolled, tmp_path):
    trial, cohort = enrolled
    bundle, other = trial.export(tmp_path), Trial.create(trial.client, name="other")
    for kept in (cohort["receipt"] | {"length": 3}, ok(other.get("/checkpoint"))):
        with pytest.raises(Mismatch, match="not signed"):
            verify_bundle(bundle, checkpoints=keep(kept, tmp_path))
    with pytest.raises(InputError, match="not a checkpoint"):
        verify_bundle(bundle, checkpoints=keep([1], tmp_path))


def test_an_unblinding_that_one_person_approved_is_caught(plain_site, tmp_path):
    staff = Staff(plain_site)
    staff.enroll(1, 6)
    staff.unblind()
    contents = bundles.members(staff.auditor.export(tmp_path))
    log = bundles.events(contents)
    bundles.find(log, "approval.granted")["actor"] = "investigator"
    with pytest.raises(Mismatch, match="not a second member"):
        verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))


def test_a_macs_companion_files_are_no_receipts_and_no_receipt_goes_unmentioned(enrolled, tmp_path):
    trial, cohort = enrolled
    bundle = trial.export(tmp_path)
    apple_double = b"\x00\x05\x16\x07\x00\x02\x00\x00Mac OS X        ".ljust(4096, b"\0")
    folder = tmp_path / "receipts"
    (folder / "older").mkdir(parents=True)
    for name in ("a.json", "B.JSON", "._named-so.json"):
        (folder / name).write_text(json.dumps(cohort["receipt"]))
    for name in ("._a.json", "._lost.json", ".DS_Store", ".c.json.icloud", "cohort.csv"):
        (folder / name).write_bytes(apple_double)

    report = verify_bundle(bundle, checkpoints=[folder])
    assert report.checkpoints == 3
    (unread,) = [line for line in report.unchecked if str(folder) in line]
    assert unread.endswith(": ._lost.json, .c.json.icloud, older")
    with pytest.raises(InputError, match="not a checkpoint"):
        verify_bundle(bundle, checkpoints=[folder / "._a.json"])
    (folder / "damaged.json").write_bytes(apple_double)
    with pytest.raises(InputError, match=r"damaged\.json is not a checkpoint"):
        verify_bundle(bundle, checkpoints=[folder])
