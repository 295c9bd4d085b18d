"""`rerand design check`, and the edition of what `design init` writes."""

import json

import pytest
from typer.main import get_command

from rerand.cli.main import app
from rerand.errors import Refusal
from rerand.faults import InputError
from rerand.intake.designs import parse_design
from tests.support import data

EXAMPLES = data.ROOT / "examples"


@pytest.fixture
def run(capsys):
    def design(*arguments):
        get_command(app).main(["design", *map(str, arguments)], "rerand", standalone_mode=False)
        return capsys.readouterr()

    return design


def test_the_example_and_a_draft_are_of_edition_2(run, tmp_path):
    run("init", EXAMPLES / "cohort-1.csv", "--yes", "-o", tmp_path / "draft.toml")
    for path in (EXAMPLES / "design.toml", tmp_path / "draft.toml"):
        printed = run("check", path, "--json")
        assert json.loads(printed.out)["design"]["edition"] == 2
        assert "edition" not in printed.err


def test_a_design_with_no_edition_is_told_of_edition_2(run, tmp_path):
    keys = data.design(planned_cohorts=[6, 6])
    keys["covariates"][0]["balance"] = False
    path = tmp_path / "design.json"
    path.write_text(json.dumps(keys))
    printed = run("check", path)
    shown = " ".join(printed.out.split())
    assert "Edition 1" in shown
    assert "Collected, but not balanced age" in shown
    assert "studentized, two-sided" in shown
    assert "Warning: The budget is lowered" in printed.err
    assert "This design is edition 1. With edition = 2," in printed.err

    path.write_text(json.dumps(keys | {"balance": {"strata": ["age"]}}))
    with pytest.raises(InputError, match="must be a categorical covariate"):
        run("check", path)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        (["--arms", 3], ["treatment 1", "treatment 2", "control"]),
        (["--factor", "a", "--factor", 'b"'], ['a + b"', 'a + no b"', 'no a + b"', 'no a + no b"']),
    ],
)
def test_a_draft_can_have_more_arms(run, options, names):
    design = parse_design(run("init", EXAMPLES / "cohort-1.csv", "--yes", *options).out.encode())
    assert design.arm_names == names
    assert all(size % len(names) == 0 for size in design.planned_cohorts)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--factor", "a"], "two or three times"),
        (["--factor", "a", "--factor", "b", "--arms", 4], "either --arms or --factor"),
        (["--factor", "a", "--factor", "a"], "factor"),
    ],
)
def test_a_draft_refuses_arms_that_no_design_has(run, options, cause):
    with pytest.raises((Refusal, InputError), match=cause):
        run("init", EXAMPLES / "cohort-1.csv", "--yes", *options)


def test_a_sample_of_three_arms_suggests_as_many(run, tmp_path):
    rows = "".join(f"P{n},{30 + n},{'abc'[n % 3]}\n" for n in range(30))
    (tmp_path / "sample.csv").write_text(f"id,age,arm\n{rows}")
    assert "add --arms 3" in run("init", tmp_path / "sample.csv", "--yes").err
    assert "--arms" not in run("init", tmp_path / "sample.csv", "--yes", "--arms", 2).err
