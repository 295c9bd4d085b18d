"""The command line on a real server: a full disk, receipts, and the steps that guard the blind."""

import json
import shutil
from datetime import UTC, datetime

import pytest

from tests.support import data
from tests.support.api import Trial, ok, problem
from tests.support.faults import SmallDisk
from tests.support.servers import wait_until

pytestmark = pytest.mark.long


@pytest.fixture
def small_disk(tmp_path):
    disk = SmallDisk(tmp_path / "disk", megabytes=16)
    yield disk
    disk.close()


def test_on_a_full_disk_an_emergency_and_a_look_up_are_answered(small_disk, install, tmp_path):
    home, checkpoints = (str(small_disk.folder / name) for name in ("home", "checkpoints"))
    site = install(home=home, checkpoint_dir=checkpoints)
    server = site.serve()
    with site.client("pharmacist") as pharmacy, site.client("investigator") as client:
        trial = Trial.create(client, blinded=True)
        ok(trial.request("PUT", "/members/pharmacist", json={"roles": ["pharmacist"]}))
        code = trial.enroll(1, 6)["assignments"][0]["code"]
        with small_disk.full(server):
            seen = ok(trial.post("/emergencies", json={"id": "P1", "reason": "Anaphylaxis"}), 201)
            assert ok(Trial(pharmacy).get(f"/codes/{code}"))["arm"] == seen["arm"]
            assert "cannot be written" in ok(client.get("/health/ready"), 503)["checks"]["disk"]
            assert (
                "cannot be written"
                in problem(trial.send_cohort(data.subjects(7, 6)), 503)["detail"]
            )
            assert "rerand_deferred_events 2.0" in client.get("/metrics").text
            server.kill()
        site.await_server(server.start())
        wait_until(lambda: ok(trial.get())["emergencies"], "the deferred event")
        actions = [event["action"] for event in trial.events()]
        assert actions[-2:] == ["subject.unblinded", "arms.disclosed"]
        assert not ok(trial.get())["restored"]
        ok(client.get("/health/ready"))


def test_the_commands_of_a_blinded_trial_that_is_restored(embedded, tmp_path):
    site = embedded
    tokens = {
        name: site.run("user", "add", name, *options).stdout.strip()
        for name, *options in (["pharmacist"], ["admin", "--admin"])
    }
    with site.client("investigator") as client:
        Trial.create(client, blinded=True).enroll(1, 6)
    site.server.kill()
    unanswered = site.run("emergency", "study", "P1", "--reason", "Overdose", check=False)
    assert "ask the pharmacist for the code-break list" in unanswered.stderr
    shutil.copytree(tmp_path / "home", tmp_path / "copy")
    site.await_server(site.server.start())

    # The code page has no Ş.
    rows = [f"Şükrü-{n},{40 + n},70,{'female' if n % 2 else 'male'}" for n in range(4)]
    (tmp_path / "cohort.csv").write_text("\n".join(["patient,age,weight,sex", *rows]), "utf-8")
    enrolled = site.run("enroll", "study", "cohort.csv", "--json", PYTHONIOENCODING="cp1252")
    assert "Nobody can dispense" in enrolled.stderr
    assert len(list((tmp_path / "study-receipts").glob("cohort-2-*.json"))) == 1

    # The whole machine is put back, checkpoint folder and all.
    site.server.kill()
    for name in ("home", "checkpoints"):
        shutil.rmtree(tmp_path / name)
    shutil.copytree(tmp_path / "copy", tmp_path / "home")
    site.await_server(site.server.start())
    assert "restored" in site.run("enroll", "study", "cohort.csv", check=False).stderr
    assert "restored" in site.run("recover", "check", "study", check=False).stderr
    again = site.run("recover", "cohort", "study", "cohort.csv", "--json")
    assert json.loads(again.stdout)["assignments"] == json.loads(enrolled.stdout)["assignments"]
    site.run("recover", "finish", "study", "--cohorts", 2, "--reason", "Asked every site")
    site.run("recover", "check", "study")

    asked = site.run("member", "set", "study", "pharmacist", "pharmacist")
    assert "an administrator must confirm it" in asked.stderr
    assert (
        "pharmacist see arms" in site.run("approval", "list", RERAND_TOKEN=tokens["admin"]).stdout
    )
    site.run("approval", "approve", "study", 1, RERAND_TOKEN=tokens["admin"])
    printed = site.run("code-break", "list", "study", RERAND_TOKEN=tokens["pharmacist"]).stdout
    arm = site.run("emergency", "study", " şükrü-1", "--reason", "Overdose").stdout.split()[-1]
    assert next(line for line in printed.splitlines() if "Şükrü-1" in line).split()[-1] == arm
    use = ["--told", "A night nurse", "--used-at", datetime.now(UTC), "--reason", "No network"]
    assert "Recorded" in site.run("code-break", "record", "study", "P2", *use).stdout

    site.run("export", "study")
    verified = site.run("verify", "study.zip", "--checkpoint", "study-receipts").stdout
    assert "confirmed by the administrator admin" in verified
