"""A server simulates only a few plans at once."""

from contextlib import ExitStack

from rerand.features.simulations import turns
from tests.support.api import ok, problem


def test_with_too_many_waiting_a_simulated_plan_is_refused_and_a_formula_is_not(plain_site):
    client = plain_site.user("statistician")
    plan = {"n": 6, "effect": 1, "sd": 1, "covariates": 2, "r2": 0.3}
    with ExitStack() as waiting:
        for _ in range(turns.MOST_WAITING):
            waiting.enter_context(turns._places)
        assert "Try again" in problem(client.post("/v1/planning/power", json=plan), 503)["detail"]
        ok(client.post("/v1/planning/power", json=plan | {"simulate": False}))
    ok(client.post("/v1/planning/power", json=plan))
