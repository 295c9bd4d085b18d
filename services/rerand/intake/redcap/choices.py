"""What the choice of a checkbox stands for: a level of the design, or that nothing is known."""

import re

from rerand.intake.files import value_labels
from rerand.intake.layout import ExpectedColumn
from rerand.intake.tables.redcap_names import as_exported, letters
from rerand.stats.values.spellings import is_missing, plain

# REDCap adds a box to every checkbox field for each of a project's missing data codes. These are
# those that it suggests, less the likes of OTH, which a project may as well use for "other".
_MISSING_DATA_CODES = {"ni", "inv", "unk", "nask", "asku", "nav", "na", "navu", "np"}
_NOT_PRESENT = "notpresent"
_MASKED_OR_MUSCULOSKELETAL = "msk"
_CUSTOMARY_CODE = re.compile(r"-[0-9]+|9|77+|88+|9+[5-9]")


def as_written(choice: str) -> str:
    """The code -1 is exported as _1. Older versions put a label in quotation marks."""
    return re.sub("^_", "-", choice).strip("'")


def level_named(column: ExpectedColumn, choice: str) -> str | None:
    """The design's level for a choice, whose punctuation the header may have lost."""
    if column.levels is None:
        return None
    named = column.levels.named(as_written(choice))
    if named:
        return named
    exported = as_exported(plain(choice))
    fitting = set()
    for name, level in column.levels.names:
        if as_exported(plain(name)) == exported:
            fitting.add(level)
    return fitting.pop() if len(fitting) == 1 else None


def means_unknown(column: ExpectedColumn, choice: str) -> bool:
    written = as_written(choice)
    if is_missing(written, column.missing_codes) or is_missing(written.replace(".", " ")):
        return True
    if plain(written) in _MISSING_DATA_CODES or letters(written) == _NOT_PRESENT:
        return True
    return value_labels.says_unknown(written)


def may_mean_unknown(choice: str) -> bool:
    """99 stands for "unknown" in one project, and for "other" or "none" in the next."""
    written = as_written(choice)
    if _CUSTOMARY_CODE.fullmatch(written) or plain(written) == _MASKED_OR_MUSCULOSKELETAL:
        return True
    return value_labels.mentions_unknown(written)
