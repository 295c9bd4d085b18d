"""Two trials that differ only in their concealed keys must look the same until they close."""

import hashlib
import io
import json
import re
import zipfile
from itertools import combinations

import pytest
import rfc8785

from rerand.stats import Design, simulate
from tests.support import concealing, data
from tests.support.api import Trial, ok
from tests.support.console import HOME, ROUTES, Visitor, filled, hidden
from tests.support.site import Site

RANDOM = r"\b[0-9a-f]{32,128}\b|\b[B-Z]{4}-[B-Z]{4}\b|\d{4}-\d\d-\d\d[T ][\d:.]+Z?"
FORM_TOKENS = r'(name="(csrf|key|draft)" value=|draft=)"?[^"&]*'
COHORTS = [data.subjects(1, 6), data.subjects(7, 2)]
PAGES = [filled(path) for method, path in ROUTES if method == "GET" and "{name}" in path]
WHY = {"reason": "As the protocol says"}


def text_of(response):
    if not response.content.startswith(b"PK"):
        return response.text
    with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
        return "".join(f"{n}\n{archive.read(n).decode('latin-1')}" for n in archive.namelist())


def masked(response):
    text = re.sub(FORM_TOKENS, "*", text_of(response))
    return response.status_code, re.sub(RANDOM, "*", text)


def seed_with_the_same_arms(designs):
    """An open trial shows its arms, so only trials whose arms are alike can be compared."""
    cohorts = [data.by_column(subjects) for subjects in COHORTS]
    designs = [Design.model_validate(design) for design in designs]
    for number in range(1000):
        first, second = (
            simulate(design, cohorts, runs=1, seed=data.seed(number)).arms for design in designs
        )
        if (first == second).all():
            return data.seed(number)
    raise AssertionError("No seed gives the same arms under both designs")


def create(client, design, key):
    return client.post("/v1/trials", json=design, headers={"Idempotency-Key": key})


def guesses(lead, method, blinded):
    """Every request that takes a design, with each of the two values in turn."""
    _, *values = concealing.CHOICES[method]
    saved = ok(lead.get("/recovery/cohorts/2"))
    copy = ok(lead.post("/practice", json={}, headers={"Idempotency-Key": "copy"}))
    for number, value in enumerate(values):
        guess = concealing.design(method, value, blinded=blinded)
        yield create(lead.client, guess, "first")
        yield create(lead.client, guess, "other")
        yield create(lead.client, guess | {"name": copy["name"], "practice": True}, "copy")
        yield lead.post("/recovery/cohorts?wait=60", json=saved | {"design": guess})
        yield lead.post("/amendments?dry_run=true", json={"design": guess})
        yield lead.post("/amendments?dry_run=true", json={"design": guess | {"edition": 1}})
        yield lead.post("/amendments", json=WHY | {"design": guess | {"ceiling": 50 + number}})


def closed_copy(lead):
    copy = Trial(lead.client, "study-practice")
    return [copy.post("/close?wait=60"), copy.get(), copy.get("/export")]


def api_answers(site, member):
    paths = [path for method, path in site.operations() if method == "GET" and "/v1/" in path]
    paths += [f"/v1/trials/{{name}}/audit?format={form}" for form in ("csv", "text")]
    for path in paths:
        yield member.client.get(re.sub(r"{\w+}", "1", path.replace("{name}", "study")))


def console_answers(visitor):
    for path in PAGES:
        yield visitor.get(path)
    yield visitor.submit(f"{HOME}/export")


def console_amendment(visitor):
    edited = visitor.get(f"{HOME}/design.json").json() | {"ceiling": 70}
    preview = visitor.submit(f"{HOME}/design/amend", json.dumps(edited), **WHY)
    draft = hidden(preview, "draft")
    return [preview, visitor.submit(f"{HOME}/design/amend/check", draft=draft, sure="yes")]


