"""The indomethacin trial (Elmunzer et al. 2012), played as a blinded trial over two years."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime

import httpx
import numpy as np
import pandas as pd
import pytest

from rerand.stats import Design, randomization_test, simulate
from tests.support import data
from tests.support.api import Trial, ok, problem
from tests.support.clocked import Clock
from tests.support.receivers import SENDER, Mailbox, Receiver
from tests.support.servers import SECRET_KEY, Redis, compose_arguments, wait_until

pytestmark = pytest.mark.long

SITES = UM, IU, UK, CASE = ["1_UM", "2_IU", "3_UK", "4_Case"]
ROUNDS = 13
"""Of arrivals, each followed by eight weeks."""
OPENS = {UM: 0, IU: 0, UK: 4, CASE: 8}
NO_YES = ["0_no", "1_yes"]
DESIGN = {
    "name": "indo",
    "blinded": True,
    "site_column": "site",
    "arms": [{"name": "indomethacin"}, {"name": "placebo"}],
    "planned_size": 480,
    "ceiling": 480,
    "confirmations": ["consent", "eligible"],
    "waiting_list": {"cohort_size": 12, "max_wait_hours": 14 * 24, "urgent": True},
    "covariates": [
        {"name": "site", "type": "categorical", "levels": [UM, IU]},
        {"name": "age", "type": "continuous", "min": 18, "max": 100},
        {"name": "risk", "type": "continuous"},
        {"name": "gender", "type": "categorical", "levels": ["1_female", "2_male"]},
        {"name": "sod", "type": "categorical", "levels": NO_YES},
        {"name": "pep", "type": "categorical", "levels": NO_YES},
    ],
    "outcomes": [{"name": "pancreatitis", "type": "binary"}],
    "balance": {"budget": 1000, "schedule": "uniform"},
    "analysis": {"replicates": 199},
}
COLUMNS = [covariate["name"] for covariate in DESIGN["covariates"]]
WHY = {"reason": "The steering committee decided so"}


class Play:
    def __init__(self, site, clock, stack):
        self.site, self.clock, self.stack, self.amendments = site, clock, stack, []
        self.patients = pd.read_csv(data.public_file("indo_rct.csv"), dtype={"id": str})
        self.lead = Trial.create(self.user("lead"), DESIGN)
        self.monitor = self.member("monitor", "monitor")
        self.pharmacist = self.member("pharmacist", "pharmacist")
        self.coordinators = {at: self.member(at, "coordinator", sites=[at]) for at in (UM, IU)}

    def user(self, name):
        """With a token that outlasts the trial."""
        if not hasattr(self, "admin"):
            self.admin = self.client(self.site.run("user", "add", "it", "--admin").stdout.strip())
            self.admin = self.lasting(self.admin)
        return self.lasting(
            self.client(ok(self.admin.post("/v1/users", json={"name": name}))["token"])
        )

    def client(self, token):
        options = {"headers": {"Authorization": f"Bearer {token}"}, "trust_env": False}
        url = self.site.env["RERAND_URL"]
        return self.stack.enter_context(httpx.Client(base_url=url, timeout=90, **options))

    def lasting(self, client):
        made = ok(client.post("/v1/me/tokens", json={"name": "lasting", "days": 1000}))
        return self.client(made["token"])

    def member(self, name, role, **limit):
        trial = Trial(self.user(name), "indo")
        ok(self.lead.request("PUT", f"/members/{name}", json={"roles": [role], **limit}), 200)
        return trial

    def subject(self, patient):
        covariates = {name: getattr(patient, name) for name in COLUMNS[1:]}
        confirmed = {"consent": True, "eligible": True}
        return {
            "id": patient.id,
            "site": patient.site,
            "covariates": covariates,
            "confirmations": confirmed,
        }

    def arrivals(self, at, turn):
        own = self.patients[self.patients.site == at]
        turns = np.linspace(OPENS[at], ROUNDS, len(own), endpoint=False).astype(int)
        return [self.subject(patient) for patient in own[turns == turn].itertuples()]

    def register(self, turn):
        together = threading.Barrier(len(self.coordinators))

        def at_site(at):
            together.wait()
            for subject in self.arrivals(at, turn):
                urgent = {"urgent": subject["id"] == "2100"}
                ok(self.coordinators[at].post("/subjects", json=subject | urgent), 201, 202)

        with ThreadPoolExecutor(len(self.coordinators)) as pool:
            list(pool.map(at_site, self.coordinators))

    def settle(self):
        """Until the workers have cut and allocated everyone."""
        wait_until(lambda: not ok(self.lead.get("/waiting"))["waiting"], "the cut")
        last = ok(self.lead.get())["cohorts"]
        assert ok(self.lead.get(f"/cohorts/{last}?wait=60"))["status"] == "done"

    def amend(self, **change):
        self.amendments.append(ok(self.lead.post("/amendments", json=WHY | change), 201))

    def open_site(self, at, turn):
        problem(self.lead.post("/subjects", json=self.arrivals(at, turn)[0]), 422)
        self.amend(add_sites=[at])
        self.coordinators[at] = self.member(at, "coordinator", sites=[at])

    def record_outcomes(self):
        found = self.patients.set_index("id").outcome
        for coordinator in self.coordinators.values():
            own = ok(coordinator.get("/subjects?limit=1000"))["subjects"]
            rows = [
                {"id": s["id"], "outcomes": {"pancreatitis": int(found[s["id"]][0])}} for s in own
            ]
            ok(coordinator.post("/outcomes", json={"subjects": rows}))


@pytest.fixture
def play(install, postgres, tmp_path):
    data.public_file("indo_rct.csv")
    with ExitStack() as stack:
        receiver, mailbox = stack.enter_context(Receiver()), stack.enter_context(Mailbox())
        stack.callback((redis := Redis(tmp_path)).server.kill)
        site = install(
            database_url=postgres.new_database(),
            broker_url=redis.url,
            secret_key=SECRET_KEY,
            webhook_hosts=receiver.origin,
            smtp_url=mailbox.url,
            mail_from=SENDER,
        )
        stack.callback(site.close)
        site.program = (clock := Clock(tmp_path / "clock").start()).program
        site.run(*compose_arguments("migrate"))
        site.spawn("worker", "--concurrency", "2")
        site.server = site.serve(*compose_arguments("api"))
        made = Play(site, clock, stack)
        made.receiver, made.mailbox = receiver, mailbox
        yield made


def test_two_years_of_a_blinded_trial_verify(play, tmp_path):
    lead, iu = play.lead, play.coordinators[IU]
    ok(lead.post("/recipients", json={"url": play.receiver.url}))
    ok(
        lead.post(
            "/recipients", json={"email": "dsmb@example.org", "events": ["subject.unblinded"]}
        )
    )
    for turn in range(ROUNDS):
        for at in (UK, CASE):
            if turn == OPENS[at]:
                play.open_site(at, turn)
        if turn == 9:
            play.amend(planned_size=602, ceiling=602, remaining_budget=600)
        play.register(turn)
        if turn == 2:
            ok(lead.post("/pause", json=WHY))
            before = ok(lead.get())
            play.clock.advance(weeks=3)
            problem(iu.post("/subjects", json=play.arrivals(IU, 3)[0]), 409)
            ok(iu.post("/corrections", json={"id": "2001", "withdrawn": True, "reason": "Moved"}))
            assert ok(lead.get())["cohorts"] == before["cohorts"]
            ok(lead.post("/resume", json=WHY))
        play.clock.advance(weeks=8)
        play.settle()
        if turn == 5:
            emergency = ok(iu.post("/emergencies", json={"id": "2050", "reason": "Bleeding"}), 201)
        if turn == 7:
            play.record_outcomes()
            look = ok(play.monitor.post("/interim?wait=60", json={}), 201)
            assert (look["status"], ok(lead.get("/analyses"))) == ("done", [])

    extra = play.arrivals(IU, 0)[0] | {"id": "9999"}
    assert "ceiling" in problem(iu.post("/subjects", json=extra), 409)["detail"]
    codes = {}
    for at, coordinator in play.coordinators.items():
        own = ok(coordinator.get("/waiting?state=all&limit=1000"))["subjects"]
        assert [s["id"] for s in own] == list(play.patients.id[play.patients.site == at])
        assert not any("arm" in subject for subject in own)
        codes |= {subject["id"]: subject["code"] for subject in own}
    assert ok(play.pharmacist.get(f"/codes/{codes['2050']}"))["arm"] == emergency["arm"]

    play.record_outcomes()
    lead.close()
    ok(lead.post("/lock"))
    ok(lead.post("/unblind"), 202)
    final = ok(play.monitor.post("/unblind"), 200)
    analysis, events = lead.analyse(), lead.events()
    enrolled = pd.DataFrame(ok(lead.get("/subjects?limit=1000"))["subjects"])
    wait_until(lambda: len(play.receiver.calls) > final["cohorts"], "the notices")
    wait_until(lambda: play.mailbox.messages, "the email")
    bundle = lead.export(tmp_path)

    began, ended = (datetime.fromisoformat(events[end]["time"]) for end in (0, -1))
    assert (ended - began).days >= 730
    cuts = [e["payloads"]["subjects"]["body"] for e in events if e["action"] == "cohort.submitted"]
    assert {cut["source"]["cause"] for cut in cuts} == {"size", "wait", "urgent"}
    assert any(len({subject["site"] for subject in cut["subjects"]}) > 2 for cut in cuts)
    assert sorted(enrolled.id) == sorted(play.patients.id)
    assert "Job done" not in play.site.server.log.read_text()

    ordered = play.patients.set_index("id").loc[enrolled.id].reset_index()
    runs = simulate(
        Design.model_validate(DESIGN),
        [cohort for _, cohort in ordered.groupby(enrolled.cohort)],
        runs=200,
        seed=bytes.fromhex(final["seed"]),
        amendments={a["first_cohort"]: Design.model_validate(a["design"]) for a in play.amendments},
    ).assignments
    assert runs[0].tolist() == (enrolled.arm == "indomethacin").tolist()
    test = randomization_test((ordered.outcome == "1_yes").astype(float), runs[0], runs[1:])
    assert analysis["p_value"] == test.pvalue

    play.site.close()
    (receipts := tmp_path / "receipts").mkdir()
    for number, call in enumerate(play.receiver.calls):
        if "receipt" in (told := json.loads(call.body)["data"]):
            (receipts / f"{number}.json").write_text(json.dumps(told))
    done = play.site.run("verify", bundle, "--checkpoint", receipts, "--plain-runs", 2, "--json")
    report = json.loads(done.stdout)
    assert (report["unchecked"], len(report["analyses"])) == ([], 2)
    assert report["checkpoints"] >= final["cohorts"]
    assert sum("amended the design" in note for note in report["notes"]) == 3
    print(f"{final['cohorts']} cohorts, {len(events)} events, {(ended - began).days} days")
