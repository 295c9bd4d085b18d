"""Any signed checkpoint that the log lacks pauses the trial, whatever its source or its age."""

import json
import shutil
from contextlib import closing

import pytest

from rerand.core import restore_warnings
from rerand.features.recovery.folder_check import check_against_folder
from rerand.runner.running import MAX_ATTEMPTS
from rerand.settings import Settings
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles, data
from tests.support.api import Trial, ok, problem
from tests.support.console import HOME, Visitor, words
from tests.support.site import Site
from tests.support.working import work_off


@pytest.fixture
def trial(laptop):
    """It had one cohort when the home folder was copied."""
    made = Trial.create(laptop.site.user("investigator"), blinded=True)
    made.enroll(1, 12)
    with laptop.stopped(made.client):
        laptop.copy()
    return made


def put_back(laptop, trial, **options):
    with laptop.stopped(trial.client):
        laptop.put_back(**options)


def finish(trial, cohorts, **more):
    return trial.post("/recovery", json={"cohorts": cohorts, "reason": "Asked every site", **more})


def presenting(receipt):
    return {"Rerand-Receipt": json.dumps(receipt)}


def enroll_presenting(trial, receipt, first, count, query=""):
    body = {"subjects": data.subjects(first, count)}
    return trial.post(f"/cohorts?wait=60{query}", json=body, headers=presenting(receipt))


def paused(trial):
    metrics = trial.client.get("/metrics").text
    assert 'rerand_paused_trials{cause="restore"} ' in metrics
    in_metrics = 'rerand_paused_trials{cause="restore"} 1.0' in metrics
    assert ok(trial.get())["restored"] == in_metrics
    return in_metrics


def test_an_older_copy_of_the_home_folder_is_noticed(laptop, trial, tmp_path):
    lost = [trial.enroll(13, 10), trial.enroll(23, 4)]
    assert not paused(trial)
    put_back(laptop, trial)

    assert paused(trial)
    assert ok(trial.get())["lost_cohorts"] == [2, 3]
    assert "restored" in problem(trial.send_cohort(data.subjects(13, 10)[::-1]), 409)["detail"]
    assert "cohorts 2 to 3" in problem(finish(trial, 1), 409)["detail"]
    for first, cohort in zip((13, 23), lost, strict=True):
        body = {"subjects": data.subjects(first, cohort["size"])}  # the server has the receipt
        again = ok(trial.post("/recovery/cohorts?wait=60", json=body), 201)
        assert again["assignments"] == cohort["assignments"]
    ok(finish(trial, 3))

    with laptop.stopped(trial.client):
        pass
    assert not paused(trial)
    assert ok(enroll_presenting(trial, lost[1]["receipt"], 30, 2), 201)["number"] == 4
    assert "lack the receipt of cohort 3" in str(verify_bundle(trial.export(tmp_path)).notes)


def test_so_is_the_loss_of_any_other_event(laptop, trial):
    ok(trial.post("/emergencies", json={"id": "P1", "reason": "Anaphylaxis"}), 201)
    put_back(laptop, trial)
    assert paused(trial)
    problem(finish(trial, 1, unrecoverable_from=2), 409)
    ok(finish(trial, 1))
    assert trial.enroll(13, 2)["number"] == 2


def test_a_write_checks_the_folder_for_itself(laptop, trial, tmp_path):
    """As when the database is put back under a server that keeps running."""
    trial.enroll(13, 10)
    shutil.copytree(laptop.checkpoints, kept := tmp_path / "kept")
    put_back(laptop, trial, lose_checkpoints=True)
    laptop.stop()
    site = Site(laptop.home)
    shutil.copytree(kept, laptop.checkpoints, dirs_exist_ok=True)
    idle = Trial(site.client(trial.client.headers["Authorization"].split()[1]))
    problem(idle.send_cohort(data.subjects(13, 10), wait=0), 409)
    assert paused(idle)
    site.close()


@pytest.mark.parametrize("query", ["", "&dry_run=true"])
def test_a_clients_receipt_shows_it_when_the_folder_is_lost_too(laptop, trial, query):
    receipt = trial.enroll(13, 10)["receipt"]
    put_back(laptop, trial, lose_checkpoints=True)
    assert not paused(trial)
    problem(enroll_presenting(trial, receipt, 13, 10, query), 409)
    assert paused(trial)
    problem(trial.send_cohort(data.subjects(13, 10)), 409)


def test_a_browser_presents_its_receipt_too(laptop, trial):
    trial.enroll(13, 10)
    before = Visitor(laptop.site, "investigator")
    before.page(f"{HOME}/cohorts/2")
    before.page(f"{HOME}/cohorts/1")  # an older receipt does not take its place
    put_back(laptop, trial, lose_checkpoints=True)
    after = Visitor(laptop.site, "investigator")
    after.cookies.set("rerand-receipt", before.cookies["rerand-receipt"], "testserver.local", HOME)
    assert "restored from a backup" in after.page(f"{HOME}/enroll")
    assert "it lacks cohort 2" in after.page(f"{HOME}/recovery")


