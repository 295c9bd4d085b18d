"""Contrasts as a person types them, such as "low against placebo"."""

import itertools
import json
from collections.abc import Iterable, Sequence
from typing import Any

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.stats.design import Contrast, Design
from rerand.stats.design.analyses import planned_analyses
from rerand.stats.design.arms import factorial_contrasts
from rerand.text import fold

Json = dict[str, Any]

EVERY_PAIR = "every pair"

_LONGEST_TEXT = 4000


def parse_contrasts(texts: Iterable[str], design: Design) -> list[Json]:
    """Each text as the keys that a request takes. Blank ones are skipped.

    A text names the arms on each side, or a contrast that the design has, or it is JSON.
    """
    typed = [text.strip() for text in texts if text.strip()]
    if len(typed) > limits.CONTRASTS or any(len(text) > _LONGEST_TEXT for text in typed):
        raise _refusal(f"An analysis is limited to {limits.CONTRASTS} contrasts, of one line each")
    contrasts = []
    for text in typed:
        contrasts += _parse(text, design)
    return contrasts


def _parse(text: str, design: Design) -> list[Json]:
    names = design.arm_names
    for contrast in _named_contrasts(design):
        if fold(contrast.name) == fold(text):
            return [_keys_of(contrast, names)]
    if fold(text) == EVERY_PAIR:
        return [{"arms": list(pair)} for pair in itertools.combinations(names, 2)]
    if text.startswith("{"):
        return [_parse_json(text)]

    for left, right in _splits(fold(text), " against "):
        first = _listed_arms(left, names)
        second = first and _listed_arms(right, [name for name in names if name not in first])
        if first and second:
            return [_between(first, second)]
    raise _refusal(
        f'"{text}" cannot be read. Write it as "{names[0]} against {names[-1]}", and join the '
        f'arms of one side with "and". The arms are: {", ".join(names)}'
    )


def _named_contrasts(design: Design) -> list[Contrast]:
    """Those that the design has and a request can ask for. An interaction is not among them."""
    contrasts = design.contrasts()
    for planned in planned_analyses(design):
        if planned.contrasts:
            contrasts += design.contrasts(planned.contrasts)
    contrasts += factorial_contrasts(design.factors or ())
    return [contrast for contrast in contrasts if contrast.kind != "interaction"]


def _keys_of(contrast: Contrast, names: Sequence[str]) -> Json:
    if contrast.kind == "pair":
        return {"name": contrast.name, "arms": [names[arm] for arm in contrast.arms]}
    weights = {names[arm]: contrast.weights[arm] for arm in contrast.arms}
    return {"name": contrast.name, "weights": weights}


def _parse_json(text: str) -> Json:
    try:
        keys: Json = json.loads(text)
    except (ValueError, RecursionError):
        raise _refusal("A contrast that starts with { must be valid JSON") from None
    return keys


def _splits(text: str, separator: str) -> list[tuple[str, str]]:
    """Every way to cut the text at the separator, since an arm's name may hold it too."""
    parts = text.split(separator)
    cuts = range(1, len(parts))
    return [(separator.join(parts[:cut]), separator.join(parts[cut:])) for cut in cuts]


def _listed_arms(text: str, names: Sequence[str]) -> list[str]:
    """The different arms that the folded text joins with "and", or none if it has anything else."""
    for name in names:
        if fold(name) == text:
            return [name]
    for name in names:
        opening = f"{fold(name)} and "
        if text.startswith(opening):
            others = [other for other in names if other != name]
            if rest := _listed_arms(text.removeprefix(opening), others):
                return [name, *rest]
    return []


def _between(first: list[str], second: list[str]) -> Json:
    """The arms of each side weigh alike."""
    if len(first) == len(second) == 1:
        return {"arms": [*first, *second]}
    weights = dict.fromkeys(first, 1 / len(first)) | dict.fromkeys(second, -1 / len(second))
    name = f"{' and '.join(first)} against {' and '.join(second)}"
    if len(name) > limits.TEXT_LENGTH:
        name = name[: limits.TEXT_LENGTH - 1] + "…"
    return {"name": name, "weights": weights}


def _refusal(cause: str) -> InputError:
    return InputError("The analysis is not valid", [Fault(cause, column="contrasts")])
