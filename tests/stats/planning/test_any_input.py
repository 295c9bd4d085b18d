"""Whatever the numbers, there is a finite answer or a refusal that names a parameter."""

import json
from typing import get_args

from hypothesis import given, settings
from hypothesis import strategies as st

from rerand.faults import InputError
from rerand.features.simulations.planner import answer
from rerand.stats.planning.sizing.assumptions import Test

one_of, fixed = st.sampled_from, st.fixed_dictionaries
SHARES = one_of([0, 1e-9, 0.3, 0.6, 0.999999])
OUTCOMES = st.one_of(
    fixed({"sd": one_of([1, (1, 3), 1e-30, 1e30])}, optional={"sd_effect": one_of([2, 4])}),
    fixed({"risk": one_of([1e-9, 0.3, 0.999])}),
    fixed({"event_rate": one_of([1e-9, 0.5, 0.999999])}),
    fixed({"sd": st.just(1), "cluster_size": one_of([1, 1e6]), "icc": one_of([0, 0.1, 1])}),
)
COVARIATES = {"covariates": one_of([1, 12, 250])}
BALANCING = st.one_of(
    st.just({}),
    fixed(COVARIATES | {"acceptance": one_of([1e-12, 0.01, 1])}),
    fixed(COVARIATES | {"budget": one_of([1, 10**6]), "cohorts": one_of([1, 3, [1, 200_000]])}),
    fixed(COVARIATES | {"schedule": st.just([1, 50]), "cohorts": st.just(2)}),
)
EFFECTS, SIZES = one_of([-1e30, -0.2, 0, 1e-12, 0.5, 1, 40]), one_of([0.5, 2, 7, 300, 1e9])
POWERS = one_of([0.050001, 0.8, 0.999999999])
ASKED = st.one_of(
    fixed({"n": SIZES, "effect": EFFECTS}),
    fixed({"power": POWERS, "effect": EFFECTS}),
    fixed({"n": SIZES, "power": POWERS}),
)
REST = {
    "r2": SHARES,
    "correlation": SHARES,
    "share": one_of([0.001, 2 / 3]),
    "alpha": one_of([1e-9, 0.5]),
    "alternative": one_of(["greater", "less"]),
    "dropout": one_of([0.1, 0.99]),
    "test": one_of(list(get_args(Test))),
    "replicates": one_of([1, 39, 100_000]),
}


@settings(max_examples=100)
@given(OUTCOMES, BALANCING, ASKED, fixed({}, optional=REST))
def test_extreme_plans(outcome, balancing, asked, rest):
    try:
        found = answer(None, None, outcome | balancing | asked | rest | {"simulate": False})
    except InputError as refusal:
        named = [fault.column for fault in refusal.faults]
    else:
        named = []
        assert 0 <= found.power <= 1
        json.dumps(found.model_dump(), allow_nan=False)
    assert all(named)
