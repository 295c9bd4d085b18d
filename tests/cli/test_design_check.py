"""`rerand design check`, and the edition of what `design init` writes."""

import json

import pytest
from typer.main import get_command

from rerand.cli.main import app
from rerand.faults import InputError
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
