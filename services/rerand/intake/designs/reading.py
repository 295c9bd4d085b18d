"""Reads a design file, in TOML or JSON."""

import json
import tomllib
from pathlib import Path
from typing import Any

from rerand import characters, limits
from rerand.faults import Fault, InputError, validated
from rerand.intake.designs.hidden_characters import explained
from rerand.intake.designs.syntax import place, syntax_faults
from rerand.stats.design import Design


def read_design(path: Path) -> Design:
    return parse_design(path.read_bytes(), path.name)


def parse_design(data: bytes, name: str = "The file") -> Design:
    """Return the design, or raise InputError. `name` is what a message calls the file."""
    text = decode_design(data, name)
    if not text.strip():
        raise InputError(f"{name} is empty")
    keys = _parsed(text, name)
    try:
        return validated(Design, keys, f"{name} is not a valid design")
    except InputError as error:
        raise InputError(error.summary, explained(text, keys, error.faults)) from None


def decode_design(data: bytes, name: str) -> str:
    if len(data) > limits.BODY_BYTES:
        raise InputError(f"{name} is too large for a design: over {limits.BODY_BYTES // 2**20} MiB")
    encoding = json.detect_encoding(data)
    try:
        return _with_line_feeds(data.decode(encoding))
    except UnicodeDecodeError as error:
        summary = f"{name} is not UTF-8 text. Save it as UTF-8"
        faults = [_undecoded_byte(error)] if encoding.startswith("utf-8") else []
        raise InputError(summary, faults) from None


def _undecoded_byte(error: UnicodeDecodeError) -> Fault:
    """It is most often a character that was pasted, and saved in Windows' own code page."""
    before = _with_line_feeds(error.object[: error.start].decode())
    where = place(before, len(before))
    character = error.object[error.start : error.start + 1].decode("cp1252", "replace")
    if characters.keyboard_equivalent(character) is None:
        return Fault(f"{where} has the first character that is not")
    return Fault(f"{where} seems to have {characters.described(character)}")


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _parsed(text: str, name: str) -> Any:
    is_json = characters.retyped(text).lstrip().startswith("{")
    summary = f"{name} is not valid {'JSON' if is_json else 'TOML'}"
    too_deep = InputError(summary, [Fault("Its keys or brackets are nested too deeply")])
    try:
        keys = json.loads(text) if is_json else tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(summary, syntax_faults(text, error)) from None
    if _depth(keys) > limits.JSON_DEPTH:
        raise too_deep
    return keys


def _depth(keys: Any) -> int:
    """Count the levels of nesting one by one, since recursion could overflow on a deep file."""
    depth = 0
    containers = [keys]
    while containers:
        depth += 1
        inner = []
        for container in containers:
            values = container.values() if isinstance(container, dict) else container
            inner += [value for value in values if isinstance(value, dict | list)]
        containers = inner
    return depth
