"""Each pair's tipping point, from the request to the report and `verify`."""

import numpy as np
import pytest

from rerand.cli.displays.analyses import show_analysis
from rerand.verify import verify_bundle
from tests.support import data
from tests.support.console import words
from tests.support.finished_arms import finished_arms, synthetic_outcomes

pytestmark = pytest.mark.long


def with_some_missing(arms, ages):
    is_missing = np.arange(len(arms)) % 5 == 0
    outcomes = synthetic_outcomes(arms, ages)
    return {name: np.where(is_missing, np.nan, values) for name, values in outcomes.items()}


def test_each_pair_has_a_tipping_point_on_its_concurrent_subjects(
    plain_site, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(1))
    trial, table = finished_arms(
        plain_site.user("lead"),
        sizes=(60, 30),
        values=with_some_missing,
        close=("low", False),
        balance={"method": "complete"},
    )
    lacking = table.arm[table.score.isna()]
    early = lacking[lacking.index < 60].value_counts()
    expected = [
        [early["low"], early["placebo"]],
        [(lacking == "high").sum(), (lacking == "placebo").sum()],
    ]

    analyses = [trial.analyse(outcome=outcome) for outcome in ("score", "died", "survival")]
    report = words(trial.get("/report"))
    for analysis in analyses:
        comparisons = analysis["comparisons"]
        assert [each["tipping_point"]["missing"] for each in comparisons] == expected
        assert ("worst_cases" in comparisons[0]) == (analysis["outcome"] == "died")
        show_analysis(analysis)
        printed = " ".join(capsys.readouterr().out.split())
        for comparison in comparisons:
            assert comparison["tipping_summary"] in report
            assert comparison["tipping_summary"] in printed
    assert report.count("Worst case: the lowest") == 2
    assert len(verify_bundle(trial.export(tmp_path)).analyses) == 3
