"""Numbers that arrive as the text of a form or a query."""


def as_count(text: str, *, most_digits: int) -> int | None:
    """The whole number in the text, or None if it is anything else or is too long."""
    if text.isdecimal() and len(text) <= most_digits:
        return int(text)
    return None


def int_if_integral(value: float) -> int | float:
    """A field for a count takes only an int. From 2**53 on, a float may not be what was typed."""
    if value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value
