import pytest

from tests.support import data
from tests.support.api import Trial, ok
from tests.support.servers import wait_until

pytestmark = pytest.mark.long


def test_readiness_names_what_is_down_and_an_emergency_needs_none_of_it(production, redis):
    def checks():
        return client.get("/health/ready").json()["checks"]

    with production.client("investigator") as client:
        wait_until(lambda: set(checks().values()) == {"ok"}, "readiness")
        assert list(checks()) == ["database", "migrations", "key", "broker", "workers"]
        trial = Trial.create(client, blinded=True)
        trial.enroll(1, 6)
        production.workers[0].kill()
        wait_until(lambda: checks()["workers"] == "No worker takes: allocation", "the news")
        production.workers[1].kill()
        redis.server.kill()
        wait_until(lambda: "does not answer" in checks()["broker"], "the news")
        assert client.get("/health/ready").status_code == 503

        seen = ok(trial.post("/emergencies", json={"id": "P1", "reason": "Anaphylaxis"}), 201)
        assert seen["arm"] in ("drug", "placebo")
        ok(trial.send_cohort(data.subjects(7, 6), wait=0), 202)
        metrics = client.get("/metrics").text
        assert 'rerand_jobs{kind="allocate",status="pending"} 1.0' in metrics
        assert "study" not in metrics
