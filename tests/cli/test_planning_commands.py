"""The commands, and the page that teaches them."""

import json
import re
import shlex
from xml.etree import ElementTree

import pytest

from rerand.plots.figures import literal, new_figure, render
from tests.support.data import ROOT

pytestmark = pytest.mark.long


def pattern_of(shown):
    """NumPy's versions may draw other outcomes, so simulated figures may be any."""
    exact, marker, simulated = " ".join(shown.split()).partition("simulated trials")
    loose = re.sub(r"[0-9][0-9\\.]*[0-9]|[0-9]", "[0-9.]+", re.escape(simulated))
    return re.escape(exact + marker) + re.sub(r"(shrunk\\-)?ancova", "(shrunk-)?ancova", loose)


def test_the_manuals_commands_print_what_it_shows(install, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    page, run = (ROOT / "docs" / "planning.md").read_text(), install().run
    sessions = re.findall(r"```console\n\$ rerand (.*?[^\\])\n(.*?)```", page, re.S)
    assert len(sessions) == page.count("$ rerand") >= 3
    for command, shown in sessions:
        printed = run(*shlex.split(command.replace("\\\n", ""))).stdout
        # An ellipsis stands for what the page leaves out.
        pieces = [pattern_of(piece) for piece in shown.split("…")]
        assert re.search(".*".join(pieces), " ".join(printed.replace("─", "").split())), printed
    assert ElementTree.parse(tmp_path / "power.svg").getroot().tag.endswith("svg")


def test_json_and_refusals(install):
    run, plan = install().run, ["--effect", 2, "--sd", "4,4", "--alternative", "greater"]
    size = json.loads(run("sample-size", *plan, "--json").stdout)
    assert size["formula"]["n"] == pytest.approx(98.92092)
    assert size["n"] == pytest.approx(2 * 50.15078339)  # R's power.t.test
    for arguments, message in [
        (["power", "--n", 100, *plan, "--r2", 1], "r2: Must be less than 1"),
        (["power", "--n", 100, *plan, "--cohorts", "a,b"], "cohorts: Write it like"),
    ]:
        refused = run(*arguments, check=False)
        assert (refused.returncode, refused.stdout) == (1, "")
        assert message in refused.stderr


def test_more_arms_from_options(install):
    arms = ["--arms", "low,high,placebo", "--ratio", "1:1:2"]
    arms += ["--contrast", "high against low", "--contrast", "high against placebo"]
    plan = ["--effect", "-1,-3", "--sd", 4, "--covariates", 3, "--r2", 0.3, "--no-simulate"]
    size = json.loads(install().run("sample-size", *arms, *plan, "--json").stdout)
    effects = {each["name"]: each["effect"] for each in size["many_arms"]["comparisons"]}
    assert effects == {"high against low": -2, "high against placebo": -3}
    names = [rival["name"] for rival in size["rivals"]]
    assert names == ["Complete randomization", "Stratified blocks", "Minimization"]


def test_a_figure_is_the_same_each_time_and_takes_any_label():
    def drawn():
        figure, axes = new_figure()
        axes.plot([1, 2], label=literal("_$\\broken{$ <b>"))
        assert len(axes.legend().get_texts()) == 1
        return render(figure)

    assert drawn() == drawn()
    assert not ElementTree.fromstring(drawn()).findall(".//{*}b")
