"""An auditor can prove that the concealed keys were fixed at creation."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles, concealing, data
from tests.support.api import Trial, ok
from tests.support.site import Site


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Bundles from before the close, after it and after unblinding, and the first checkpoints."""
    folder = tmp_path_factory.mktemp("concealed")
    kept = folder / "kept"
    kept.mkdir()
    site = Site(folder / "home")
    with site.running_jobs(), pytest.MonkeyPatch.context() as patch:
        patch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(1))
        trial = Trial.create(site.user("lead"), concealing.design("blocks", [2, 10]))
        (kept / "start.json").write_text(trial.get("/checkpoint").text)
        (kept / "first.json").write_text(json.dumps(trial.enroll(1, 12)))
        ok(trial.post("/amendments", json={"reason": "More sites", "planned_size": 40}))
        trial.enroll(13, 11)
        trial.record(1, 22)
        enrolling = trial.export(folder).rename(folder / "enrolling.zip")
        trial.close()
        closed = trial.export(folder).rename(folder / "closed.zip")
        trial.unblind()
        trial.analyse(outcome="score")
        final = trial.export(folder)
    site.close()
    return SimpleNamespace(enrolling=enrolling, closed=closed, final=final, kept=kept)


def test_before_the_close_it_says_what_it_could_not_check(made):
    report = verify_bundle(made.enrolling, checkpoints=[made.kept])
    assert report.checkpoints == 2
    assert "balance.block_sizes" in report.unchecked[0]
    assert "balance.block_sizes" not in str(report.checked)


@pytest.mark.parametrize("stage", ["closed", "final"])
def test_after_the_close_the_first_checkpoints_vouch_for_the_values(made, stage):
    report = verify_bundle(getattr(made, stage), checkpoints=[made.kept], plain_runs=2)
    assert report.checkpoints == 2
    assert "balance.block_sizes was fixed when the trial was created" in str(report.checked)
    assert "balance.block_sizes" not in str(report.unchecked)
    assert str(report.notes).count("created the trial and so may know balance.block_sizes") == 1


@pytest.mark.long
def test_the_independent_script_puts_the_values_back(made):
    command = [sys.executable, data.ROOT / "docs" / "check_bundle.py", made.final]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert "2 cohorts match" in done.stdout


def concealed_keys(log):
    return bundles.body(log, "trial.created")["balance"]


def test_other_values_do_not_match_the_commitment(made, tmp_path):
    contents = bundles.members(made.final)
    contents["events.jsonl"] = contents["events.jsonl"].replace(b"[2,10]", b"[2,12]")
    with pytest.raises(Mismatch, match="Event 1: its concealed payload does not match"):
        verify_bundle(bundles.save(contents, tmp_path))


def other_values(log):
    concealed_keys(log)["block_sizes"] = [4, 6]


def another_key_concealed(log):
    concealed_keys(log)["budget"] = 7


def values_in_an_amendment(log):
    bundles.find(log, "design.amended")["data"]["design"]["balance"]["block_sizes"] = [4]


def values_in_the_open(log):
    log[0]["data"]["design"]["balance"]["block_sizes"] = [2, 10]


def no_commitment(log):
    log[0]["payloads"] = {}
    log[0]["commitments"] = {}


def no_payload(log):
    log[0]["payloads"] = {}


def given_out_early(log):
    bundles.find(log, "bundle.exported")["data"]["withheld"].remove("concealed")


def withheld_late(log):
    log[0]["payloads"] = {}
    log[-1]["data"]["withheld"].append("concealed")


@pytest.mark.parametrize(
    ("stage", "forge", "message"),
    [
        ("final", other_values, "cohort 1"),
        ("final", another_key_concealed, "it conceals other keys too"),
        ("final", values_in_an_amendment, "balance.block_sizes, which must stay concealed"),
        ("final", values_in_the_open, "balance.block_sizes, which must stay concealed"),
        ("final", no_commitment, "it does not commit to the design's concealed keys"),
        ("final", no_payload, "its concealed payload is missing"),
        ("final", given_out_early, "it gave them the concealed keys"),
        ("closed", withheld_late, "it withheld what is not concealed"),
    ],
)
def test_a_rewritten_log_is_found_out(made, tmp_path, stage, forge, message):
    contents = bundles.members(getattr(made, stage))
    log = bundles.events(contents)
    forge(log)
    with pytest.raises(Mismatch, match=message):
        verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))
