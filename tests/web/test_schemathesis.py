"""Generated requests, valid and not, to every route of a trial that is under way."""

from contextlib import suppress

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis.errors import Unsatisfiable

from tests.support.staff import Staff

pytestmark = pytest.mark.long


@pytest.mark.parametrize("idle_site", ["postgresql"], indirect=True)  # it refuses more than SQLite
def test_no_request_gets_a_500(idle_site):
    with idle_site.running_jobs():
        staff = Staff(idle_site)
        staff.enroll(1, 6)
    schema = schemathesis.openapi.from_dict(idle_site.app.openapi())
    admin = idle_site.user("admin", admin=True)
    operations = [found.ok() for found in schema.get_all_operations()]
    ending = ("/close", "/lock", "/unblind")

    for operation in sorted(operations, key=lambda operation: operation.path.endswith(ending)):
        of_accounts = operation.path.startswith(("/v1/users", "/v1/audit"))
        client = admin if of_accounts else staff.investigator.client
        for mode in schemathesis.GenerationMode:
            with suppress(Unsatisfiable):  # a route with no input has no invalid request
                send_many(operation.as_strategy(generation_mode=mode), client)


def send_many(cases, client):
    @given(cases)
    @settings(max_examples=6, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    def send(case):
        if "name" in (case.path_parameters or {}):
            case.path_parameters["name"] = "study"
        if case.query:
            case.query.pop("wait", None)
        request = requests.Request(**case.as_transport_kwargs(base_url="http://testserver"))
        try:
            sent = request.prepare()
        except (
            requests.exceptions.InvalidHeader,
            ValueError,
            TypeError,
        ):  # no client could send it
            return
        headers = {k: v.encode("latin-1") for k, v in sent.headers.items() if k != "Authorization"}
        response = client.request(sent.method, sent.url, headers=headers, content=sent.body)
        assert response.status_code < 500 or case.path == "/health/ready", response.text

    send()
