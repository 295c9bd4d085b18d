"""A first design, drafted from a sample file or a REDCap data dictionary."""

from rerand.intake.drafting import dictionary, sample
from rerand.intake.drafting.table import find_table
from rerand.intake.drafting.writing import as_toml
from rerand.intake.options import Upload


def draft_design(source: Upload | bytes, name: str = "my-trial") -> str:
    """Commented TOML that is valid as it stands. It quotes no cell but the levels of categories."""
    upload = source if isinstance(source, Upload) else Upload(source)
    table = find_table(upload)
    if dictionary.is_dictionary(table):
        return as_toml(dictionary.draft(table), name)
    return as_toml(sample.draft(table, upload), name)
