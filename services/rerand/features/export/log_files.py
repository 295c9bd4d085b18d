"""Writing a log as JSON Lines or as CSV."""

from collections.abc import Iterable, Iterator
from typing import Any

from rerand.core.chain import StoredEvent
from rerand.features.export.schemas import LogFormat
from rerand.features.reports.log_text import LogDescriber
from rerand.record.formats import Codec
from rerand.record.spreadsheet import csv_lines


def render_log(
    codec: Codec,
    stored_events: Iterable[StoredEvent],
    form: LogFormat,
    describer: LogDescriber | None = None,
) -> Iterator[str]:
    """The lines of the file. With a `describer`, the CSV also tells each event in a sentence."""
    if form == "jsonl":
        return (codec.line(event, payloads) for event, payloads in stored_events)
    return csv_lines(_rows(codec, stored_events, describer))


def _rows(
    codec: Codec, stored_events: Iterable[StoredEvent], describer: LogDescriber | None
) -> Iterator[list[Any]]:
    header = ["number", "time", "actor", "action", "data", "commitments", "payloads"]
    header += ["log", "previous", "hash"]
    if describer:
        header.append("in_words")
    yield header

    for event, payloads in stored_events:
        cells = dict(event)
        cells["data"] = codec.dumps(event["data"])
        cells["commitments"] = codec.dumps(event["commitments"])
        cells["payloads"] = codec.payloads_text(payloads)
        if describer:
            cells["in_words"] = describer.paragraph(event, payloads)
        yield [cells[column] for column in header]
