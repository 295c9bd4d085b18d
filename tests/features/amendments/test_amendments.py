"""Amending a design through the API."""

import csv
import io

import pytest

from rerand.features.cohorts import actions as enrolling
from rerand.stats import Design, simulate
from rerand.verify import verify_bundle
from tests.support import bundles, data
from tests.support.api import Trial, ok, places, problem
from tests.support.staff import Staff, subjects
from tests.support.working import register, work_off

WHY = {"reason": "Protocol 2.0"}
PAIN = {"name": "pain", "type": "continuous"}


def amend(trial, dry_run=False, **change):
    return trial.post("/amendments", json=WHY | change, params={"dry_run": dry_run})


def with_covariate(place, **changes):
    design = data.design()
    design["covariates"][place] |= changes
    return design


def test_each_cohort_is_allocated_and_replayed_under_its_own_version(site, tmp_path):
    staff = Staff(site, blinded=False)
    lead, first = staff.investigator, ok(staff.investigator.get())["design"]
    earlier = staff.enroll(1, 10)
    later = subjects(11, 20, "East")
    later[0]["covariates"] |= {"sex": "X", "age": 16}
    problem(lead.send_cohort(later), 422)

    change = {
        "add_sites": ["East"],
        "add_levels": {"sex": ["other"]},
        "add_level_aliases": {"sex": {"other": ["X"]}},
        "add_aliases": {"age": ["years"], "patient": ["record"]},
        "ranges": {"age": {"min": 16, "max": None}},
        "planned_size": 50,
        "cohort_size": 20,
        "remaining_budget": 300,
    }
    events = len(lead.events())
    shown = ok(amend(lead, dry_run=True, **change), 200)
    assert (shown["stored"], len(lead.events())) == (False, events)
    assert shown["design"]["planned_cohorts"] == [10, 20, 20]
    before, after = shown["effect"]["before"], shown["effect"]["after"]
    assert (before["planned_size"], after["planned_size"], after["remaining_budget"]) == (
        22,
        50,
        300,
    )

    made = ok(amend(lead, **change, based_on=1), 201)
    assert (made["version"], made["first_cohort"], made["design"]) == (2, 2, shown["design"])
    problem(amend(lead, based_on=1, ceiling=99), 409)
    assert ok(lead.get())["plan"]["budgets"] == after["budgets"]
    assert ok(lead.get("/cohorts/1"))["assignments"] == earlier["assignments"]
    ok(lead.send_cohort(later), 201)
    staff.enroll(31, 20)
    assert [c["balance"]["budget"] for c in ok(lead.get("/cohorts"))] == after["budgets"]

    seed = bytes.fromhex(lead.unblind()["seed"])
    columns = map(data.by_column, (subjects(1, 10), later, subjects(31, 20)))
    amendments = {2: Design.model_validate(made["design"])}
    runs = simulate(Design.model_validate(first), columns, runs=1, seed=seed, amendments=amendments)
    arms = [int(s["arm"] == "drug") for s in ok(lead.get("/subjects"))["subjects"]]
    assert runs.assignments[0].tolist() == arms
    report = verify_bundle(bundle := lead.export(tmp_path))
    assert report.unchecked == []
    assert "amended the design to version 2" in report.notes[0]
    assert Design.model_validate_json(bundles.members(bundle)["design.json"]) == amendments[2]


REFUSED = [
    ({"design": data.design(arms=[{"name": "drug", "weight": 2}, {"name": "placebo"}])}, "arms"),
    ({"design": data.design(arms=[{"name": "placebo"}, {"name": "drug"}])}, "arms"),
    ({"design": data.design(blinded=True)}, "blinded"),
    ({"design": data.design(practice=True)}, "practice"),
    ({"design": data.design(name="other")}, "name"),
    ({"design": data.design(covariates=data.design()["covariates"][:2])}, "covariates"),
    ({"design": data.design(outcomes=data.design()["outcomes"][:1])}, "outcomes"),
    ({"design": data.design(analysis={"replicates": 99})}, "analysis.replicates"),
    ({"design": data.design(balance={"budget": 100, "method": "best-of"})}, "balance.method"),
    ({"design": with_covariate(2, levels=["male", "female"])}, "covariates[3].levels"),
    ({"design": with_covariate(1, transform="sqrt")}, "covariates[2].transform"),
    ({"ranges": {"age": {"min": 20}}}, "covariates[1].min"),
    ({"ranges": {"weight": {"max": 200}}}, "covariates[2].max"),
    ({"add_levels": {"height": ["tall"]}}, "add_levels"),
    ({"add_levels": {"sex": ["Male"]}}, "covariates[3]"),
    ({"add_sites": ["East"]}, "add_sites"),
    ({"planned_size": 12}, "planned_size"),
    ({"remaining_budget": 1}, "remaining_budget"),
    ({"ceiling": 11}, "ceiling"),
    ({"ceiling": 50, "reason": None}, "reason"),
    ({"design": data.design()}, None),
]


