"""Reads a JSON body as records that are yet to be checked."""

from collections.abc import Iterator
from typing import Any

from rerand.faults import Fault, InputError
from rerand.intake.layout import TableLayout
from rerand.intake.tables.record import InputRecord, UncheckedRecords
from rerand.text import fold


def json_records(body: dict[str, Any], layout: TableLayout) -> UncheckedRecords:
    if not isinstance(body.get("subjects"), list):
        raise InputError('The body must be {"subjects": [...]}')
    faults = [Fault("Unknown key", column=key) for key in body if key != "subjects"]
    records = _SubjectReader(layout, faults).read_all(body["subjects"])
    return UncheckedRecords(records, faults, {"format": "json"})


class _SubjectReader:
    """Turns each subject's JSON into a record, and adds what is wrong with its keys to `faults`."""

    def __init__(self, layout: TableLayout, faults: list[Fault]) -> None:
        self._group = layout.group
        self._faults = faults
        self._required = [column.name for column in layout.columns if column.required]

        # Some keys of a subject hold an object, with a value for each of several columns.
        self._columns_by_key: dict[str, list[str]] = {layout.group: layout.named("value", "site")}
        if confirmations := layout.named("confirmation"):
            self._columns_by_key["confirmations"] = confirmations

        # The other keys hold the value of one column.
        self._column_by_key = {"id": layout.id_column}
        if layout.site:
            self._column_by_key["site"] = layout.site
        if patient_columns := layout.named("patient"):
            self._column_by_key["patient"] = patient_columns[0]

    def read_all(self, subjects: list[Any]) -> Iterator[InputRecord]:
        """Read one subject at a time, so that the caller can stop after too many faults."""
        for number, subject in enumerate(subjects, 1):
            yield InputRecord(number, self._cells(number, subject))

    def _cells(self, number: int, subject: Any) -> dict[str, Any]:
        if not isinstance(subject, dict) or not isinstance(subject.get(self._group), dict):
            self._faults.append(Fault(f'Must be {{"id": ..., "{self._group}": {{...}}}}', number))
            return {}
        for key in subject:
            if key not in self._columns_by_key and key not in self._column_by_key:
                self._faults.append(Fault("Unknown key", number, key))

        cells: dict[str, Any] = dict.fromkeys(self._required)
        for key, columns in self._columns_by_key.items():
            values = subject.get(key)
            if not isinstance(values, dict):
                continue
            for name, value in values.items():
                if name in columns:
                    cells[name] = value
                else:
                    self._faults.append(Fault(f"Not among the design's {key}", number, name))

        for key, name in self._column_by_key.items():
            if key not in subject:
                continue
            # The site may be given twice: under its own key, and among the covariates.
            if cells[name] is not None and fold(str(cells[name])) != fold(str(subject[key])):
                self._faults.append(Fault("Differs from the subject's site", number, name))
            cells[name] = subject[key]
        return cells
