"""Checking a correction against the design, for an enrolled subject or a waiting one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rerand.faults import Fault, InputError
from rerand.features.subjects.schemas import Correction
from rerand.stats.design import Design
from rerand.stats.values.checking import Value, covariate_value, site_value


@dataclass(frozen=True, repr=False)
class CheckedCorrection:
    """The values that a correction asks for, spelled as the design has them."""

    fields: dict[str, Any]
    """Whichever of `site`, `withdrawn` and `randomized_in_error` it sets."""
    covariates: dict[str, Value]

    def covariates_unlike(self, recorded: Mapping[str, Value]) -> dict[str, Value]:
        return {name: value for name, value in self.covariates.items() if value != recorded[name]}


def check_correction(design: Design, change: Correction) -> CheckedCorrection:
    """Refuse a correction that is empty, or that has a value which the design does not allow."""
    changeable = [name for name in type(change).model_fields if name not in ("id", "reason")]
    fields = change.model_dump(include=set(changeable) - {"covariates"}, exclude_none=True)
    if not fields and not change.covariates:
        raise InputError(f"Say what changes: {', '.join(changeable[:-1])} or {changeable[-1]}")

    covariates = {}
    faults = []
    for name, cell in change.covariates.items():
        try:
            covariates[name] = _read_covariate(design, name, cell)
        except ValueError as cause:
            faults.append(Fault(str(cause), column=name))
    if change.site is not None:
        try:
            fields["site"] = _read_site(design, change.site)
        except ValueError as cause:
            faults.append(Fault(str(cause), column="site"))
    if faults:
        raise InputError("Nothing was changed", faults)

    # If the site is also a covariate, a correction of either corrects both.
    if design.site_covariate:
        name = design.site_covariate.name
        site = fields.get("site", covariates.get(name))
        if site:
            fields["site"] = site
            covariates[name] = site
    return CheckedCorrection(fields, covariates)


def _read_covariate(design: Design, name: str, cell: Any) -> Value:
    for covariate in design.covariates:
        if covariate.name == name:
            return covariate_value(covariate, cell)
    raise ValueError("Not among the design's covariates")


def _read_site(design: Design, cell: str) -> str | None:
    if not design.site_column:
        raise ValueError("The design has no site_column")
    return site_value(design, cell)
