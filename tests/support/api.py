"""Driving a trial through the API."""

import json

from tests.support import data


def ok(response, *statuses):
    assert response.status_code in (statuses or (200, 201)), response.text
    return response.json()


def problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()


def places(document):
    return [(error.get("row"), error.get("column")) for error in document["errors"]]


class Trial:
    def __init__(self, client, name="study"):
        self.client, self.name = client, name

    @classmethod
    def create(cls, client, design=None, **changes):
        design = design or data.design(**changes)
        ok(client.post("/v1/trials", json=design), 201)
        return cls(client, design["name"])

    def request(self, method, path="", **options):
        return self.client.request(method, f"/v1/trials/{self.name}{path}", **options)

    def get(self, path="", **options):
        return self.request("GET", path, **options)

    def post(self, path, **options):
        return self.request("POST", path, **options)

    def send_cohort(self, subjects, key=None, wait=60):
        headers = {"Idempotency-Key": key} if key else {}
        return self.post(f"/cohorts?wait={wait}", json={"subjects": subjects}, headers=headers)

    def enroll(self, first, count):
        cohort = ok(self.send_cohort(data.subjects(first, count)), 201)
        assert cohort["status"] == "done", cohort
        return cohort

    def record(self, first, count):
        return ok(self.post("/outcomes", json={"subjects": data.outcomes(first, count)}))

    def close(self):
        closed = ok(self.post("/close?wait=60"), 200)
        assert closed["status"] == "done", closed
        return closed

    def unblind(self):
        self.close()
        ok(self.post("/lock"))
        return ok(self.post("/unblind"))

    def analyse(self, **request):
        return ok(self.post("/analyses?wait=60", json=request), 201)

    def run(self):
        """Every step, to an analysis."""
        self.enroll(1, 12)
        self.enroll(13, 11)
        self.record(1, 22)
        self.unblind()
        return self.analyse(outcome="score")

    def events(self):
        return [json.loads(line) for line in self.get("/audit").content.splitlines()]

    def export(self, folder):
        response = self.get("/export")
        assert response.status_code == 200, response.text
        path = folder / f"{self.name}.zip"
        path.write_bytes(response.content)
        return path
