"""What is said of an id that is unknown, repeated, or perhaps rewritten by a spreadsheet."""

from collections.abc import Collection

from rerand import limits
from rerand.faults import Fault
from rerand.intake.batch import Batch, Incoming
from rerand.intake.ids.other_spellings import IdSpellings, difference
from rerand.intake.options import Upload


def unknown(label: str, spellings: IdSpellings) -> str:
    message = f"Unknown id: {label} is not enrolled"
    if meant := spellings.meant_by(label):
        message += f", but {meant} is, and {difference(label, meant)}"
    return message


def rewritten(batch: Batch, known: Collection[str], upload: Upload, advice: str) -> list[Fault]:
    """The file lacks the enrolled 1.10, and has a 1.1. They may be two people, or one."""
    present = {subject.id for subject in (*batch.subjects, *batch.skipped)}
    absent = IdSpellings([label for label in known if label not in present])
    found = []
    for subject in batch.subjects:
        meant = absent.rewritten_as(subject.id)
        if meant and not upload.keeps(subject.row):
            cause = (
                f"The enrolled {meant} is not in the file, and a spreadsheet may have made it into "
                f"{subject.id}. {advice}. If it is right, name its row in the keep_rows option"
            )
            found.append(Fault(cause, subject.row, batch.id_column))
    return found[: limits.FAULTS]


def duplicate(subject: Incoming, first: Incoming) -> str:
    if subject.patient:
        return f"Duplicate patient: {subject.patient} of {subject.id} is also in row {first.row}"
    if subject.id == first.id:
        return f"Duplicate id: {subject.id} is also in row {first.row}"
    return (
        f"Likely duplicate id: {subject.id} is hard to tell from {first.id} in row {first.row}, "
        f"since {difference(subject.id, first.id)}"
    )
