"""Two trials that differ only in their seed must look the same to every blinded role."""

import io
import re
import zipfile

import pytest

from tests.support import data
from tests.support.api import ok
from tests.support.site import Site
from tests.support.staff import BLINDED_ROLES, Staff, subjects

RANDOM = [
    r"[0-9a-f]{64,128}",
    r"\b[B-Z]{4}-[B-Z]{4}\b",
    r"\d{4}-\d\d-\d\d[T ][\d:.]+Z?",
]


def masked(response):
    text = response.text
    if response.content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
            text = "".join(f"{n}\n{archive.read(n).decode('latin-1')}" for n in archive.namelist())
    if response.url.path == "/metrics":  # of timings, only which series exist
        text = re.sub(r"^(\w+seconds.*) \S+$", r"\1", text, flags=re.M)
    return response.status_code, re.sub("|".join(RANDOM), "*", text)


def look_around(staff, roles):
    paths = [path for method, path in staff.site.operations() if method == "GET"]
    paths += ["/v1/trials/{name}/audit?format=csv", "/v1/trials/{name}/cohorts/3"]
    paths = [re.sub(r"{\w+}", "1", path.replace("{name}", "study")) for path in paths]
    return [(role, path, masked(staff[role].client.get(path))) for role in roles for path in paths]


def play(staff, roles):
    """Everything that these roles are told, from the first cohort to the eve of unblinding."""
    told = [masked(staff.coordinator.send_cohort(subjects(*c))) for c in ((1, 9), (10, 1), (11, 2))]
    told.append(masked(staff.coordinator.send_cohort(subjects(12, 3))))
    ok(staff.coordinator.post("/outcomes", json={"subjects": data.outcomes(1, 10)}))
    withdrawal = {"id": "P3", "reason": "Moved away", "withdrawn": True}
    told.append(masked(staff.coordinator.post("/corrections", json=withdrawal)))
    requester = staff.join("requester", "coordinator")
    for label in ("P1", "P2", "P4", "P5", "P6", "P7", "P11"):
        ok(requester.post("/emergencies", json={"id": label, "reason": "Overdose"}))
    ok(staff.pharmacist.get("/cohorts/1"))
    told += look_around(staff, roles)
    staff.lock()
    told.append(masked(staff.investigator.post("/unblind")))
    return told + look_around(staff, roles)


@pytest.fixture
def told(tmp_path, monkeypatch):
    def with_seed(number, roles):
        site = Site(tmp_path / f"{number}-{roles[0]}")
        with monkeypatch.context() as patch:
            patch.setattr("rerand.trials.actions.new_seed", lambda: data.seed(number))
            staff = Staff(site)
        with site.running_jobs():
            found = play(staff, roles)
        site.close()
        return found

    return with_seed


def test_blinded_roles_are_told_the_same_whatever_the_seed(told):
    first = told(1, BLINDED_ROLES)
    for seed in (2, 3):
        for ours, theirs in zip(first, told(seed, BLINDED_ROLES), strict=True):
            assert ours == theirs


def test_the_comparison_does_see_what_a_monitor_is_told(told):
    assert told(1, ["monitor"]) != told(2, ["monitor"])
