import pytest
import rfc8785
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rerand.record.format1 import canonical_json

TEXT = st.text('\\"\0\1\n.0e-1é\uffff😀') | st.text()
NUMBERS = st.integers(1 - 2**53, 2**53 - 1) | st.floats(allow_nan=False, allow_infinity=False)
VALUES = st.recursive(
    st.none() | st.booleans() | NUMBERS | TEXT,
    lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner),
    max_leaves=8,
)


@settings(max_examples=200)
@given(VALUES)
@example(
    [
        -0.0,
        0.0,
        10.0,
        -10.05,
        0.05,
        1e16,
        1e15,
        9.5e15,
        1e21,
        1e-7,
        -1.5e-5,
        1.05e-6,
        "1.0",
        "\\",
        2.0,
    ]
)
@pytest.mark.long
def test_the_quick_encoder_writes_what_the_rfc_8785_library_writes(value):
    text = canonical_json.dumps(value)
    assert text == rfc8785.dumps(value).decode()
    assert canonical_json.dumps(canonical_json.loads(text)) == text


@pytest.mark.parametrize("value", [float("nan"), 2**53, "\ud800"])
def test_it_refuses_what_the_library_refuses(value):
    with pytest.raises(ValueError, match=r"range|safe integer|UTF-8"):
        canonical_json.dumps([value])


def test_long_lists_are_encoded_in_parts_to_the_same_text():
    rows = [{"id": f'P\\"{n}', "x": n / 8, "\U0001f600": 1e21, "\uff5e": None} for n in range(203)]
    for value in (rows, [{"b": 1.0}, rows], {"\uff5e": rows, "\U0001f600": [1.0], "a": rows[:65]}):
        assert canonical_json.dumps(value) == rfc8785.dumps(value).decode()