def test_what_may_not_change_is_refused_by_name(quiet_site):
    trial = Trial.create(quiet_site.user("investigator"))
    ok(trial.send_cohort(data.subjects(1, 12), wait=0), 202)
    for change, key in REFUSED:
        assert places(problem(amend(trial, **change), 422)) == [(None, key)], change
    assert ok(trial.get("/amendments")) == []


def test_an_extension_with_nothing_left_to_draw_is_warned_of(quiet_site):
    trial = Trial.create(quiet_site.user("investigator"))
    for first in (1, 13):
        ok(trial.send_cohort(data.subjects(first, 12), wait=0), 202)
    pending = ok(amend(trial, dry_run=True, planned_size=48))["effect"]
    assert "Give a remaining_budget" in pending["warnings"][0]
    work_off(quiet_site)
    assert ok(amend(trial, dry_run=True, planned_size=48))["effect"] == pending
    request = {"json": WHY | {"planned_size": 48}, "headers": {"Idempotency-Key": "a"}}
    assert [ok(trial.post("/amendments", **request))["version"] for _ in range(2)] == [2, 2]


def test_a_statistician_can_prespecify_until_the_lock(plain_site, tmp_path):
    staff = Staff(plain_site)
    staff.enroll(1, 12)
    problem(staff.amend("statistician", ceiling=20), 403)
    problem(staff.amend("monitor", add_outcomes=[PAIN]), 403)
    staff.investigator.close()
    problem(staff.amend(ceiling=20), 409)
    rank = {"outcome": "pain", "statistic": "rank"}
    ok(staff.amend("statistician", add_outcomes=[PAIN], add_analyses=[rank]), 201)
    pains = [{"id": f"P{n}", "outcomes": {"pain": n % 5}} for n in range(1, 13)]
    ok(staff.coordinator.post("/outcomes", json={"subjects": pains}))
    event = {"name": "t", "type": "time-to-event", "time": "days", "event": "pain"}
    assert places(problem(staff.amend(add_outcomes=[event]), 422)) == [(None, "pain")]
    staff.lock()
    problem(staff.amend("statistician", add_analyses=[{"statistic": "rank"}]), 409)
    staff.unblind()
    assert staff.statistician.analyse(**rank)["prespecified"]
    assert not staff.statistician.analyse(outcome="pain", statistic="difference")["prespecified"]
    assert verify_bundle(staff.auditor.export(tmp_path)).unchecked == []


def test_nobody_who_could_see_an_interim_look_prespecifies(plain_site):
    staff = Staff(plain_site, blinded=False)
    staff.enroll(1, 12)
    staff.coordinator.record(1, 12)
    ok(staff.monitor.post("/interim?wait=60", json={}), 201)
    for roles in (["monitor", "statistician"], ["statistician"]):
        ok(staff.set_member("monitor", *roles))
        problem(staff.amend("monitor", add_outcomes=[PAIN]), 403)


def test_a_value_never_turns_into_a_missing_code(quiet_site, monkeypatch):
    rule = {"waiting_list": {"cohort_size": 4}}
    trial = Trial.create(quiet_site.user("investigator"), **rule)
    coded, (subject,) = with_covariate(1, missing_codes=["999"]) | rule, data.subjects(1, 1)
    subject["covariates"]["weight"] = 999
    ok(trial.post("/subjects", json=subject), 201)
    assert places(problem(amend(trial, design=coded), 422)) == [(None, "weight")]
    ok(trial.post("/waiting/removals", json=WHY | {"id": "P1"}))

    read = enrolling.read_cohort

    def overtaken(*arguments, **options):
        batch = read(*arguments, **options)
        ok(amend(trial, design=coded), 201)
        return batch

    with monkeypatch.context() as patch:
        patch.setattr(enrolling, "read_cohort", overtaken)
        assert "amended just now" in problem(trial.send_cohort([subject], wait=0), 409)["detail"]
    ok(trial.send_cohort([subject], wait=0), 202)
    assert ok(trial.get("/subjects"))["subjects"][0]["covariates"]["weight"] is None


