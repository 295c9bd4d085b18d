"""Writing a design as TOML."""

import json
import re
from collections.abc import Mapping
from typing import Any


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
