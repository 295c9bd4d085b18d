"""A first design, drafted from a sample file or a REDCap data dictionary."""

from rerand.intake.drafting import dictionary, sample
from rerand.intake.drafting.table import find_table
from rerand.intake.drafting.writing import Draft, as_toml
from rerand.intake.options import Upload


def draft_design(source: Upload | bytes, name: str = "my-trial") -> str:
    """Commented TOML that is valid as it stands. It quotes no cell but the levels of categories."""
    return as_toml(find_draft(source if isinstance(source, Upload) else Upload(source)), name)


def find_draft(upload: Upload) -> Draft:
    table = find_table(upload)
    if dictionary.is_dictionary(table):
        return dictionary.draft(table)
    return sample.draft(table, upload)
