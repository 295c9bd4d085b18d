"""The kinds of file in which a log can be downloaded."""

from typing import Literal

LogFormat = Literal["jsonl", "csv"]
TrialLogFormat = Literal["jsonl", "csv", "text"]
