"""The site that REDCap means by the unique name of a data access group."""

import hashlib
import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from rerand.stats.values.spellings import Levels
from rerand.text import fold

NAME_LENGTH = 18
"""REDCap cuts the name of a group, or of an event, to this many characters."""
_UNIQUE_NAME = re.compile(r"[a-z0-9_]{1,40}")
_SITES_LISTED = 5


def site_of_group(sites: Levels, cell: Any) -> str | None:
    """Return St Mary's for st_marys. Raise ValueError if the name may stand for several sites."""
    if not isinstance(cell, str) or not _UNIQUE_NAME.fullmatch(cell):
        return None
    by_name = _sites_by_unique_name(sites)
    name = _tidy(cell)
    candidates = by_name.get(cell) or by_name.get(name, set())
    if len(candidates) == 1:
        return min(candidates)
    spelled = sites.by_letters(cell)
    if not candidates:
        if spelled is None and sites.named(cell) is None:
            _refuse_if_lettered(name, by_name)
        return spelled
    # Of the groups that share a name, the first in the alphabet keeps it as it is.
    if spelled == min(candidates, key=fold):
        return spelled
    raise ValueError(_shared_name(candidates))


def _refuse_if_lettered(name: str, by_name: dict[str, set[str]]) -> None:
    """REDCap adds b, c and so on to a name that is taken.

    The letter is a place among all the project's groups. The design may not list them all, so
    the site cannot be worked out from it.
    """
    for stem, letters in ((name[:-1], name[-1:]), (name[:-2], name[-2:])):
        candidates = by_name.get(stem, set())
        was_cut = len(stem) >= NAME_LENGTH - 1
        if letters.isalpha() and (len(candidates) > 1 or (candidates and was_cut)):
            raise ValueError(_shared_name(candidates))


def _shared_name(candidates: Collection[str]) -> str:
    listed = "; ".join(sorted(candidates)[:_SITES_LISTED])
    return (
        f"REDCap shortens more than one data access group to this name, so the site is in doubt. "
        f"It fits: {listed}. Write the site's full name here, or give the groups names in REDCap "
        f"that differ within their first {NAME_LENGTH} characters"
    )


@lru_cache(maxsize=64)
def _sites_by_unique_name(sites: Levels) -> dict[str, set[str]]:
    by_name: dict[str, set[str]] = {}
    for spelling, site in sites.names:
        for name in _unique_names(spelling):
            by_name.setdefault(name, set()).add(site)
    # A name that the design spells out, as a site or as an alias, is not in doubt.
    for spelling, site in sites.names:
        if _UNIQUE_NAME.fullmatch(fold(spelling)):
            by_name[fold(spelling)] = {site}
    return by_name


def _unique_names(site: str) -> set[str]:
    """What REDCap would call a group of this name. Letters outside ASCII are dropped."""
    kept = re.sub(r"[^A-Za-z0-9_ ]", "", site.strip())
    joined = kept.lower().replace(" ", "_")
    if not _tidy(joined):
        return {hashlib.md5(site.encode(), usedforsecurity=False).hexdigest()[:10]}
    if joined.isdigit() and len(re.findall("[0-9]+", site)) > 1:
        return set()  # whoever types 12 does not mean the site 1.2
    # Older versions leave a run of underscores as it is, and so cut the name sooner.
    return {_tidy(joined[:NAME_LENGTH]), _tidy(_tidy(joined)[:NAME_LENGTH])}


def _tidy(name: str) -> str:
    return re.sub("_+", "_", name).strip("_")
