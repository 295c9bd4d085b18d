"""The answer that a checkbox field gives."""

import re
from collections.abc import Sequence

from rerand.intake.cells import Cell, Unusable, is_blank, shown
from rerand.intake.layout import Column
from rerand.intake.redcap.names import as_exported
from rerand.stats.spellings import plain, yes_or_no


def ticked(column: Column, boxes: Sequence[tuple[str, Cell]]) -> Cell:
    """The one choice that is ticked, for a covariate whose levels are a checkbox field's."""
    choices = []
    for choice, cell in boxes:
        if (answer := yes_or_no(shown(cell))) or plain(shown(cell)) == plain(choice) != "0":
            choices.append(choice)
        elif answer is None and not is_blank(cell):
            return cell if shown(cell).startswith("-") else Unusable("A box must be 0 or 1")
    if len(choices) > 1:
        return Unusable(
            "More than one box is ticked. To allow that, make each box a covariate of its own",
            ", ".join(choices),
        )
    if not choices:
        return None
    names = column.levels.names if column.levels else ()
    spelled = (name for name, _ in names if as_exported(plain(name)) == plain(choices[0]))
    return next(spelled, re.sub("^_", "-", choices[0]))
