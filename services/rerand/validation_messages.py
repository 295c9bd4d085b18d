"""A plain sentence for each type of error that pydantic reports. None quotes a value."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from rerand import characters, limits
from rerand.text import PATTERN_RULES

Error = Mapping[str, Any]

MISSING = "This is missing"
NUMBER = "Must be a number"
WHOLE_NUMBER = "Must be a whole number"
NO_DECIMALS = "Must be a whole number, without a decimal point"
UNKNOWN_KEY = "Unknown key"
FALLBACK = "This value cannot be used here"

_TYPES_BY_SENTENCE = {
    MISSING: [
        "missing",
        "missing_argument",
        "missing_keyword_only_argument",
        "missing_positional_only_argument",
    ],
    UNKNOWN_KEY: ["extra_forbidden", "no_such_attribute", "unexpected_keyword_argument"],
    "Each key must be text": ["invalid_key"],
    "Is given twice": ["multiple_argument_values"],
    "Cannot be changed": ["frozen_field", "frozen_instance"],
    "Must be left out": ["none_required", "unexpected_positional_argument"],
    "Is nested too deeply": ["recursion_loop", "recursion_depth_exceeded"],
    "Must be JSON": ["json_invalid", "json_type"],
    "Must be keys with their values, in { }": [
        "model_type",
        "model_attributes_type",
        "dataclass_type",
        "dataclass_exact_type",
        "dict_type",
        "frozen_dict_type",
        "ordered_dict_type",
        "counter_type",
        "mapping_type",
    ],
    "Must be a list, in [ ]": [
        "list_type",
        "tuple_type",
        "named_tuple_type",
        "deque_type",
        "set_type",
        "frozen_set_type",
        "iterable_type",
        "arguments_type",
    ],
    "Must have at least {min_length} {entries}": ["too_short"],
    "Must have at most {max_length} {entries}": ["too_long"],
    "Must be text": ["string_type", "bytes_type"],
    "Must be text in UTF-8": ["string_unicode", "bytes_invalid_encoding"],
    "Must have only letters without accents, digits and punctuation": ["string_not_ascii"],
    "Must have at least {min_length} characters": ["string_too_short", "bytes_too_short"],
    "Must have at most {max_length} characters": [
        "string_too_long",
        "bytes_too_long",
        "url_too_long",
    ],
    "Does not have the expected form": ["string_pattern_mismatch"],
    "Must be one of: {choices}": ["literal_error", "enum"],
    "Must be true or false": ["bool_type", "bool_parsing"],
    WHOLE_NUMBER: ["int_type", "int_parsing", "int_from_float"],
    NUMBER: [
        "float_type",
        "float_parsing",
        "decimal_type",
        "decimal_parsing",
        "fraction_type",
        "fraction_parsing",
        "complex_type",
        "complex_str_parsing",
    ],
    "Must be a finite number": ["finite_number"],
    "Has too many digits": [
        "int_parsing_size",
        "decimal_max_digits",
        "decimal_max_places",
        "decimal_whole_digits",
    ],
    "Must be more than {gt}": ["greater_than"],
    "Must be at least {ge}": ["greater_than_equal"],
    "Must be less than {lt}": ["less_than"],
    "Must be at most {le}": ["less_than_equal"],
    "Must be a multiple of {multiple_of}": ["multiple_of"],
    "Must be a date, such as 2026-03-01": [
        "date_type",
        "date_parsing",
        "date_from_datetime_parsing",
        "date_from_datetime_inexact",
    ],
    "Must be a time of day, such as 09:30": ["time_type", "time_parsing"],
    "Must be a date and time, such as 2026-03-01T09:30:00Z": [
        "datetime_type",
        "datetime_parsing",
        "datetime_object_invalid",
        "datetime_from_date_parsing",
    ],
    "Must be a length of time": ["time_delta_type", "time_delta_parsing"],
    "Must be in the past": ["date_past", "datetime_past"],
    "Must be in the future": ["date_future", "datetime_future"],
    "Must end with its time zone, such as Z or +01:00": ["timezone_aware"],
    "Must have no time zone": ["timezone_naive"],
    "Is in the wrong time zone": ["timezone_offset"],
    "Must be a web address": ["url_type", "url_parsing", "url_syntax_violation", "url_scheme"],
    "Must be a UUID": ["uuid_type", "uuid_parsing", "uuid_version"],
}


def _sentences_by_type() -> dict[str, str]:
    by_type = {}
    for sentence, error_types in _TYPES_BY_SENTENCE.items():
        for error_type in error_types:
            by_type[error_type] = sentence
    return by_type


BY_TYPE = _sentences_by_type()
"""The types that it lacks are about Python's own objects, and get `FALLBACK`."""

