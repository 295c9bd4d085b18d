"""The keys of a design that would help whoever enrolls to guess the next arm.

A design that is without them is still a valid one, and the service shows that until enrollment
closes. It would allocate by the defaults, so whatever allocates must first put them back.
"""

from collections.abc import Mapping
from typing import Any

from rerand.stats.design.trial import Design

CONCEALED_OPTIONS = ("block_sizes", "max_imbalance", "q")
"""Keys of `[balance]`. They are concealed with any method that reads them."""

ConcealedValues = Mapping[str, Any]
"""The concealed keys that a design sets, laid out as in it: `{"balance": {"q": 0.8}}`."""


def concealed_options(design: Design) -> list[str]:
    """The keys of `[balance]` that this design conceals, whether or not it sets them."""
    if design.balance.method in design.defaults.methods_that_conceal_nothing:
        return []
    return [option for option in design.method.options if option in CONCEALED_OPTIONS]


def concealed_keys(design: Design) -> list[str]:
    """The same keys by their full names, such as `balance.q`."""
    return [f"balance.{option}" for option in concealed_options(design)]


def concealed_values(design: Design) -> ConcealedValues:
    options = set(concealed_options(design))
    return {"balance": design.balance.model_dump(mode="json", include=options, exclude_none=True)}


def keys_given(design: Design) -> list[str]:
    """The full names of the concealed keys that this design sets."""
    return [f"balance.{option}" for option in concealed_values(design)["balance"]]


def default_warnings(design: Design) -> list[str]:
    """Warn the design's author of each concealed key that is left to its default."""
    given = keys_given(design)
    return [
        f"{key} is left to its default, which anyone can read in the manual. To keep it from "
        "those who enroll, have someone who will not enroll choose a value and create the trial."
        for key in concealed_keys(design)
        if key not in given
    ]


def without_concealed(design: Design) -> Design:
    """The design as every member may see it."""
    given = concealed_values(design)["balance"]
    if not given:
        return design
    content = design.as_json()
    for option in given:
        del content["balance"][option]
    return Design.model_validate(content)


def with_concealed(content: Mapping[str, Any], values: ConcealedValues) -> dict[str, Any]:
    """A design's JSON, with these values put back."""
    return {**content, "balance": {**content["balance"], **values["balance"]}}
