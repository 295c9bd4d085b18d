"""The commands that simulate, and the page that teaches them."""

import re
import shlex
from xml.etree import ElementTree

import pytest

from tests.support.data import ROOT

pytestmark = pytest.mark.long

# Other versions of NumPy may draw other outcomes, and so give a rival its other statistic.
BY_CHANCE = r"[-+]?[0-9][0-9,.]*|(?:shrunk-)?ancova"


def in_outline(text):
    return re.sub(BY_CHANCE, "#", " ".join(text.replace("─", "").split()))


def test_the_manuals_commands_print_what_it_shows(install, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    page = (ROOT / "docs" / "simulating.md").read_text()
    run = install().run
    sessions = re.findall(r"```console\n\$ rerand (.*?[^\\])\n(.*?)```", page, re.S)
    assert len(sessions) == 3
    for command, shown in sessions:
        printed = run(*shlex.split(command.replace("\\\n", ""))).stdout
        pieces = [re.escape(in_outline(piece)) for piece in shown.split("…")]
        assert re.search(".*".join(pieces), in_outline(printed)), printed
        if command.startswith("simulate examples/design.toml"):
            # In the comparison, and then through the real test.
            compared = re.findall(r"^As planned +ancova +([0-9.]+) \(([0-9.]+)\)", printed, re.M)
            real = re.findall(r"([0-9.]+) \(([0-9.]+)\) +- *$", printed, re.M)
            for power, error in (compared[0], real[0]):
                assert float(power) == pytest.approx(90, abs=4 * float(error))
    assert ElementTree.parse(tmp_path / "rivals.svg").getroot().tag.endswith("svg")


def test_a_plot_needs_the_comparison(install):
    design = ROOT / "examples" / "design.toml"
    refused = install().run("simulate", design, "--no-compare", "--plot", "a.svg", check=False)
    assert refused.returncode == 1
    assert "cannot go with --no-compare" in refused.stderr
