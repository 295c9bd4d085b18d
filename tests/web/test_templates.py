"""Templates are code, and no formatter keeps their lines short."""

from tests.support.data import ROOT

LONGEST_LINE = 120


def test_no_line_of_a_template_is_too_long():
    package = ROOT / "services" / "rerand"
    templates = sorted(package.glob("**/templates/**/*.html"))
    assert templates

    too_long = []
    for template in templates:
        lines = template.read_text("utf-8").splitlines()
        for number, line in enumerate(lines, start=1):
            if len(line) > LONGEST_LINE:
                too_long.append(f"{template.relative_to(package)}:{number}")
    assert too_long == []
