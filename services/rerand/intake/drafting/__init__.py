"""Drafts a first design from a sample file or a REDCap data dictionary.

It opens files as an upload does, but has no design to say what their columns are. Start at
`find_draft`. `table` finds the table, `sample` or `dictionary` makes a candidate of each column,
`timing` sets aside those that look measured after allocation, and `writing` writes the TOML.
"""

from rerand.intake.drafting import dictionary, sample
from rerand.intake.drafting.draft import DraftDesign
from rerand.intake.drafting.rereading import reading_warnings
from rerand.intake.drafting.table import find_table
from rerand.intake.drafting.writing import as_toml
from rerand.intake.options import Upload


def draft_design(
    source: Upload | bytes, name: str = "my-trial", id_column: str | None = None
) -> str:
    """Commented TOML that is valid as it stands.

    It quotes no cell but the levels of categories, missing codes, and ids that repeat.
    """
    upload = source if isinstance(source, Upload) else Upload(source)
    return as_toml(find_draft(upload, id_column), name)


def find_draft(upload: Upload, id_column: str | None = None) -> DraftDesign:
    table = find_table(upload)
    if dictionary.is_dictionary(table):
        draft = dictionary.draft(table, id_column)
        draft.propose()
        return draft
    draft = sample.draft(table, upload, id_column)
    draft.propose()
    if not draft.has_repeated_ids:
        draft.warnings += reading_warnings(draft, table, upload)
    return draft
