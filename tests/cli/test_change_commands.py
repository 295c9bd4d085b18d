"""The commands, as a person would type them, against a real server."""

import json
import shlex
from contextlib import ExitStack

import httpx
import pytest
from typer.main import get_command

from rerand.cli.main import app
from rerand.core.service import open_database
from rerand.errors import Refusal
from rerand.faults import InputError
from rerand.features.accounts.actions import add_user
from rerand.features.recovery import operator
from rerand.settings import Settings
from tests.support import data
from tests.support.many_arms import DOSE_FINDING
from tests.support.receivers import Receiver
from tests.support.servers import wait_until

pytestmark = pytest.mark.long


@pytest.fixture
def rerand(monkeypatch, capsys):
    """In this process, which is quicker, and so must close what an exit would."""
    command, connect = get_command(app), httpx.Client

    def run(line):
        with ExitStack() as stack, monkeypatch.context() as patch:
            patch.setattr(
                httpx, "Client", lambda **options: stack.enter_context(connect(**options))
            )
            command.main(shlex.split(line), "rerand", standalone_mode=False)
        return "".join(capsys.readouterr())

    return run


def test_a_trial_is_changed_lost_and_brought_back_from_the_command_line(
    install, rerand, tmp_path, monkeypatch
):
    with Receiver() as receiver:
        site = install(webhook_hosts=receiver.origin)
        server = site.serve()
        monkeypatch.setenv("RERAND_URL", server.url)
        database = open_database(settings := Settings(tmp_path / "home"))
        monkeypatch.setenv("RERAND_TOKEN", add_user(database, actor="test", name="lead").token)
        monkeypatch.chdir(tmp_path)
        rule = {"cohort_size": 2, "max_wait_hours": 48, "urgent": True}
        sites = {"site_column": "hospital", "sites": ["North"], "confirmations": ["consent"]}
        (tmp_path / "d.json").write_text(json.dumps(data.design(waiting_list=rule, **sites)))
        created = rerand("trial create d.json")
        assert "at 2 subjects, or when the first has waited 48" in created
        assert "This design is edition 1. With edition = 2," in created
        assert "whsec_" in rerand(f"notify add study {receiver.url} --on cohort.allocated")
        rerand("notify test study 1")
        wait_until(lambda: "sent" in rerand("notify log study"), "the notice")
        assert receiver.origin in rerand("notify list study") + rerand("notify retry study")
        rerand("notify remove study 1")

    values = "age=61 sex=female --confirm consent --site"
    assert "Nothing was stored" in rerand(f"register study P1 {values} North --dry-run")
    assert "waiting" in rerand(f"register study P1 {values} North")
    assert "62.5" in rerand("waiting correct study P1 age=62.5 --reason Typo")
    assert "Next cut" in rerand("waiting list study")
    operator.back_up(database, tmp_path / "backup")
    database.close()

    change = (
        "amend study --add-site South --add-level sex=other --add-level-alias sex=other=X "
        "--add-alias age=years --min age=16 --max age=none --planned-size 40 --cohort-size 3 "
        "--remaining-budget 400 --ceiling 44 --site-ceiling South=10"
    )
    shown = rerand(f"{change} --dry-run")
    for line in ("sites: add South", "age.max: from 110 to none", "sex.level_aliases.other: add X"):
        assert line in shown
    with pytest.raises(Refusal, match="--reason"):
        rerand(change)
    assert "version 2" in rerand(f"{change} --reason 'Protocol 2.0'")
    assert "Arm" in rerand(f"register study P2 {values} South --urgent")
    rerand("prespecify study --outcome pain,type=continuous --analysis pain,level=0.9 --reason SAP")
    adjusted = "type=continuous,statistic=ancova,adjust_for="
    outcomes = f"--outcome sleep,{adjusted}age,adjust_for=sex --outcome mood,{adjusted}"
    rerand(f"prespecify study {outcomes} --reason SAP")
    shown = " ".join(rerand("trial show study").split())
    assert "sleep is adjusted for age, sex mood is adjusted for nothing" in shown
    assert "Reason: SAP" in rerand("amendments study")
    assert "at South" in rerand("pause study --site South --reason Audit")
    assert "Nothing is paused" in rerand("resume study --site South --reason Done")
    rerand(f"register study P3 {values} South")
    assert "Arm" in rerand("waiting urgent study P3 --reason Surgery")
    rerand(f"register study P4 {values} South")
    rerand("waiting remove study P4 --reason Declined")
    assert "Cohort 3" in rerand("waiting cut study --reason Holidays")
    assert "removed" in rerand("waiting results study")
    assert "PRACTICE" in rerand("practice study --members")
    assert "receipts: 3" in rerand("recover save study")
    before = rerand("subject list study --json")

    server.kill()
    operator.restore(settings, tmp_path / "backup")
    site.await_server(server.start())
    (saved,) = (tmp_path / "study-receipts").glob("saved-1-*")
    (tmp_path / "c.csv").write_text(
        "patient,hospital,age,weight,sex,consent\nP2,South,61,,female,1"
    )
    rerand(f"recover cohort study c.csv {saved} --design study-designs/version-2.json")
    lines = [path.read_text() for path in sorted((tmp_path / "study-receipts").glob("saved-*"))]
    (tmp_path / "saved.jsonl").write_text("".join(lines[:2]))
    assert "Entered again: 1" in rerand("recover load study saved.jsonl")
    assert "Entered again: 1" in rerand("recover load study")
    rerand("recover finish study --cohorts 3 --waiting 0 --reason Checked")
    assert rerand("subject list study --json") == before
    rerand("export study")
    assert "amended the design" in rerand("verify study.zip --checkpoint study-receipts")


def test_an_arm_is_closed_from_the_command_line(install, rerand, tmp_path, monkeypatch):
    server = install().serve()
    monkeypatch.setenv("RERAND_URL", server.url)
    database = open_database(Settings(tmp_path / "home"))
    monkeypatch.setenv("RERAND_TOKEN", add_user(database, actor="test", name="lead").token)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d.json").write_text(json.dumps(data.design(**DOSE_FINDING)))
    rerand("trial create d.json")
    rows = [f"P{number},{20 + 5 * number},{90 - number},female" for number in range(8)]
    (tmp_path / "c.csv").write_text("\n".join(["patient,age,weight,sex", *rows]))
    rerand("enroll study c.csv --yes")
    assert "0 is low, 1 is high, 2 is placebo, 3 is placebo" in rerand("cohort study 1 --draws")

    with pytest.raises(Refusal, match="Add --on-outcomes or --not-on-outcomes"):
        rerand("amend study --close-arm low --reason Futility")
    with pytest.raises(Refusal, match="go with --close-arm"):
        rerand("amend study --ceiling 90 --not-on-outcomes --reason Funds")
    printed = rerand("amend study --close-arm low --on-outcomes --reason Futility")
    shown = " ".join(printed.split())
    assert "low 25.0% 0.0% high 25.0% 33.3%" in shown
    assert "Change the consent form" in shown
    assert "no longer exact for that arm" in " ".join(rerand("amendments study").split())
    assert "low: closed" in rerand("trial show study")
    with pytest.raises(InputError, match="cannot begin with a closed arm"):
        rerand("design check study-designs/version-2.json")
    database.close()
