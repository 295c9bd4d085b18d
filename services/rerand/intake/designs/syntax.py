"""Why some TOML or JSON cannot be parsed, in plain sentences with the line and column."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from rerand import characters, limits
from rerand.faults import Fault

MOST_CHARACTERS = 20
"""That one message names."""

_CURLY = "\u201c\u201d\u201e\u2018\u2019\u201a\u00ab\u00bb\uff02"
# Each closing mark is optional, so that no text is scanned twice.
_TOKEN = re.compile(
    rf"""
    (?P<comment> \#[^\n]* )
    | (?P<quoted>
        \"\"\" (?: [^"\\] | \\. | "(?!"") )*+ "{{0,5}}
        | ''' (?: [^'] | '(?!'') )*+ '{{0,5}}
        | " (?: [^"\\\n] | \\[^\n] )*+ "?
        | ' [^'\n]* '?
    )
    | (?P<curly> [{_CURLY}] (?: [^{_CURLY}"\n] | \u2019(?=\w) )*+ [{_CURLY}"]? )
    | (?P<bare> [^\#"'{_CURLY}]+ )
    """,
    re.VERBOSE | re.DOTALL,
)
_CLOSING_CURLY = re.compile(rf"[{_CURLY}](?=\s*(?:[,:=\]}}\#]|$))")
_TOML_PLACE = re.compile(r"\(at line (\d+), column (\d+)\)$")

_UNCLOSED_TEXT = "Some text lacks its closing quotation mark, or has a control character"
_BACKSLASH = "A backslash in quoted text must be written twice"
_FOREIGN_LINES = {
    "```": "These backticks mark code in a document. Delete them, here and at the other end",
    "//": "Delete this comment. JSON has none, and in TOML one starts with #",
}
_JSON_CAUSES = {
    "Expecting value": "A value is needed here: text in double quotation marks, a number, true or "
    "false. No comma may follow the last entry",
    "Expecting property name": "A key in double quotation marks is needed here. No comma may "
    "follow the last entry, and JSON has no comments",
    "Illegal trailing comma": "No comma may follow the last entry",
    "Expecting ':'": "A colon must follow the key",
    "Expecting ','": "A comma or a closing bracket is needed here",
    "Unterminated string": _UNCLOSED_TEXT,
    "Invalid control character": _UNCLOSED_TEXT,
    "Invalid \\": _BACKSLASH,
    "Extra data": "Nothing may follow the last closing bracket",
}
_TOML_CAUSES = {
    "Invalid value": "A value is needed here: text in quotation marks, a number, true or false "
    "in lower case, or a list",
    "Invalid statement": "A line must hold key = value, a [heading] or a # comment",
    "Invalid initial character": "A key is needed here. What is in { } must stay on one line, "
    "with no comma after its last entry",
    "Invalid date": "There is no such date or time",
    "Expected '='": "An equals sign must follow the key. A key with spaces or accents needs "
    "quotation marks",
    "Expected ']": "The heading lacks its closing bracket",
    "Expected newline": "The line must end here. Text needs quotation marks, and a number takes "
    "a decimal point, with no separators, units or leading zeros",
    "Unclosed array": "A comma or the list's closing ] is needed here",
    "Unclosed inline table": "A comma or the closing } is needed here, on the same line",
    "Cannot": "This key or heading was already given",
    "Duplicate": "This key was already given",
    "Unescaped": _BACKSLASH,
    "Invalid hex": _BACKSLASH,
    "Escaped character": _BACKSLASH,
    "Unterminated string": _UNCLOSED_TEXT,
    "Illegal character": _UNCLOSED_TEXT,
    "Found invalid character": _UNCLOSED_TEXT,
    "Expected": _UNCLOSED_TEXT,
}
"""By how the parser's own message starts. The first that fits is taken."""


def syntax_faults(text: str, error: ValueError) -> list[Fault]:
    """`error` is what the json or the tomllib module raised for this text."""
    position, cause = _diagnosis(text, error)
    if position is None:
        return [Fault(cause)]
    for opening, advice in _FOREIGN_LINES.items():
        if text.startswith(opening, position):
            cause = advice

    suspects = _suspect_characters(text, position)
    faults = character_faults(text, suspects)
    # An unusual character on the parser's line, or above it, explains its complaint better.
    is_explained = bool(suspects) and text.count("\n", position, min(suspects)) == 0
    if not is_explained:
        faults.insert(0, Fault(f"{place(text, position)}: {cause}"))
    return faults


def character_faults(text: str, positions: Iterable[int]) -> list[Fault]:
    """Name the character at each of these positions, and say how to mend it."""
    ordered = sorted(positions)
    faults = []
    for position in ordered[:MOST_CHARACTERS]:
        character = text[position]
        found = f"{place(text, position)} has {characters.described(character)}"
        faults.append(Fault(f"{found}. {characters.remedy(character)}"))
    if len(ordered) > MOST_CHARACTERS:
        faults.append(Fault("There are more. An editor's Replace All mends each kind at once"))
    return faults


def quoted_texts(text: str) -> Iterator[tuple[int, str]]:
    """Where each quoted key or value starts, and what stands between its quotation marks."""
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "quoted":
            quoted = token.group()
            mark = quoted[0]
            after_opening = quoted.lstrip(mark)
            start = token.end() - len(after_opening)
            yield start, after_opening.rstrip(mark)


def place(text: str, position: int) -> str:
    line = text.count("\n", 0, position) + 1
    column = position - text.rfind("\n", 0, position)
    return f"Line {line}, column {column}"


def _suspect_characters(text: str, position: int) -> set[int]:
    """The positions of unusual characters that may be why the parser stopped at `position`."""
    # A body can be far larger than a design, and is not worth a scan to its end.
    unquoted = _unquoted_unusual(text[: limits.BODY_BYTES])
    suspects = set(islice(unquoted, MOST_CHARACTERS + 1))
    suspects.update(characters.unusual(text, position, position + 1))

    line_start = text.rfind("\n", 0, position) + 1
    if any(line_start <= suspect <= position for suspect in suspects):
        return suspects
    # Text that opens with a straight quotation mark may have been closed with a curly one.
    rest = text[line_start : line_start + limits.BODY_BYTES]
    line, _, _ = rest.partition("\n")
    for closing in islice(_CLOSING_CURLY.finditer(line), MOST_CHARACTERS):
        suspects.add(line_start + closing.start())
    return suspects


def _unquoted_unusual(text: str) -> Iterator[int]:
    """The unusual characters that are neither in a comment nor in quoted text."""
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "bare":
            yield from characters.unusual(text, token.start(), token.end())
        elif token.lastgroup == "curly":
            yield token.start()
            last_character = token.group()[-1]
            if last_character in _CURLY:
                yield token.end() - 1


def _diagnosis(text: str, error: ValueError) -> tuple[int | None, str]:
    """The position at which the parser stopped, if it gives one, and the cause in plain words."""
    if isinstance(error, json.JSONDecodeError):
        return error.pos, _cause(error.msg, _JSON_CAUSES)
    message = str(error)
    if message.endswith("(at end of document)"):
        return len(text.rstrip("\n")), _cause(message, _TOML_CAUSES)
    # Before Python 3.14, tomllib gives the place only in its message.
    found = _TOML_PLACE.search(message)
    if found is None:
        return None, "A number has too many digits"
    line_number, column = map(int, found.groups())
    earlier_lines = text.split("\n")[: line_number - 1]
    line_start = sum(len(line) + 1 for line in earlier_lines)
    position = line_start + column - 1
    return position, _cause(message, _TOML_CAUSES)


def _cause(message: str, causes: dict[str, str]) -> str:
    for opening, cause in causes.items():
        if message.startswith(opening):
            return cause
    return "This cannot be read"
