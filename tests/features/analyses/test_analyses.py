"""Analyses and interim looks, for each type of outcome and design."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rerand.stats import Design, randomization_test, simulate
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles, data
from tests.support.api import Trial, ok, places, problem
from tests.support.finished import OUTCOMES, finished, in_drug_arm, ordinary
from tests.support.staff import BLINDED_ROLES, Staff


def test_every_kind_of_outcome_is_analysed_and_verified(site, tmp_path):
    trial, arms, table = finished(site, ordinary)
    for statistic in ("studentized", "difference", "rank", "adjusted"):
        continuous = trial.analyse(statistic=statistic)
        check_continuous(continuous, statistic)
    assert sum(arm["withdrawn"] for arm in continuous["arms"]) == 1

    check_binary(trial.analyse(outcome="died"), arms, table.died)
    check_times_to_event(trial.analyse(outcome="survival"), trial.analyse(outcome="cdisc"))
    check_family(trial.analyse(family=True)["family"])

    chances = csv.DictReader(io.StringIO(trial.get("/analyses/1/chances").text))
    assert min(float(row["chance"]) for row in chances) == continuous["trust"]["lowest_chance"]
    assert len(verify_bundle(trial.export(tmp_path)).analyses) == 8


def check_continuous(analysis, statistic):
    lower, upper = analysis["interval"]
    assert 0 < lower < analysis["estimate"] < upper
    assert analysis["p_value"] <= 0.05
    assert analysis["exploratory"] == (statistic != "studentized")
    methods = {interval["method"] for interval in analysis["intervals"]}
    assert {"inversion", "neyman", "ding-feller-miratrix"} <= methods
    assert all(interval["label"] and interval["assumption"] for interval in analysis["intervals"])


def check_binary(analysis, arms, died):
    risks = died.groupby(arms).mean()
    odds = risks / (1 - risks)
    estimates = {interval["effect"]: interval["estimate"] for interval in analysis["intervals"]}
    expected = [risks[1] - risks[0], risks[1] / risks[0], odds[1] / odds[0]]
    assert list(estimates.values()) == pytest.approx(expected)

    worst_cases = []
    for arm_whose_missing_died in (0, 1):
        filled = died.fillna(pd.Series(arms == arm_whose_missing_died) * 1)
        filled_risks = filled.groupby(arms).mean()
        worst_cases.append(filled_risks[1] - filled_risks[0])
    assert [case["estimate"] for case in analysis["worst_cases"]] == pytest.approx(worst_cases)

    drug, placebo = analysis["arms"]
    missing_on_drug = arms[:2].sum()  # the first two subjects lack this outcome
    assert (drug["missing"], placebo["missing"]) == (missing_on_drug, 2 - missing_on_drug)
    assert (drug["events"], placebo["events"]) == (died[arms == 1].sum(), died[arms == 0].sum())
    assert "does not depend on the arm" in str(analysis["warnings"])


def check_times_to_event(survival, cdisc):
    """The two outcomes hold the same events, in different codes."""
    assert (survival["statistic"], survival["effect"]) == ("log-rank", "hazard-ratio")
    assert survival["interval"] == cdisc["interval"]
    assert survival["arms"] == cdisc["arms"]
    assert survival["arms"][0]["curve"]["survival"][0] == 1


def check_family(family):
    assert [member["outcome"] for member in family] == [outcome["name"] for outcome in OUTCOMES]
    for member in family:
        assert member["p_value"] <= member["adjusted_p_value"] <= 4 * member["p_value"]


def test_a_margin_shifts_the_null_or_is_read_off_the_interval(plain_site):
    trial, _, _ = finished(plain_site, ordinary)
    for margin, shown in ((1, False), (6, True)):
        found = trial.analyse(alternative="less", margin=margin)
        assert found["non_inferiority"] == {"null": margin, "shown": shown}
        assert (found["p_value"] <= 0.05, found["interval"][0]) == (shown, None)
    binary = trial.analyse(outcome="died", alternative="greater", margin=0.9)
    assert binary["non_inferiority"] == {"null": -0.9, "shown": True}
    assert "tests superiority" in str(binary["warnings"])
    survival = trial.analyse(outcome="survival", alternative="less", margin=50)
    assert survival["non_inferiority"]["shown"]
    for request, key in (({"margin": 1}, "margin"), ({"statistic": "log-rank"}, "statistic")):
        assert places(problem(trial.post("/analyses", json=request), 422)) == [(None, key)]


def test_unequal_arms_default_to_the_adjusted_statistic_with_a_weighted_estimate(plain_site):
    trial, _, _ = finished(
        plain_site, ordinary, arms=[{"name": "drug", "weight": 2}, {"name": "b"}]
    )
    found = trial.analyse()
    assert (found["statistic"], found["prespecified"]) == ("adjusted", True)
    assert found["weighted_estimate"] == pytest.approx(3, abs=1.5)


def only_one_in_an_arm(arms):
    known = (arms == 1) | (np.arange(len(arms)) == arms.argmin())
    return {
        name: np.where(known, np.arange(len(arms)) % 2, np.nan)
        for name in ("score", "died", "days")
    }


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (
            lambda arms: {"score": arms * 0 + 7, "died": arms * 0, "days": arms * 0},
            "cannot tell the arms apart",
        ),
        (
            lambda arms: {"score": arms * 1e100, "died": arms, "days": arms * 0 + 5},
            "no events, or nothing else",
        ),
        (only_one_in_an_arm, "only one outcome"),
    ],
    ids=["constant", "separated", "one outcome"],
)
@pytest.mark.long
def test_degenerate_outcomes_get_a_defined_result_or_a_clear_error(
    plain_site, tmp_path, values, warning
):
    trial, _, _ = finished(plain_site, values, size=14)
    asked = [{"statistic": name} for name in ("studentized", "difference", "rank", "adjusted")]
    asked += [
        {"outcome": "died"},
        {"outcome": "died", "statistic": "adjusted"},
        {"outcome": "survival", "family": True},
    ]
    answers = ""
    for request in asked:
        response = trial.post("/analyses?wait=60", json=request)
        if response.status_code == 422:
            assert "Use the studentized statistic" in response.text
        else:
            assert 0 < ok(response, 201)["p_value"] <= 1
            answers += response.text
    assert warning in answers
    assert "NaN" not in answers
    assert verify_bundle(trial.export(tmp_path)).unchecked == []


@pytest.mark.parametrize("blinded", [True, False])
def test_only_a_monitor_sees_an_interim_look_until_unblinding(site, tmp_path, blinded):
    staff = Staff(site, blinded=blinded)
    problem(staff.monitor.post("/interim", json={}), 409)
    staff.enroll(1, 12)
    staff.coordinator.record(1, 11)
    look = ok(staff.monitor.post("/interim?wait=60", json={}), 201)
    assert (look["interim"], look["cohorts"], look["missing"]) == (True, 1, 1)
    assert "stopping boundaries" in look["warnings"][0]
    assert "Tipping point." in staff.monitor.get("/report").text
    assert "Tipping point." not in staff.statistician.get("/report").text
    assert "seed" not in ok(staff.monitor.get())
    assert ("monitor", "analysis.requested") in staff.actions()
    for role in BLINDED_ROLES:
        problem(staff[role].get("/analyses/1"), 403)
        problem(staff[role].get("/analyses/1/chances"), 403)
        assert "p_value" not in staff[role].get("/audit").text + staff[role].get("/analyses").text
    for reader in (staff.auditor, staff.monitor):
        assert "interim look" in str(verify_bundle(reader.export(tmp_path)).notes)

    staff.enroll(13, 12)
    staff.coordinator.record(12, 13)
    seed = bytes.fromhex((staff.unblind() if blinded else staff.investigator.unblind())["seed"])
    assert ok(staff.statistician.get("/analyses/1")) == look
    (checked,) = verify_bundle(staff.auditor.export(tmp_path)).analyses
    runs = simulate(
        Design.model_validate(data.design()),
        [data.by_column(data.subjects(1, 12))],
        runs=200,
        seed=seed,
    )
    scores = [subject["outcomes"]["score"] for subject in data.outcomes(1, 11)] + [None]
    expected = randomization_test(scores, runs.assignments[0], runs.assignments[1:])
    assert checked["p_value"] == look["p_value"] == expected.pvalue


def test_an_exploratory_analysis_cannot_be_passed_off_as_prespecified(plain_site, tmp_path):
    trial, _, _ = finished(plain_site, ordinary)
    trial.analyse(statistic="rank")
    contents = bundles.members(trial.export(tmp_path))
    log = bundles.events(contents)
    bundles.find(log, "analysis.requested")["data"]["prespecified"] = True
    with pytest.raises(Mismatch, match="pre-specified"):
        verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))


def test_clusters_take_outcomes_by_patient_and_weigh_them_three_ways(site, tmp_path):
    covariates = [{"name": "beds", "type": "continuous", "min": 1, "transform": "log"}]
    trial = Trial.create(
        site.user("lead"), id_column="ward", covariates=covariates, clusters={"size": "beds"}
    )
    random = np.random.default_rng(0)
    beds = random.integers(20, 200, 16)
    sampled = random.integers(1, 9, 16)
    wards = [{"id": f"W{n}", "covariates": {"beds": int(b)}} for n, b in enumerate(beds)]
    arms = in_drug_arm(ok(trial.send_cohort(wards)))
    ward = np.repeat(range(16), sampled)
    table = pd.DataFrame({"ward": [f"W{n}" for n in ward], "patient": range(len(ward))})
    table["score"] = random.normal(size=len(ward))
    table["cured"] = ward % 2 * (table.patient % 3 > 0)
    lost = table.ward.duplicated()
    table["cured"] = table.cured.mask(lost)
    stored = ok(trial.post("/outcomes", files={"file": table.to_csv(index=False).encode()}))
    assert [outcome["recorded"] for outcome in stored["outcomes"]] == [16, 16]
    trial.unblind()

    means = table.score.groupby(ward).mean().to_numpy()
    for weighting, weights in (("equal", np.ones(16)), ("size", beds), ("sample", sampled)):
        first = np.average(means, weights=weights * arms)
        second = np.average(means, weights=weights * ~arms)
        assert trial.analyse(weighting=weighting)["estimate"] == pytest.approx(first - second)
    welch = stats.ttest_ind(means[arms], means[~arms], equal_var=False).statistic
    assert trial.analyse()["observed_statistic"] == pytest.approx(welch)
    cured = trial.analyse(outcome="cured")
    assert (cured["effect"], cured["missing"]) == ("difference", 0)
    on_drug = arms[ward]
    missing_patients = [arm["missing_patients"] for arm in cured["arms"]]
    assert missing_patients == [lost[on_drug].sum(), lost[~on_drug].sum()]
    assert "Among the patients listed" in str(cured["warnings"])
    cured_if_on_drug = table.cured.fillna(pd.Series(on_drug * 1))
    ward_means = cured_if_on_drug.groupby(ward).mean()
    highest = ward_means.groupby(arms).mean()
    assert cured["worst_cases"][1]["estimate"] == pytest.approx(highest[True] - highest[False])
    path = trial.export(tmp_path)
    assert verify_bundle(path).unchecked == []
    assert bundles.members(path)["patients.csv"].count(b"\n") == len(table) + 1


@pytest.mark.long
def test_the_indomethacin_trial_enrolls_stratified_by_site(plain_site, tmp_path):
    patients = pd.read_csv(data.public_file("indo_rct.csv")).sample(frac=1, random_state=0)
    covariates = [{"name": name, "type": "continuous"} for name in ("age", "risk")]
    covariates += [
        {"name": n, "type": "categorical", "levels": sorted(set(patients[n]))}
        for n in ("site", "gender", "sod")
    ]
    plan = {
        "id_column": "id",
        "site_column": "site",
        "covariates": covariates,
        "planned_cohorts": [25] * 24 + [2],
    }
    trial = Trial.create(plain_site.user("lead"), **plan, balance={"strata": ["site"]})
    arms = []
    for first in range(0, 602, 25):
        file = patients[first : first + 25].to_csv(index=False).encode()
        cohort = ok(trial.post("/cohorts?wait=60", files={"file": file}), 201)
        arms += [subject["arm"] == "drug" for subject in cohort["assignments"]]
    gaps = (pd.Series(arms, patients.index) - 0.5).groupby(patients.site).agg(["sum", "size"])
    assert gaps["size"].min() == 3
    assert gaps["sum"].abs().max() < 4
    outcomes = [{"id": str(number), "outcomes": {"score": number % 5}} for number in patients.id]
    ok(trial.post("/outcomes", json={"subjects": outcomes}))
    trial.unblind()
    assert trial.analyse()["effect"] == "blocked-difference"
    assert verify_bundle(trial.export(tmp_path), plain_runs=2).unchecked == []


def test_in_a_matched_pair_an_emergency_gives_the_partner_away(plain_site):
    staff = Staff(plain_site, balance={"method": "matched-pairs"})
    staff.enroll(1, 12)
    seen = ok(staff.coordinator.post("/emergencies", json={"id": "P1", "reason": "Overdose"}))
    (partner,) = seen["gives_away"]
    assert staff.arms(1)[partner] != seen["arm"]