_ABOUT_SPELLING = ("literal_error", "enum", "string_pattern_mismatch")
_QUOTED_VALUE = re.compile(r"-?[0-9]+(\.[0-9]+)?|true|false")
_LONGEST_KEY = 100


def sentences(error: Error, key: str | int | None, siblings: Sequence[str]) -> list[str]:
    """Say what one error means. `siblings` are the keys that may stand where `key` does."""
    kind = error["type"]
    given = error.get("input")
    if kind == "value_error":
        return _own_sentences(error)
    sentence = _sentence(kind, error.get("ctx", {}))
    if sentence == UNKNOWN_KEY:
        typed_key = str(key)
        return [_with_character(sentence, typed_key) + _suggestion(typed_key, siblings)]
    if kind == "int_type" and isinstance(given, float):
        return [NO_DECIMALS]
    if not isinstance(given, str):
        return [sentence]
    if kind in ("int_type", "float_type", "bool_type") and _QUOTED_VALUE.fullmatch(given):
        return [f"{sentence}, without quotation marks"]
    if kind in _ABOUT_SPELLING or kind.endswith("_parsing"):
        return [_with_character(sentence, given)]
    return [sentence]


def either(alternatives: Sequence[str]) -> str:
    """One sentence for a value that has none of the types that it may have."""
    first, *others = dict.fromkeys(alternatives)  # without repeats
    shortened = [other.removeprefix("Must be ").removeprefix("one of: ") for other in others]
    return ", or ".join([first, *shortened])


def _sentence(kind: str, context: Mapping[str, Any]) -> str:
    """The sentence for a type of error, with the limits from its context filled in."""
    if context.get("pattern") in PATTERN_RULES:
        return PATTERN_RULES[context["pattern"]]
    if context.get("le") == limits.MAGNITUDE or context.get("ge") == -limits.MAGNITUDE:
        return f"Numbers are limited to ±{limits.MAGNITUDE:g}"
    if context.get("min_length") == 1:
        return "Must not be empty"
    facts = {name: _shown(value) for name, value in context.items()}
    facts["entries"] = "entry" if context.get("max_length") == 1 else "entries"
    listed = str(context.get("expected", ""))
    facts["choices"] = listed.replace("' or '", "', '").replace("'", "")
    template = BY_TYPE.get(kind, FALLBACK)
    # `format` would fail, since some sentences have braces of their own.
    return re.sub(r"{(\w+)}", lambda placeholder: facts[placeholder[1]], template)


def _shown(limit: Any) -> str:
    if isinstance(limit, int):
        return f"{limit:,}"
    if isinstance(limit, float):
        return f"{limit:,.10g}"
    return str(limit)


def _own_sentences(error: Error) -> list[str]:
    """rerand's own checks raise a ValueError, with a line for each fault."""
    given = error.get("input")
    lines = error["msg"].removeprefix("Value error, ").split("\n")
    explained = []
    for line in lines:
        if isinstance(given, str) and line.startswith("Must be"):
            # The fault is in the spelling of what was given.
            suspect_text = given
        else:
            # The line may quote a name, in which a hidden character would not show.
            suspect_text = "".join(character for character in line if not character.isprintable())
        explained.append(_with_character(line, suspect_text))
    return explained


def _with_character(sentence: str, text: str) -> str:
    """Add to a sentence what is hard to see in the text: an unusual character, or an end space."""
    character = characters.first_unusual(text)
    if character is not None:
        return f"{sentence}. It has {characters.described(character)}"
    if text != text.strip(" "):
        return f"{sentence}. It starts or ends with a space"
    return sentence


def _suggestion(key: str, known: Sequence[str]) -> str:
    typed = characters.retyped(key[:_LONGEST_KEY]).strip().lower()
    nearest = difflib.get_close_matches(typed, known, n=1, cutoff=0.7)
    return f". Did you mean {nearest[0]}?" if nearest else ""
