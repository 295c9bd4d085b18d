"""Reading pilot data, and what is estimated from them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from rerand.faults import InputError
from rerand.features.simulations.pilots import pack, read_pilot, unpack
from rerand.intake.options import Upload
from rerand.stats import Design, Pilot
from tests.support import data

NAMES = ["age", "wtkg", "karnof", "cd40", "cd80"]


def design_for(names, outcome, **changes):
    covariates = [{"name": name, "type": "continuous"} for name in names]
    return Design.model_validate(data.design(covariates=covariates, outcomes=[outcome]) | changes)


@pytest.fixture(scope="module")
def actg():
    return pd.read_csv(data.public_file("ACTG175.txt"), sep=" ").query("arms == 0")


def test_r2_agrees_with_statsmodels(actg):
    found = Pilot.of(design_for(NAMES, {"name": "cd496", "type": "continuous"}), actg).estimate()
    fit = sm.OLS(actg.cd496, sm.add_constant(actg[NAMES]), missing="drop").fit()
    held_out = np.mean(fit.get_influence().resid_press ** 2)
    assert (found.subjects, found.sd) == (fit.nobs, pytest.approx(actg.cd496.std()))
    assert (found.r2, found.r2_apparent) == pytest.approx((fit.rsquared_adj, fit.rsquared))
    assert found.r2_cross_validated == pytest.approx(1 - held_out / actg.cd496.var())


def test_strata_get_their_own_share(actg):
    design = design_for(NAMES, {"name": "cd420", "type": "continuous"}).as_json()
    design["covariates"].append({"name": "strat", "type": "categorical", "levels": [1, 2, 3]})
    design["balance"]["strata"] = ["strat"]
    found = Pilot.of(Design.model_validate(design), actg).estimate()
    levels = pd.get_dummies(actg.strat, dtype=float)
    alone = sm.OLS(actg.cd420, levels).fit()
    both = sm.OLS(actg.cd420, levels.join(actg[NAMES])).fit()
    assert found.strata_r2 == pytest.approx(alone.rsquared_adj)
    assert found.strata_r2 + found.r2 == pytest.approx(both.rsquared_adj)


def test_times_to_event_become_martingale_residuals():
    outcome = {"name": "life", "type": "time-to-event", "time": "t", "event": "CNSR"}
    design = design_for(["x"], outcome | {"event_value": 0})
    pilot = Pilot.of(design, {"x": [1, 2, 3, 4], "t": [1, 2, 3, None], "CNSR": [0, 1, 0, 0]})
    assert pilot.response[:3] == pytest.approx([1 - 1 / 3, -1 / 3, 1 - 4 / 3])
    again = unpack(design, pack(pilot))
    assert (again.events, again.outcome) == (2 / 3, "life")
    np.testing.assert_array_equal(again.response, pilot.response)


@pytest.mark.long
def test_many_covariates_do_not_inflate_r2():
    random = np.random.default_rng(0)
    names = [f"x{number}" for number in range(12)]
    design = design_for(names, {"name": "y", "type": "continuous"})
    rounds = 150
    found = []
    for _ in range(rounds):
        columns = dict(zip(names, random.normal(size=(12, 50)), strict=True))
        columns["y"] = 0.4**0.5 * columns["x0"] + 0.6**0.5 * random.normal(size=50)
        estimate = Pilot.of(design, columns).estimate()
        found.append([estimate.r2, estimate.r2_apparent, estimate.r2_cautious <= 0.4])
    adjusted, apparent, covered = np.mean(found, axis=0)
    assert adjusted == pytest.approx(0.4, abs=4 * np.std(found, axis=0)[0] / rounds**0.5)
    assert apparent > 0.5
    assert covered == pytest.approx(0.8, abs=3 * 0.4 / rounds**0.5)


def test_a_file_needs_no_consents_and_may_lack_the_outcome_but_not_garble_it():
    design = Design.model_validate(data.design(confirmations=["consent"], site_column="site"))
    rows = b"patient,age,weight,sex,%s\nA,50,70,male,1\nB,60,,female,%s\n"
    assert read_pilot(design, Upload(rows % (b"score", b"3")), None).response.tolist() == [1, 3]
    without = read_pilot(design, Upload(rows % (b"other", b"3")), None)
    with pytest.raises(InputError, match="no column for the design's outcome"):
        without.estimate()
    with pytest.raises(InputError, match="row 3, score"):
        read_pilot(design, Upload(rows % (b"score", b"high")), None)
    with pytest.raises(InputError, match="too few"):
        read_pilot(design, Upload(rows % (b"score", b"3")), None).estimate()


def test_a_pilot_gets_the_warnings_of_cohorts_and_outcomes():
    design = design_for(["age"], {"name": "score", "type": "continuous"})
    ages = [61, 48, 999, 55, 70, 66, 52, 59]
    columns = {"age": ages, "score": [12.5, 14, 11, 130, 15, 9.5, 13, float("nan")]}
    text = pd.DataFrame(columns).to_csv(index_label="patient")
    for source, header_rows in ((columns, 0), (text, 1)):
        code, decimal = read_pilot(design, source, None).remarks
        assert code.startswith(f"row {3 + header_rows}, age: This looks like a code")
        assert decimal.startswith(f"row {4 + header_rows}, score: Far above")
    ages[2] = 63
    (copy,) = read_pilot(design, {"age": ages, "score": ages}, None).remarks
    assert "same as the baseline covariate age" in copy
