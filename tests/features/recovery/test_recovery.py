"""A restore must never randomize anyone again."""

import shutil
from dataclasses import replace

import pytest

from rerand.core.service import open_service
from rerand.errors import Refusal, SetupError
from rerand.features.recovery import operator
from rerand.settings import Settings
from rerand.verify import verify_bundle
from tests.support import data
from tests.support.api import Trial, ok, problem
from tests.support.site import Site

NEW_KEY = "another key that protects only test data"


@pytest.fixture(params=["rerand backup", "copied file", "pg_dump"])
def restored(request, tmp_path):
    """A blinded trial of three cohorts, put back to a backup that was taken after the first."""
    home, backup = tmp_path / "home", tmp_path / "backup"
    postgres = request.getfixturevalue("postgres") if request.param == "pg_dump" else None
    site = Site(home, url := postgres and postgres.new_database())
    with site.running_jobs():
        trial = Trial.create(site.user("investigator"), blinded=True)
        trial.enroll(1, 12)
        if postgres:
            postgres.tool("pg_dump", "--format=custom", f"--file={backup}", url)
        elif request.param == "copied file":
            shutil.copy(home / "rerand.db", backup)
        else:
            operator.back_up(site.service.database, backup)
        lost = [trial.enroll(13, 6), trial.enroll(19, 6)]
    site.close()

    if postgres:
        postgres.tool("pg_restore", "--clean", "--single-transaction", f"--dbname={url}", backup)
    elif request.param == "copied file":
        shutil.copy(backup, home / "rerand.db")
    else:
        assert operator.restore(site.settings, backup) == ["study"]
    site = Site(home, url)
    with site.running_jobs():
        yield Trial(site.client(trial.client.headers["Authorization"].split()[1])), lost
    site.close()


def reenter(trial, subjects, cohort):
    body = {"subjects": subjects, "receipt": cohort["receipt"]}
    return trial.post("/recovery/cohorts?wait=60", json=body)


def resume(trial, cohorts):
    return trial.post("/recovery", json={"cohorts": cohorts, "reason": "Asked every site"})


@pytest.mark.long
def test_lost_cohorts_come_back_only_exactly_and_in_order(restored, tmp_path):
    trial, (second, third) = restored
    assert ok(trial.get())["restored"]
    assert "restored" in problem(trial.send_cohort(data.subjects(13, 6)), 409)["detail"]
    problem(trial.post("/close"), 409)
    problem(resume(trial, 3), 409)
    assert "cohort 2 again first" in reenter(trial, data.subjects(19, 6), third).text
    problem(reenter(trial, data.subjects(13, 6)[::-1], second), 409)
    forged = {"receipt": second["receipt"] | {"cohort": 3}}
    problem(reenter(trial, data.subjects(13, 6), forged), 422)

    for first, cohort in ((13, second), (19, third)):
        again = ok(reenter(trial, data.subjects(first, 6), cohort), 201)
        assert again["assignments"] == cohort["assignments"]
        assert again["receipt"]["fingerprints"] == cohort["receipt"]["fingerprints"]
    problem(trial.send_cohort(data.subjects(30, 2)), 409)
    assert not ok(resume(trial, 3))["restored"]
    assert trial.enroll(30, 2)["number"] == 4
    assert "Cohort 3 was lost in a restore" in str(verify_bundle(trial.export(tmp_path)).notes)


def test_an_investigator_can_record_that_none_were_lost(site, trial):
    trial.enroll(1, 4)
    assert operator.pause_all(site.service.database) == ["study"]
    problem(trial.send_cohort(data.subjects(5, 4)), 409)
    ok(resume(trial, 1))
    assert trial.events()[-1]["data"] == {"cohorts": 1, "reason": "Asked every site"}
    trial.enroll(5, 4)


def test_a_bad_backup_replaces_nothing(plain_site, tmp_path):
    trial = Trial.create(plain_site.user("investigator"))
    (junk := tmp_path / "junk").write_text("not a database")
    with pytest.raises(Refusal, match="not a whole rerand database"):
        operator.restore(plain_site.settings, junk)
    assert not ok(trial.get())["restored"]


def test_rotating_the_key_keeps_every_seed_and_shuts_out_the_old_one(idle_site, tmp_path):
    with idle_site.running_jobs():
        trial = Trial.create(idle_site.user("investigator"))
        trial.enroll(1, 12)
    assert operator.rotate_key(idle_site.service, NEW_KEY) == 2
    problem(trial.send_cohort(data.subjects(13, 12)), 503)
    problem(trial.client.post("/v1/trials", json=data.design(name="other")), 503)
    with pytest.raises(SetupError, match="RERAND_SECRET_KEY"):
        open_service(idle_site.settings)

    renewed = open_service(replace(idle_site.settings, secret_key=NEW_KEY))
    renewed.database.close()
    idle_site.service.vault = renewed.vault
    with idle_site.running_jobs():
        trial.enroll(13, 12)
        trial.unblind()
    assert verify_bundle(trial.export(tmp_path)).unchecked == []


def test_rotating_a_key_file_survives_a_crash_before_the_rename(tmp_path):
    service, key = open_service(Settings(tmp_path)), tmp_path / "secret.key"
    old = key.read_text()
    operator.rotate_key(service, None)
    service.database.close()
    new = key.read_text()
    assert new != old

    key.rename(tmp_path / "secret.key.next")
    key.write_text(old)
    open_service(Settings(tmp_path)).database.close()
    assert key.read_text() == new