def everything(site, design):
    """All that those who enroll are told before the close."""
    method = design["balance"]["method"]
    lead = Trial(site.user("lead"))
    told = [create(lead.client, design, "first")]
    nurse = Trial(site.user("nurse"))
    monitor = Trial(site.user("monitor"))
    lead_roles = ["investigator", "statistician", "auditor"]
    if not design["blinded"]:
        lead_roles += ["monitor", "pharmacist"]
    # The nurse is first a statistician alone, and then comes to enroll.
    team = {"lead": lead_roles, "nurse": ["statistician"], "monitor": ["monitor"]}
    for name, roles in team.items():
        ok(lead.request("PUT", f"/members/{name}", json={"roles": roles}))
    told += [nurse.get(), nurse.get("/export")]
    ok(lead.request("PUT", "/members/nurse", json={"roles": ["coordinator"]}))

    for subjects in COHORTS:
        told.append(nurse.post("/cohorts?dry_run=true", json={"subjects": subjects}))
        told.append(nurse.send_cohort(subjects))
    nurse.record(1, 8)
    ok(monitor.post("/interim?wait=60", json={}), 201)
    told.append(lead.post("/interim?wait=60", json={}))
    told += guesses(lead, method, design["blinded"])
    told += closed_copy(lead)
    told.append(lead.post("/amendments", json=WHY | {"planned_size": 40}))
    told += console_amendment(Visitor(site, "lead"))
    assert ok(lead.get())["design_version"] == 5

    for name, member in (("lead", lead), ("nurse", nurse)):
        told += api_answers(site, member)
        told += console_answers(Visitor(site, name))
    return told


def the_record(site, design):
    """What holds a method's own account of its work."""
    lead = Trial.create(site.user("lead"), design)
    told = [lead.send_cohort(subjects) for subjects in COHORTS]
    return told + [lead.get(path) for path in ("", "/cohorts/1/draws", "/export")]


def require_the_same(play, method, blinded, folder, monkeypatch):
    _, *values = concealing.CHOICES[method]
    designs = [concealing.design(method, value, blinded=blinded) for value in values]
    seed = data.seed(1) if blinded else seed_with_the_same_arms(designs)
    monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: seed)
    answers = []
    for number, design in enumerate(designs):
        site = Site(folder / str(number))
        with site.running_jobs():
            answers.append(play(site, design))
        site.close()
    for ours, theirs in zip(*answers, strict=True):
        assert ours.status_code < 500, ours.url
        assert masked(ours) == masked(theirs), ours.url


@pytest.mark.long
@pytest.mark.parametrize(("method", "blinded"), [("blocks", False), ("minimization", True)])
def test_those_who_enroll_are_told_the_same(method, blinded, tmp_path, monkeypatch):
    require_the_same(everything, method, blinded, tmp_path, monkeypatch)


@pytest.mark.long
@pytest.mark.parametrize("method", concealing.CHOICES)
def test_an_open_record_tells_no_more_than_its_arms(method, tmp_path, monkeypatch):
    require_the_same(the_record, method, False, tmp_path, monkeypatch)


def test_the_comparison_does_see_values_that_are_shown(tmp_path, monkeypatch):
    monkeypatch.setattr("rerand.stats.design.concealed.CONCEALED_OPTIONS", ())
    with pytest.raises(AssertionError, match="/v1/trials/study"):
        require_the_same(the_record, "big-stick", False, tmp_path, monkeypatch)


def sizes_that_match_a_digest(trial):
    """Try every plausible choice against every digest, with every digest as a salt too."""
    paths = ("", "/audit", "/export", "/checkpoint", "/cohorts/1", "/recovery/cohorts/1", "/report")
    seen = "".join(text_of(trial.get(path)) for path in paths)
    digests = set(re.findall(r"\b[0-9a-f]{64}\b", seen))
    salts = [b"", *(bytes.fromhex(digest) for digest in digests)]
    first = trial.events()[0]
    del first["hash"], first["payloads"]
    logged = first["data"]["design"]

    found = []
    for sizes in combinations(range(2, 14, 2), 2):
        values = {"block_sizes": sizes}
        design = logged | {"balance": logged["balance"] | values}
        event = first | {"data": first["data"] | {"design": design}}
        texts = map(rfc8785.dumps, (sizes, values, {"balance": values}, design, event))
        tried = {hashlib.sha256(salt + text).hexdigest() for text in texts for salt in salts}
        if tried & digests:
            found.append(sizes)
    return found


def test_no_digest_gives_the_values_away_until_the_close(plain_site):
    trial = Trial.create(plain_site.user("lead"), concealing.design("blocks", [4, 8]))
    trial.enroll(1, 6)
    assert sizes_that_match_a_digest(trial) == []
    trial.close()
    assert sizes_that_match_a_digest(trial) == [(4, 8)]
