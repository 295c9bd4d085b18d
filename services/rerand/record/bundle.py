"""The members of an export bundle. docs/record.md specifies them."""

from collections.abc import Iterable, Iterator, Mapping

from rerand.record.ledger import Ledger
from rerand.record.spreadsheet import csv_lines

EVENTS = "events.jsonl"
CHECKPOINT = "checkpoint.json"
MANIFEST = "manifest.json"
LAYOUT = 2
"""Of the CSV members. The record of each export names it, so that older bundles still verify."""


def draws_name(cohort: int) -> str:
    return f"draws/{cohort}.bin"


def views(ledger: Ledger) -> Iterator[tuple[str, Iterable[bytes]]]:
    """The members that only repeat the log in a handier form, each with its content."""
    yield "design.json", [ledger.codec.dumps(ledger.design_json).encode()]
    if ledger.design.practice:
        yield "PRACTICE.txt", [b"This is a practice trial, for training. It treats nobody.\n"]
    layout = ledger.last["data"].get("layout", 1)
    yield "subjects.csv", (row.encode() for row in csv_lines(ledger.table(layout)))
    if ledger.design.clusters:
        yield "patients.csv", (row.encode() for row in csv_lines(ledger.patients()))


def manifest(ledger: Ledger, digests: Mapping[str, str]) -> bytes:
    return ledger.codec.dumps(
        {
            "format": ledger.codec.number,
            "trial": ledger.design.name,
            "events": ledger.last["number"],
            "head": ledger.last["hash"],
            "members": dict(digests),
        }
    ).encode()
