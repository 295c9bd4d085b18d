import re
import subprocess
import sys

import httpx
import pytest

from tests.support import data
from tests.support.api import Trial, ok
from tests.support.data import ROOT
from tests.support.servers import SECRET_KEY, compose, wait_until

pytestmark = pytest.mark.long


def test_the_compose_file_fits_its_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*command, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_deployment_has_no_default_secret_and_no_root():
    services = compose()["services"]
    for name, service in services.items():
        assert name == "migrate" or "healthcheck" in service
        assert name == "api" or "ports" not in service
        for key, value in service.get("environment", {}).items():
            assert not re.search("PASSWORD|SECRET", key) or re.fullmatch(r"\${\w+:\?.*}", value)
    assert services["postgres"]["volumes"]
    assert re.findall(r"^USER (\w+)", (ROOT / "Dockerfile").read_text(), re.M) == ["10001"]


def test_every_rerand_process_shares_a_checkpoint_volume_that_it_can_write():
    services = compose()["services"]
    folder = services["api"]["environment"]["RERAND_CHECKPOINT_DIR"]
    for name in ("migrate", "api", "allocation-worker", "analysis-worker"):
        assert services[name]["environment"]["RERAND_CHECKPOINT_DIR"] == folder
        assert f"checkpoints:{folder}" in services[name]["volumes"]
    assert "checkpoints" in compose()["volumes"]
    assert re.search(f"--owner=rerand .*{folder}$", (ROOT / "Dockerfile").read_text(), re.M)


def test_the_health_checks_tell_the_truth(production):
    services = compose()["services"]
    checks = [services[name]["healthcheck"]["test"][2:] for name in ("api", "allocation-worker")]
    for worker in production.workers:
        wait_until(lambda worker=worker: "Worker ready" in worker.log.read_text(), "a worker")
    assert [production.run(*check).stdout for check in checks] == ["ok\n", "ok\n"]
    production.close()
    assert [production.run(*check, check=False).returncode for check in checks] == [1, 1]


def test_postgresql_must_be_migrated_and_given_a_key(install, postgres):
    site = install(database_url=postgres.new_database())
    assert "rerand migrate" in site.run("serve", check=False, RERAND_SECRET_KEY=SECRET_KEY).stderr
    site.run("migrate")
    assert "Set RERAND_SECRET_KEY" in site.run("serve", check=False).stderr


def test_the_server_binds_to_loopback(embedded):
    assert "Serving at http://127.0.0.1:" in embedded.logs()
    with pytest.raises(httpx.ConnectError):  # a server on every address would answer here
        httpx.get(embedded.server.url.replace("127.0.0.1", "127.0.0.2"), trust_env=False)


def test_unfinished_jobs_are_picked_up_after_a_crash(embedded, tmp_path):
    with embedded.client("investigator") as client:
        options = {"planned_cohorts": [60], "balance": {"budget": 10_000}}
        trial = Trial.create(client, **options, analysis={"replicates": 30_000})
        cohort = trial.enroll(1, 60)
        ok(trial.post("/close?wait=1"), 202)
        embedded.server.kill()
        embedded.await_server(embedded.server.start())
        assert ok(trial.get("/reference?wait=60"))["status"] == "done"
        assert ok(trial.get("/cohorts/1")) == cohort
        assert trial.send_cohort(data.subjects(70, 2)).status_code == 409
        trial.unblind()
        embedded.run("verify", trial.export(tmp_path))


@pytest.mark.parametrize("setup", ["production", "embedded"])
def test_a_coordinator_does_not_wait_for_another_trials_reference_set(request, setup):
    with request.getfixturevalue(setup).client("investigator") as client:
        long = {
            "planned_cohorts": [60],
            "balance": {"budget": 200_000},
            "analysis": {"replicates": 10**5},
        }
        closing = Trial.create(client, name="closing", **long)
        closing.enroll(1, 60)
        ok(closing.post("/close"), 202)
        wait_until(lambda: ok(closing.get("/reference"))["progress"], "the first part")
        Trial.create(client).enroll(1, 12)
        assert ok(closing.get("/reference"))["progress"] < 1
