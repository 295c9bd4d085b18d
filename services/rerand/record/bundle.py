"""The members of an export bundle. docs/record.md specifies them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rerand.record import tables
from rerand.record.ledger import Ledger
from rerand.record.spreadsheet import csv_lines

EVENTS = "events.jsonl"
CHECKPOINT = "checkpoint.json"
MANIFEST = "manifest.json"
LAYOUT = 2
"""The version of the CSV members. Each export records it, so that older bundles still verify."""


def draws_name(cohort: int) -> str:
    """The name of the member that holds this cohort's draws."""
    return f"draws/{cohort}.bin"


def views(ledger: Ledger) -> Iterator[tuple[str, Iterable[bytes]]]:
    """The members that only repeat the log in a handier form, each with its content.

    The ledger's last event must be the record of the export.
    """
    yield "design.json", [ledger.codec.dumps(ledger.design_json).encode()]
    if ledger.design.practice:
        yield "PRACTICE.txt", [b"This is a practice trial, for training. It treats nobody.\n"]
    layout = ledger.last["data"].get("layout", 1)
    yield "subjects.csv", _encoded_csv(tables.subject_rows(ledger, layout))
    if ledger.design.clusters:
        yield "patients.csv", _encoded_csv(tables.patient_rows(ledger))


def manifest(ledger: Ledger, digests: Mapping[str, str]) -> bytes:
    """The content of the manifest, given the SHA-256 of each other member."""
    content = {
        "format": ledger.codec.number,
        "trial": ledger.design.name,
        "events": ledger.last["number"],
        "head": ledger.last["hash"],
        "members": dict(digests),
    }
    return ledger.codec.dumps(content).encode()


def _encoded_csv(rows: Iterable[list[Any]]) -> Iterator[bytes]:
    return (line.encode() for line in csv_lines(rows))
