"""A design file, in TOML or JSON."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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


def design_text(keys: Mapping[str, Any]) -> str:
    """TOML, with a line for each covariate and outcome."""
    lines = []
    for key, value in keys.items():
        if key in ("covariates", "outcomes"):
            lines += [f"{key} = [", *(f"  {toml_value(one)}," for one in value), "]"]
        else:
            lines.append(f"{key} = {toml_value(value)}")
    return "\n".join(lines) + "\n"


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{key if re.fullmatch('[A-Za-z_]+', key) else toml_value(key)} = {toml_value(own)}"
            for key, own in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)
