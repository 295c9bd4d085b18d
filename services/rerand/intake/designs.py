"""A design file, in TOML or JSON."""

import json
import tomllib
from pathlib import Path

from rerand.faults import InputError, validated
from rerand.stats.design import Design


def read_design(path: Path) -> Design:
    data = path.read_bytes()
    try:
        text = data.decode(json.detect_encoding(data))
        mapping = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except UnicodeError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8") from None
    except (ValueError, RecursionError) as cause:
        raise InputError(f"{path.name} is not valid TOML or JSON: {cause}") from None
    return validated(Design, mapping, f"{path.name} is not a valid design")
