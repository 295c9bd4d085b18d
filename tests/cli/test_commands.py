import json
import subprocess
import sys

import pytest

from tests.support import bundles
from tests.support.data import ROOT

EXAMPLES = ROOT / "examples"


@pytest.mark.long
def test_the_demo(install, tmp_path):
    unreachable = "postgresql://nobody@127.0.0.1:1/none"
    shown = install(database_url=unreachable).run("demo").stdout
    for expected in ("synthetic", "Imbalance M", "p-value", "Verified: trial", "What to try next"):
        assert expected in shown
    for name in ("pressure.zip", "pressure-report.html"):
        assert (tmp_path / "rerand-demo" / name).exists()


@pytest.mark.long
def test_the_demo_of_three_arms(install, tmp_path):
    shown = install().run("demo", "--three-arms").stdout
    for expected in ("averages 10.", "high dose against placebo", "Verified: trial"):
        assert expected in shown
    assert "knee" in (tmp_path / "rerand-demo" / "three-arms" / "design.toml").read_text()


@pytest.mark.long
def test_a_trial_from_the_command_line(embedded, tmp_path):
    run = embedded.run
    token = run("user", "add", "investigator").stdout
    assert len(token.split()) == 1
    assert "RERAND_TOKEN" in run("trial", "list", check=False).stderr
    embedded.env["RERAND_TOKEN"] = token.strip()
    design = tmp_path / "design.toml"
    design.write_text((EXAMPLES / "design.toml").read_text().replace("9999", "499"))
    assert "enrolling" in run("trial", "create", design).stdout

    bad = tmp_path / "bad.csv"
    bad.write_text((EXAMPLES / "cohort-1.csv").read_text().replace("female", "f", 1))
    refused = run("enroll", "pressure", bad, check=False)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "sex: Unknown level" in refused.stderr

    marked = tmp_path / "marked.csv"
    marked.write_text((EXAMPLES / "cohort-1.csv").read_text().replace("P001", "[/bold]"))
    assert "[/bold]" in run("enroll", "pressure", marked, "--dry-run").stdout
    first = run("enroll", "pressure", EXAMPLES / "cohort-1.csv")
    again = run("enroll", "pressure", EXAMPLES / "cohort-1.csv")
    assert first.stdout == again.stdout == run("cohort", "pressure", 1).stdout
    assert "already sent" in again.stderr
    assert json.loads(run("trial", "show", "pressure", "--json").stdout)["enrolled"] == 30
    shown = run("trial", "show", "pressure").stdout
    assert "Ceiling" not in shown
    assert "The list is cut" not in shown
    assert run("cohort", "pressure", 1, "--draws").stdout.startswith("draw,distance,accepted,")

    assert "unblind" in run("analyze", "pressure", check=False).stderr
    assert "closed early" in run("close", "pressure").stderr
    outcomes = tmp_path / "outcomes.csv"
    outcomes.write_text(
        "patient,controlled\n" + "".join(f"P{n:03},{n % 2}\n" for n in range(1, 31))
    )
    run("outcomes", "pressure", outcomes)
    assert "30 subjects lack systolic_week12" in run("lock", "pressure").stderr
    run("unblind", "pressure")
    analysis = json.loads(run("analyze", "pressure", "controlled", "--json").stdout)
    assert analysis["replicates"] == 499
    run("export", "pressure")
    assert "Verified" in run("verify", "pressure.zip").stdout

    tampered = bundles.save(
        bundles.members(tmp_path / "pressure.zip") | {"design.json": b""}, tmp_path
    )
    failed = run("verify", tampered, check=False)
    assert failed.returncode == 1
    assert "design.json differs" in failed.stderr


@pytest.mark.long
def test_simulate(install):
    arguments = [EXAMPLES / "design.toml", EXAMPLES / "cohort-1.csv", "--runs", 50, "--json"]
    summary = json.loads(install().run("simulate", *arguments).stdout)
    assert summary["mean_distance"] < summary["coded_covariates"] == 8


@pytest.mark.long
def test_failures_are_brief(install, tmp_path):
    site = install(token="any", url="http://127.0.0.1:1")
    (tmp_path / "broken.toml").write_text("name = ")
    for arguments, message in [
        (["trial", "list"], "No answer from http://127.0.0.1:1"),
        (["verify", "absent.zip"], "No such file"),
        (["trial", "create", "broken.toml"], "not valid TOML"),
        (["worker"], "RERAND_BROKER_URL"),
    ]:
        done = site.run(*arguments, check=False)
        assert done.returncode == 1
        assert message in done.stderr


def test_the_command_starts_without_the_heavy_libraries():
    script = (
        "import sys; from rerand.cli.main import app; app(['--help'], standalone_mode=False); "
        "print({'numba', 'scipy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).endswith(b"set()\n")
