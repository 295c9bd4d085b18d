"""Every export of `rerand.stats` is documented as SciPy's are, and its examples run."""

import doctest
import inspect
import re

import pytest

import rerand.stats

EXPORTS = rerand.stats.__all__


def sections(docstring):
    """The text under each heading. A heading is underlined with hyphens."""
    _summary, *pieces = re.split(r"^([A-Z][A-Za-z ]+)\n-{3,}\n", docstring, flags=re.MULTILINE)
    return dict(zip(pieces[0::2], pieces[1::2], strict=True))


@pytest.mark.parametrize("name", EXPORTS)
def test_it_has_every_section(name):
    export = getattr(rerand.stats, name)
    found = sections(inspect.getdoc(export))
    required = {"Notes", "References", "Examples"}
    if inspect.isclass(export):
        assert found.keys() & {"Attributes", "Parameters"}
    else:
        required |= {"Parameters", "Returns"}
    assert required - found.keys() == set()


@pytest.mark.parametrize("name", EXPORTS)
def test_a_function_describes_every_parameter(name):
    export = getattr(rerand.stats, name)
    if inspect.isclass(export):
        return
    text = sections(inspect.getdoc(export)).get("Parameters", "")
    described = re.findall(r"^\**(\w+)(?: :|$)", text, flags=re.MULTILINE)
    assert described == list(inspect.signature(export).parameters)


@pytest.mark.parametrize("name", EXPORTS)
def test_its_examples_run(name):
    """They start with no names defined, so a reader can paste them."""
    docstring = inspect.getdoc(getattr(rerand.stats, name))
    examples = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    report = []
    failed, attempted = runner.run(examples, out=report.append)
    assert attempted > 0
    assert failed == 0, "".join(report)
