"""Reading a file against a small design."""

import pytest

from rerand.faults import InputError
from rerand.intake.options import Upload
from rerand.intake.subjects import read_cohort, read_outcomes
from rerand.stats import Design
from tests.support import data


def number(name, **keys):
    return {"name": name, "type": "continuous", **keys}


def choice(name, *levels, **keys):
    return {"name": name, "type": "categorical", "levels": list(levels), **keys}


def design(*covariates, id_column="id", **keys):
    keys = {"outcomes": [], "planned_cohorts": [40, 40]} | keys
    return Design.model_validate(data.design(id_column=id_column, covariates=covariates, **keys))


def upload(content, **options):
    return Upload(content.encode() if isinstance(content, str) else content, **options)


def read(plan, content, **options):
    return read_cohort(plan, upload(content, **options))


def values(plan, content, **options):
    """Each id's covariates, in the design's order."""
    return {s.id: list(s.values.values()) for s in read(plan, content, **options).subjects}


def faults(plan, content, **options):
    with pytest.raises(InputError) as caught:
        read(plan, content, **options)
    return {(fault.row, fault.column): fault.message for fault in caught.value.faults}


def outcomes(plan, content, enrolled, **options):
    """Each id's outcomes, by name."""
    batch = read_outcomes(plan, upload(content, **options), enrolled.__contains__, enrolled)
    return {subject.id: subject.values for subject in batch.subjects}


def outcome_faults(plan, content, enrolled, **options):
    with pytest.raises(InputError) as caught:
        outcomes(plan, content, enrolled, **options)
    return {(fault.row, fault.column): fault.message for fault in caught.value.faults}
