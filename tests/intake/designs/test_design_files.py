"""Design files as they are typed, and as they are pasted from a document."""

import json
import re

import pytest

from rerand.faults import InputError
from rerand.intake.designs import parse_design

TOML = """\
# The sponsor\u2019s \u201cfinal\u201d design\u00a0\u2013 version 2
name = "study"
arms = [{ name = "drug \u2013 10\u00a0mg" }, { name = "\u201cusual\u201d, care" }]
planned_cohorts = [12, 12]
covariates = [
  { name = "change", type = "continuous", min = -5 },
  { name = "blood group", type = "categorical", levels = ["A", "don\u2019t know"] },
]
outcomes = [{ name = "days", type = "time-to-event", time = "t", event = "e" }]
[balance]
strata = ["blood group"]
"""
JSON = json.dumps(parse_design(TOML.encode()).as_json(), indent=1, ensure_ascii=False)


def messages(text, encoding="utf-8"):
    with pytest.raises(InputError) as raised:
        parse_design(text.encode(encoding))
    return [str(fault) for fault in raised.value.faults]


def places_and_codes(text, marked):
    """Of the characters that follow each ^, which is then taken out."""
    for number, line in enumerate(marked.split("\n"), 1):
        for earlier, found in enumerate(re.finditer(r"\^", line)):
            column = found.start() - earlier + 1
            yield number, column, ord(text.split("\n")[number - 1][column - 1])


def assert_named(marked):
    text = marked.replace("^", "")
    told = messages(text)
    expected = list(places_and_codes(text, marked))
    assert len(told) == len(expected), told
    for message, (line, column, code) in zip(told, expected, strict=True):
        assert re.match(rf"Line {line}, column {column} has .* \(U\+{code:04X}\)\. ", message)


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
def test_such_characters_stay_in_comments_and_labels(text):
    design = parse_design(("\ufeff" + text).encode())
    assert [arm.name for arm in design.arms] == [
        "drug \u2013 10\u00a0mg",
        "\u201cusual\u201d, care",
    ]


def test_a_non_breaking_space_is_named_with_its_remedy():
    assert messages(TOML.replace('name = "study"', 'name\u00a0= "study"')) == [
        "Line 2, column 5 has a non-breaking space (U+00A0). Replace it with an ordinary space"
    ]


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
@pytest.mark.parametrize(
    ("typed", "pasted"),
    [
        *((' "study"', f'^{one}"study"') for one in "\u00a0\u202f\u2003\u3000\u200b\ufeff\u00ad"),
        *(("-5", f"^{dash}5") for dash in "\u2212\u2013\u2014\u2011\uff0d"),
        ('"study"', "^\u201cstudy^\u201d"),
        ('"study"', "^\u201eZ\u00fcrich^\u201c"),
        ('"study"', "^\u2018study^\u2019"),
        ('"study"', "^\u00abstudy^\u00bb"),
        ('"study"', '^\u201cstudy"'),
        ('"change"', '"change^\u201d'),
        ("12,", "12^\uff0c"),
        ("12,", "^\uff11^\uff12,"),
        # These parse.
        ('"continuous"', '"continuous^\u00a0"'),
        ('"time-to-event"', '"time^\u2011to^\u2013event"'),
        ('"study"', '"stu^\u200bdy"'),
        ('"blood group",', '"blood^\u00a0group",'),
        ('"blood group",', '"blood group^\u2060",'),
    ],
)
def test_a_pasted_character_is_named_where_it_stands(text, typed, pasted):
    assert typed in text
    assert_named(text.replace(typed, pasted, 1))


def test_a_character_is_found_in_a_key_a_reference_and_before_the_first_bracket():
    assert_named(TOML.replace("strata", '"stra^\u200dta"'))
    assert_named(JSON.replace('"strata"', '"strata^\u00a0"'))
    assert_named(TOML.replace('["blood group"]', '["blood^\u00a0group"]'))
    assert_named("^\u200b" + JSON)


def test_the_one_to_blame_is_found_among_many_sound_ones():
    sites = json.dumps([f"St Mary\u2019s {n}" for n in range(300)], ensure_ascii=False)
    text = f'site_column = "site"\nsites = {sites}\n{TOML}'
    assert_named(text.replace('["blood group"]', '["blood^\u00a0group"]'))


def test_other_faults_are_told_too_and_blame_no_sound_label():
    wrong = TOML.replace("min = -5", "mni = -5")
    unknown = "covariates[1].mni: Unknown key"
    assert messages(wrong) == [unknown]
    assert messages(wrong.replace("to-event", "to\u2013event"))[1:] == [unknown]
    first, second = messages(TOML.replace('"study"', "study").replace("-5", "\u22125"))
    assert first.startswith("Line 2, column 8: A value is needed")
    assert "minus sign" in second


def test_a_message_names_only_so_many():
    assert len(messages("a\u00a0= 1\n" * 5000)) == 21


def test_a_windows_file_has_its_character_named():
    assert messages('# Trial\r\nname\u00a0= "study"', "cp1252") == [
        "Line 2, column 5 seems to have a non-breaking space (U+00A0)"
    ]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("a = 1\nname = study", "Line 2, column 8: A value is needed"),
        ("a = True", "Line 1, column 5: A value is needed"),
        ("a = 0,5", "Line 1, column 6: The line must end here"),
        ("a: 1", "Line 1, column 2: An equals sign"),
        ("a = 1\na = 2\n", "Line 2, column 6: This key or heading was already given"),
        ("[a]\n[a]", "Line 2, column 3: This key or heading was already given"),
        ("[a\n", "Line 1, column 3: The heading lacks"),
        ('a = "b\n', "Line 1, column 7: Some text lacks its closing"),
        ("a = 'b", "Line 1, column 7: Some text lacks its closing"),
        ("a = [1, 2\n", "Line 1, column 10: A comma or the list's closing ]"),
        ("a = { b = 1,\n}", "Line 1, column 13: A key is needed"),
        ('a = "C:\\data"', "Line 1, column 10: A backslash"),
        ("a = " + "9" * 5000, "A number has too many digits"),
        ("a = " + "[" * 5000, "Its keys or brackets are nested too deeply"),
        ("a." * 2000 + 'a = "\u2013"', "Its keys or brackets are nested too deeply"),
        ('{"a": 1\n "b": 2}', "Line 2, column 2: A comma or a closing bracket"),
        ("{'a': 1}", "Line 1, column 2: A key in double quotation marks"),
        ("```toml\na = 1\n```", "Line 1, column 1: These backticks"),
        ('{\n// Draft\n"a": 1}', "Line 2, column 1: Delete this comment"),
        ('{"a": 1} x', "Line 1, column 10: Nothing may follow"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_of_syntax_is_a_plain_sentence(text, told):
    (message,) = messages(text)
    assert message.startswith(told)