def test_a_receipt_that_turns_up_after_none_were_lost(laptop, trial):
    lost = trial.enroll(13, 10)
    put_back(laptop, trial, lose_checkpoints=True)
    laptop.site.sql("UPDATE trials SET lineage = 'restored'")
    ok(finish(trial, 1))
    body = {"subjects": data.subjects(13, 10), "receipt": lost["receipt"]}
    again = ok(trial.post("/recovery/cohorts?wait=60", json=body), 201)
    assert again["assignments"] == lost["assignments"]
    assert paused(trial)
    ok(finish(trial, 2))


def test_a_receipt_that_turns_up_after_its_cohort_was_drawn_again(laptop, trial, tmp_path):
    receipt = trial.enroll(13, 10)["receipt"]
    put_back(laptop, trial, lose_checkpoints=True)
    ok(trial.send_cohort(data.subjects(13, 10)[::-1]), 201)
    visitor = Visitor(laptop.site, "investigator")
    files = {"checkpoint": ("receipt.json", json.dumps(receipt).encode("utf-16"))}
    page = visitor.post(f"{HOME}/recovery/checkpoint", data={"csrf": visitor.csrf}, files=files)
    assert "can never be brought back" in words(page)

    def emergency(label):
        return ok(trial.post("/emergencies", json={"id": label, "reason": "Overdose"}), 201)

    assert "pharmacy's records" in emergency("P13")["warnings"][0]
    problem(finish(trial, 2), 409)
    form = {"cohorts": 2, "unrecoverable_from": 2, "reason": "Too late", "sure": "yes"}
    assert "is accounted for" in words(visitor.submit(f"{HOME}/recovery", **form))
    assert not ok(trial.post("/recovery/checkpoints", json=receipt))["restored"]
    assert "pharmacy's records" in emergency("P14")["warnings"][0]
    assert "warnings" not in emergency("P1")
    assert "could not be brought back" in str(ok(trial.get())["warnings"])
    trial.enroll(30, 2)
    assert "from 2 on, could not be brought back" in str(
        verify_bundle(trial.export(tmp_path)).notes
    )


def test_a_cohort_that_was_given_up_can_still_come_back(laptop, trial):
    lost = trial.enroll(13, 10)
    put_back(laptop, trial)
    ok(finish(trial, 1, unrecoverable_from=2))
    again = trial.post("/recovery/cohorts?wait=60", json={"subjects": data.subjects(13, 10)})
    assert ok(again, 201)["assignments"] == lost["assignments"]
    assert "brought back" not in str(ok(finish(trial, 2))["warnings"])


def test_the_latest_receipt_stands_for_the_lost_cohorts_before_it(laptop, trial):
    code = trial.enroll(13, 4)["assignments"][0]["code"]
    receipt = trial.enroll(17, 4)["receipt"]
    put_back(laptop, trial, lose_checkpoints=True)
    assert ok(trial.post("/recovery/checkpoints", json=receipt))["lost_cohorts"] == [2, 3]
    problem(finish(trial, 1, unrecoverable_from=3), 409)
    ok(finish(trial, 1, unrecoverable_from=2))
    trial.enroll(30, 4)
    seen = ok(trial.post("/emergencies", json={"code": code, "reason": "Overdose"}), 201)
    assert (seen["id"], "cohorts 2 to 3" in seen["warnings"][0]) == ("P30", True)


def test_a_cohort_that_is_pending_at_the_pause_gets_no_arms(laptop, trial, tmp_path):
    receipt = trial.enroll(13, 10)["receipt"]
    laptop.stop()
    laptop.put_back(lose_checkpoints=True)
    with closing(Site(laptop.home)) as site:
        idle = Trial(site.client(trial.client.headers["Authorization"].split()[1]))
        ok(idle.send_cohort(data.subjects(13, 10)[::-1], wait=0), 202)
        ok(idle.post("/recovery/checkpoints", json=receipt))
        site.sql(f"UPDATE jobs SET attempts = {MAX_ATTEMPTS - 1} WHERE status = 'pending'")
        work_off(site)
        held = ok(idle.get("/cohorts/2"))
        assert (held["assignments"], "may repeat a lost cohort" in held["error"]) == ([], True)
        ok(finish(idle, 2, unrecoverable_from=2))
        work_off(site)
        assert ok(idle.get("/cohorts/2"))["status"] == "done"
        verify_bundle(idle.export(tmp_path))


@pytest.mark.parametrize("lose_checkpoints", [False, True])
def test_losing_the_first_cohort_lets_nobody_appoint_a_monitor_alone(
    laptop, lose_checkpoints, tmp_path
):
    trial = Trial.create(laptop.site.user("investigator"), blinded=True)
    laptop.site.user("second")
    with laptop.stopped(trial.client):
        laptop.copy()
    trial.enroll(1, 6)
    put_back(laptop, trial, lose_checkpoints=lose_checkpoints)
    laptop.site.sql("UPDATE trials SET lineage = 'restored'")
    appointed = trial.request("PUT", "/members/second", json={"roles": ["monitor"]})
    assert appointed.status_code == (409 if lose_checkpoints else 202)
    assert verify_bundle(trial.export(tmp_path)).could_see_arms == []


