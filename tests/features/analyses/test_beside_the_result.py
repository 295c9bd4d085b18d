"""What stands beside a result: the unadjusted one, the population and the tipping point."""

import numpy as np
import pytest

from rerand.cli.displays.analyses import show_analysis
from rerand.features.analyses import jobs
from rerand.record.fields import without_later_fields
from rerand.record.formats import FORMAT_1
from rerand.stats.inference import inversion
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles
from tests.support.api import ok
from tests.support.console import HOME, Visitor, words
from tests.support.finished import OUTCOMES, finished, ordinary


def with_missing_scores(arms):
    values = ordinary(arms)
    values["score"] -= 2 * arms
    values["score"][:8] = np.nan
    values["died"][:2] = [0, 0]
    return values


@pytest.fixture(autouse=True)
def same_arms_every_time(monkeypatch):
    """Whether missing outcomes can tip the conclusion depends on who got which arm."""
    monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: bytes(32))


@pytest.fixture
def adjusting(plain_site):
    outcomes = [OUTCOMES[0] | {"adjust_for": ["age"]}, *OUTCOMES[1:3]]
    keys = {"edition": 2, "outcomes": outcomes, "balance": {"budget": 100, "strata": ["sex"]}}
    trial, _, _ = finished(plain_site, with_missing_scores, **keys)
    return trial


def test_the_unadjusted_result_is_that_of_the_plain_statistic(adjusting):
    for outcome, statistic in (("score", "studentized"), ("survival", "log-rank")):
        primary = adjusting.analyse(outcome=outcome)
        plain = adjusting.analyse(outcome=outcome, statistic=statistic)
        for key in ("statistic", "effect", "estimate", "interval", "p_value"):
            assert primary["unadjusted"][key] == plain[key]
        assert primary["estimate"] != plain["estimate"]
        assert (plain["adjusted_for"], "unadjusted" in plain) == ([], False)
        assert "statistic is safer" not in str(primary["warnings"])

    assert (primary["adjusted_for"], primary["strata"]) == (["age", "weight", "sex"], ["sex"])
    assert plain["strata"] == []
    assert "do not use the design's covariates or strata" in str(plain["warnings"])
    assert "Those who withdrew with no event count until censored" in plain["population"]
    assert "The ancova statistic is safer" in str(ok(adjusting.get("/analyses/2"))["warnings"])


@pytest.mark.long
def test_every_reader_is_told_the_same_with_the_primary_result_first(plain_site, adjusting, capsys):
    complete = adjusting.analyse(outcome="died")
    assert complete["population"].endswith("including 1 who withdrew. No outcome is missing.")
    assert not {"tipping_point", "tipping_summary", "missing_assumption"} & complete.keys()

    primary = adjusting.analyse()
    assert primary["adjustment"] == "Adjusted for age, and stratified by sex."
    analysed = [
        f"{arm['subjects'] - arm['missing']} of {arm['subjects']}" for arm in primary["arms"]
    ]
    assert f"(complete cases): {analysed[0]} in drug and {analysed[1]} in" in primary["population"]
    assert "at random given the arm and the adjustment set" in primary["missing_assumption"]

    show_analysis(primary)
    visitor = Visitor(plain_site, "lead")
    report = adjusting.get("/report")
    for text in (capsys.readouterr().out, visitor.page(f"{HOME}/results/2"), words(report)):
        for key in ("adjustment", "population", "missing_assumption", "tipping_summary"):
            assert primary[key].removesuffix(".") in text
        assert "Unadjusted" in text
    assert report.text.count('alt="Tipping-point plot') == 1
    assert report.text.index("Analysis 2: score") < report.text.index("Analysis 1: died")
    assert "The primary result: score" in visitor.page(f"{HOME}/results")


def test_verify_recomputes_them(adjusting, tmp_path):
    adjusting.analyse()
    path = adjusting.export(tmp_path)
    assert verify_bundle(path, plain_runs=0).unchecked == []
    contents = bundles.members(path)
    for key, inner in (("unadjusted", "p_value"), ("tipping_point", "in_both_arms")):
        log = bundles.events(contents)
        bundles.body(log, "analysis.completed")[key][inner] = None
        with pytest.raises(Mismatch, match=f"{key} {inner} differs"):
            verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path), plain_runs=0)


def mostly_zero(arms):
    """The outcome is so large that the first release's error is past the tolerance of `verify`."""
    score = np.zeros(len(arms))
    score[np.flatnonzero(arms == 0)[:7]] = 1e6
    return ordinary(arms) | {"score": score}


def test_a_tied_rank_interval_is_explained_and_the_first_releases_still_verifies(
    plain_site, tmp_path, monkeypatch
):
    trial, _, _ = finished(plain_site, mostly_zero, size=120, analysis={"replicates": 999})
    analyse = jobs.analyse

    def as_released(*arguments, **options):
        result = analyse(*arguments, **options)
        nothing_later = {"arms": [{}, {}], "trust": {}}
        return without_later_fields(result, nothing_later, FORMAT_1.required_fields["result"])

    with monkeypatch.context() as patch:
        patch.setattr(jobs, "analyse", as_released)
        patch.setattr("rerand.stats.inference.result.invert", inversion.search)
        old = trial.analyse(statistic="rank", level=0.8)
    low, high = old["interval"]
    assert high < low - 1e-8
    assert "shrunk to one point" in str(old["warnings"])

    new = trial.analyse(statistic="rank", level=0.81)
    assert new["interval"] == [0, 0]
    assert "The interval reaches 0 but excludes it" in str(new["warnings"])
    verified = verify_bundle(trial.export(tmp_path), plain_runs=0).analyses
    assert [analysis["interval"] for analysis in verified] == [[0, 0], [0, 0]]


def test_a_margin_at_an_excluded_end_of_the_rank_interval_is_ruled_out(plain_site):
    def one_lower(arms):
        return ordinary(arms) | {"score": -mostly_zero(arms)["score"] / 1e6 - arms}

    trial, _, _ = finished(plain_site, one_lower, size=120, analysis={"replicates": 999})
    found = trial.analyse(statistic="rank", alternative="greater", margin=1, level=0.9)
    assert found["interval"] == [-1, None]
    assert found["non_inferiority"] == {"null": -1, "shown": True}
