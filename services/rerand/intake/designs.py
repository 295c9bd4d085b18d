"""A design file, in TOML or JSON."""

import json
import tomllib
from pathlib import Path

from rerand import limits
from rerand.faults import InputError, validated
from rerand.stats.design import Design


def read_design(path: Path) -> Design:
    return parse_design(path.read_bytes(), path.name)


def parse_design(data: bytes, name: str = "The file") -> Design:
    """`name` is what a message calls it."""
    if len(data) > limits.BODY_BYTES:
        raise InputError(f"{name} is too large for a design: over {limits.BODY_BYTES // 2**20} MiB")
    try:
        text = data.decode(json.detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")
        mapping = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except UnicodeError:
        raise InputError(f"{name} is not UTF-8 text. Save it as UTF-8") from None
    except (ValueError, RecursionError) as cause:
        raise InputError(f"{name} is not valid TOML or JSON: {cause}") from None
    return validated(Design, mapping, f"{name} is not a valid design")
