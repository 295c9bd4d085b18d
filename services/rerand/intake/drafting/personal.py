"""Columns that may identify a person. A draft never quotes their values."""

from rerand.intake.drafting.variables import Variable, any_word

CAUSE = "since they may identify a person"

_PERSONAL = any_word(
    "(first|last|sur|fore|full|inv)?nam(e)?|initials|dob|birth ?(date|day)|date of birth|brthdtc",
    "e ?mail|(tele)?phone|address|street|zip|postcode|mrn|ssn|nhs",
)


def is_personal(variable: Variable) -> bool:
    return bool(_PERSONAL.search(variable.words))