def test_a_receipt_that_turns_up_after_unblinding_is_still_reported(laptop):
    trial = Trial.create(laptop.site.user("investigator"))
    trial.enroll(1, 6)
    with laptop.stopped(trial.client):
        laptop.copy()
    receipt = trial.enroll(7, 6)["receipt"]
    put_back(laptop, trial, lose_checkpoints=True)
    trial.unblind()
    assert "lost cohort 2" in ok(trial.post("/recovery/checkpoints", json=receipt))["warnings"][0]


def test_only_what_the_trial_signed_pauses_it(laptop, trial):
    receipt = trial.enroll(13, 2)["receipt"]
    other = Trial.create(trial.client, name="other").enroll(1, 4)["receipt"]
    for wrong in (receipt | {"length": 99}, other, {"signature": "00"}, "text"):
        problem(enroll_presenting(trial, wrong, 20, 2), 422)
    (folder,) = laptop.checkpoints.glob("*/trials/*-study")
    (folder / "checkpoint-99-00ff.json").write_text(json.dumps(receipt | {"length": 99}))
    (folder / "checkpoint-98-00ff.json").write_text("{")
    ok(enroll_presenting(trial, receipt, 20, 2), 201)


def test_the_folder_keeps_the_newest_checkpoint_and_every_receipt(site, tmp_path):
    trial = Trial.create(site.user("investigator"), blinded=True)
    receipts = [trial.enroll(first, 4)["receipt"] for first in (1, 5)]
    trial.record(1, 8)
    check_against_folder(site.service)
    (folder,) = site.settings.checkpoint_dir.glob("*/trials/*-study")
    (newest,) = folder.glob("*.json")
    assert json.loads(newest.read_text()) == ok(trial.get("/checkpoint"))
    kept = [json.loads(path.read_text()) for path in sorted(folder.glob("receipts/*"))]
    assert kept == receipts
    assert verify_bundle(trial.export(tmp_path), checkpoints=[folder / "receipts"]).checkpoints == 2

    shutil.rmtree(folder)  # as for a trial that is older than the folder
    check_against_folder(site.service)
    assert [json.loads(path.read_text()) for path in folder.glob("receipts/*")] == receipts[1:]
    assert not ok(trial.get())["restored"]


def test_a_trial_that_was_lost_whole_is_not_created_again(laptop, trial):
    Trial.create(trial.client, name="later").enroll(1, 4)
    put_back(laptop, trial)
    refusal = problem(trial.client.post("/v1/trials", json=data.design(name="later")), 409)
    assert "lost in a restore" in refusal["detail"]
    assert "rerand_lost_trials 1.0" in trial.client.get("/metrics").text
    laptop.site.user("admin", admin=True)
    assert "gave out arms here: later" in Visitor(laptop.site, "admin").page("/users")


def test_a_folder_that_cannot_be_written_stops_nothing_but_readiness(tmp_path):
    (tmp_path / "file").touch()
    site = Site(tmp_path / "home", checkpoint_dir=tmp_path / "file" / "checkpoints")
    with site.running_jobs():
        Trial.create(site.user("investigator")).enroll(1, 4)
        checks = ok(site.client().get("/health/ready"), 503)["checks"]
    assert "RERAND_CHECKPOINT_DIR cannot be written" in checks["checkpoints"]
    site.close()


@pytest.mark.parametrize("system", ["MacOS", "Unix"])
def test_the_folder_is_outside_the_home_by_default(monkeypatch, system):
    import platformdirs.macos
    import platformdirs.unix

    kinds = {"MacOS": platformdirs.macos.MacOS, "Unix": platformdirs.unix.Unix}
    monkeypatch.setattr(platformdirs, "PlatformDirs", kinds[system])
    for variable in ("RERAND_HOME", "RERAND_CHECKPOINT_DIR", "XDG_STATE_HOME"):
        monkeypatch.delenv(variable, raising=False)
    settings = Settings.from_environment()
    assert not settings.checkpoint_dir.is_relative_to(settings.home)


def test_a_folder_inside_the_home_is_warned_of(plain_site):
    database = plain_site.service.database
    with database.read() as session:
        assert restore_warnings.operator_warnings(database, session) == []
        database.checkpoint_dir = plain_site.settings.home / "checkpoints"
        assert "inside" in restore_warnings.operator_warnings(database, session)[0]


def test_verify_wants_the_pause_kept(laptop, trial, tmp_path):
    trial.record(1, 3)
    put_back(laptop, trial)
    ok(finish(trial, 1))
    trial.enroll(13, 2)
    contents = bundles.members(trial.export(tmp_path))
    log = [event for event in bundles.events(contents) if event["action"] != "trial.recovered"]
    with pytest.raises(Mismatch, match="no investigator had accounted"):
        verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))
