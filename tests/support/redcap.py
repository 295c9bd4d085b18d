"""Reading the outcomes of a small synthetic export."""

import pytest

from rerand.faults import InputError
from rerand.intake.subjects import read_outcomes
from tests.support.reading import design, number, upload

SCORE = design(number("age"), outcomes=[number("y")])


def outcome_batch(plan, content, **options):
    return read_outcomes(plan, upload(content, **options), lambda _: True)


def outcomes(plan, content, **options):
    """Each id's outcomes, in the design's order."""
    batch = outcome_batch(plan, content, **options)
    return {subject.id: list(subject.values.values()) for subject in batch.subjects}


def refusal(plan, content, **options):
    with pytest.raises(InputError) as caught:
        outcome_batch(plan, content, **options)
    return str(caught.value)
