"""Someone who can sign, such as the operator, writes a log of steps that the service refuses."""

import pytest
import rfc8785

from rerand.record import checkpoints
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles
from tests.support.api import ok
from tests.support.bundles import body, find
from tests.support.site import Site
from tests.support.staff import Staff


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    site = Site(folder := tmp_path_factory.mktemp("rights"))
    with site.running_jobs():
        staff = Staff(site, analysis={"replicates": 99}, balance={"budget": 10})
        north = staff.join("north", "coordinator", sites=["North"])
        staff.enroll(1, 12)
        staff.coordinator.record(1, 12)
        amended = {"reason": "Misread", "subjects": [{"id": "P1", "outcomes": {"score": 1}}]}
        ok(staff.coordinator.post("/outcomes", json=amended))
        ok(north.post("/emergencies", json={"id": "P2", "reason": "Overdose"}))
        ok(staff.coordinator.post("/emergencies", json={"id": "P1", "reason": "Overdose"}))
        ok(staff.monitor.post("/interim?wait=60", json={}), 201)
        staff.monitor.export(folder)
        staff.unblind()
        staff.statistician.analyse()
        contents = bundles.members(staff.auditor.export(folder))
    with site.service.database.read() as session:
        key = site.service.vault.get(session, "signing/study")
    site.close()
    return contents, key


@pytest.fixture
def verify_after(exported, tmp_path):
    def verify(tamper):
        contents, key = exported
        tamper(log := bundles.events(contents))
        contents = bundles.forged(contents, log)
        signed = rfc8785.dumps(checkpoints.sign(key, bundles.events(contents)[-1]))
        contents = bundles.with_manifest(contents | {"checkpoint.json": signed})
        return verify_bundle(bundles.save(contents, tmp_path), plain_runs=0)

    return verify


def by(actor, action, index=0):
    return lambda log: find(log, action, index).update(actor=actor)


def saying(action, index=0, **data):
    return lambda log: find(log, action, index)["data"].update(data)


def with_payload(action, name, **content):
    return lambda log: find(log, action)["payloads"][name]["body"].update(content)


def hide_the_old_outcome(log):
    del body(log, "outcomes.recorded", 1)["subjects"][0]["was"]


def shade_the_old_outcome(log):
    body(log, "outcomes.recorded", 1)["subjects"][0]["was"]["score"] *= 1 + 1e-9


def invent_an_old_outcome(log):
    body(log, "outcomes.recorded")["subjects"][0]["was"] = {"score": 3}


@pytest.mark.parametrize(
    ("tamper", "named"),
    [
        (by("nobody", "approval.requested"), "takes the role investigator"),
        (by("auditor", "member.changed"), "takes the role investigator"),
        (by("monitor", "outcomes.recorded"), "takes the role"),
        (by("pharmacist", "cohort.submitted"), "takes the role"),
        (by("north", "cohort.submitted"), "not at their sites"),
        (by("coordinator", "cohort.allocated"), "only the service"),
        (by("statistician", "subject.unblinded"), "takes the role"),
        (by("north", "subject.unblinded", 1), "not at their sites"),
        (by("investigator", "analysis.requested"), "takes the role monitor"),
        (by("investigator", "bundle.exported"), "may not see"),
        (by("coordinator", "trial.locked"), "takes the role investigator"),
        (with_payload("subject.unblinded", "emergency", reason=""), "no reason"),
        (with_payload("subject.unblinded", "emergency", gives_away=["P3"]), "gives away"),
        (saying("subject.unblinded", cohort=2), "cohort differs"),
        (saying("cohort.allocated", design_version=2), "version differs"),
        (saying("outcomes.recorded", 1, amended=0), "amended differs"),
        (hide_the_old_outcome, "old value of score for P1 is not recorded"),
        (shade_the_old_outcome, "old value of score for P1 differs"),
        (invent_an_old_outcome, "old value of score for P1 is recorded, but"),
        (saying("bundle.exported", layout=3), "newer rerand"),
    ],
)
def test_a_step_that_the_service_would_refuse_fails(verify_after, tamper, named):
    with pytest.raises(Mismatch, match=named):
        verify_after(tamper)


def test_an_honest_log_raises_only_the_questions_that_it_should(verify_after):
    report = verify_after(lambda log: None)
    assert report.unchecked == []
    assert [note.partition(": ")[2] for note in report.notes] == [
        "coordinator changed 1 recorded outcome value: Misread",
        "north unblinded a subject",
        "coordinator unblinded a subject",
        "monitor took an interim look",
    ]


def test_a_monitors_export_is_a_sight_of_the_arms(exported):
    log = bundles.events(exported[0])
    after = log[find(log, "bundle.exported")["number"]]
    assert (after["actor"], after["action"]) == ("monitor", "arms.disclosed")


def test_an_analysis_cannot_be_left_out_in_silence(verify_after):
    report = verify_after(lambda log: log.remove(find(log, "analysis.completed", 1)))
    assert report.unchecked == ["Analysis 2, which was asked for but has no result in the log"]


def test_a_backdated_event_is_pointed_out(verify_after):
    report = verify_after(
        lambda log: find(log, "trial.locked").update(time="2001-01-01T00:00:00.000000Z")
    )
    assert "dated before the event before it" in str(report.notes)
