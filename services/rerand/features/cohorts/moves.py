"""Saying which site is which, for a subject whose site was corrected after randomization."""

from typing import Any

from pydantic import BaseModel, Field

from rerand.core.views import Omitted


class BothSites(BaseModel):
    """Each view's own `site` is one of the two, and its description says which."""

    site_at_randomization: Omitted[str] = Field(None, description="If the site was corrected since")
    current_site: Omitted[str] = Field(None, description="If it is not the site at randomization")


def both_sites(at_randomization: str | None, current: str | None) -> dict[str, Any]:
    """The fields of `BothSites`, which are left out unless the two differ."""
    if at_randomization == current:
        return {}
    return {"site_at_randomization": at_randomization, "current_site": current}