def test_a_practice_copy_has_the_design_but_not_the_seed_and_is_marked(plain_site, tmp_path):
    staff = Staff(plain_site, blinded=False)
    staff.enroll(1, 12)
    ok(staff.amend(add_sites=["East"]))
    problem(staff.investigator.post("/practice", json={"name": "study-2"}), 422)
    copy = ok(staff.investigator.post("/practice", json={"members": True}), 201)
    problem(staff.investigator.post("/practice"), 409)
    real = ok(staff.investigator.get())
    assert copy["design"] == real["design"] | {"name": "study-practice", "practice": True}
    assert (copy["enrolled"], copy["practice"], real["practice"]) == (0, True, False)
    assert copy["seed_commitment"] != real["seed_commitment"]

    ok(Trial(staff.coordinator.client, "study-practice").send_cohort(subjects(1, 12)), 201)
    trial = Trial(staff.investigator.client, "study-practice")
    for path in ("/export", "/audit", "/audit?format=csv", "/cohorts/1/draws"):
        assert "practice" in trial.get(path).headers["Content-Disposition"]
    contents = bundles.members(bundle := trial.export(tmp_path))
    rows = csv.DictReader(io.StringIO(contents["subjects.csv"].decode()))
    assert [row["practice"] for row in rows] == ["practice"] * 12
    assert "PRACTICE.txt" in contents
    assert verify_bundle(bundle).notes == ["This is a practice trial"]
    problem(amend(trial, design=copy["design"] | {"practice": False}), 422)


def swap_first_two(log):
    cohort = bundles.body(log, "cohort.submitted")["subjects"]
    cohort[0], cohort[1] = cohort[1], cohort[0]


def drop(action):
    return lambda log: log.remove(bundles.find(log, action))


def alter(action, *path, to):
    def change(log):
        found = bundles.find(log, action)
        for key in path[:-1]:
            found = found[key]
        found[path[-1]] = to

    return change


SOURCE = ("payloads", "subjects", "body", "source")
FORGERIES = [
    (swap_first_two, "waiting subjects in order"),
    (drop("registration.removed"), "waiting subjects in order"),
    (drop("registration.corrected"), "as they were registered"),
    (drop("enrollment.resumed"), "enrollment was paused"),
    (alter("cohort.submitted", "actor", to="investigator"), "a member made a cut"),
    (alter("cohort.submitted", *SOURCE, "cause", to="wait"), "did not call for a cut"),
    (alter("cohort.submitted", *SOURCE, "cause", to="urgent"), "allocates nobody alone"),
    (alter("trial.created", "data", "design", "ceiling", to=2), "trial's ceiling"),
    (alter("trial.created", "data", "design", "site_ceilings", to={"South": 1}), "site's ceiling"),
    (alter("design.amended", "data", "design", "arms", 0, "weight", to=2), "arms and their ratio"),
    (alter("design.amended", "data", "changed", to=["sites"]), "list of changes"),
    (alter("design.amended", "data", "first_cohort", to=1), "first cohort"),
    (alter("design.amended", "actor", to="statistician"), "takes the role investigator"),
]


def test_verify_names_a_forged_cut_pause_or_amendment(quiet_site, tmp_path):
    staff = Staff(quiet_site, waiting_list={"cohort_size": 4, "max_wait_hours": 24})
    lead = staff.investigator
    register(lead, 1, 3)
    ok(lead.post("/waiting/removals", json=WHY | {"id": "P2"}))
    ok(lead.post("/waiting/corrections", json=WHY | {"id": "P1", "covariates": {"age": 40}}))
    for step in ("/pause", "/resume"):
        ok(lead.post(step, json=WHY))
    register(lead, 4, 2)
    work_off(quiet_site)
    ok(staff.amend(ceiling=30))
    verify_bundle(bundle := lead.export(tmp_path))

    contents = bundles.members(bundle)
    for forge, finding in FORGERIES:
        forge(log := bundles.events(contents))
        with pytest.raises(ValueError, match=finding):
            verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))


def test_an_amendment_that_changes_the_default_statistic_says_so(quiet_site):
    trial = Trial.create(quiet_site.user("investigator"), edition=2)
    ok(trial.send_cohort(data.subjects(1, 12), wait=0), 202)
    effect = ok(amend(trial, dry_run=True, planned_size=48))["effect"]
    assert any("score changes from shrunk-ancova to ancova" in text for text in effect["warnings"])
    effect = ok(amend(trial, dry_run=True, planned_size=28))["effect"]
    assert not any("statistic" in text for text in effect["warnings"])


def test_a_changed_default_statistic_stays_on_record(quiet_site, tmp_path):
    trial = Trial.create(quiet_site.user("investigator"), edition=2)
    ok(trial.send_cohort(data.subjects(1, 12), wait=0), 202)
    work_off(quiet_site)
    effect = ok(amend(trial, planned_size=48))["effect"]
    assert any("readers may doubt what is pre-specified" in text for text in effect["warnings"])

    (amendment,) = ok(trial.get("/amendments"))
    changed = {"key": "outcomes[1].default_statistic", "was": "shrunk-ancova", "now": "ancova"}
    assert changed in amendment["changes"]
    assert "score: default_statistic" in trial.get("/report").text
    notes = verify_bundle(trial.export(tmp_path)).notes
    assert any("statistic of score from shrunk-ancova to ancova" in note for note in notes)
