"""Writing a design as TOML."""

import json
import re
from collections.abc import Mapping
from typing import Any


def design_text(keys: Mapping[str, Any]) -> str:
    """Return a design as TOML, with a line for each item of its longer lists."""
    lines = []
    for key, value in keys.items():
        has_many_arms = key == "arms" and len(value) > 2
        if has_many_arms or key in ("covariates", "outcomes", "factors"):
            lines.append(f"{key} = [")
            lines += [f"  {toml_value(item)}," for item in value]
            lines.append("]")
        else:
            lines.append(f"{key} = {toml_value(value)}")
    return "\n".join(lines) + "\n"


def toml_value(value: Any) -> str:
    """Return a value as TOML, on one line."""
    if isinstance(value, dict):
        pairs = [f"{_toml_key(key)} = {toml_value(item)}" for key, item in value.items()]
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        items = [toml_value(item) for item in value]
        return "[" + ", ".join(items) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)


def _toml_key(key: str) -> str:
    if re.fullmatch("[A-Za-z_]+", key):
        return key
    return toml_value(key)
