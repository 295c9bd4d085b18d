"""Checking a correction against the design."""

from typing import Any

from rerand.faults import Fault, InputError
from rerand.features.subjects.schemas import (
    Correction,
)
from rerand.stats.design import Design
from rerand.stats.values.checking import covariate_value, site_value


def checked_change(design: Design, change: Correction) -> dict[str, Any]:
    keys = [key for key in type(change).model_fields if key not in ("id", "reason")]
    wanted = change.model_dump(include=set(keys) - {"covariates"}, exclude_none=True)
    if not wanted and not change.covariates:
        raise InputError(f"Say what changes: {', '.join(keys[:-1])} or {keys[-1]}")
    covariates, values, faults = {c.name: c for c in design.covariates}, {}, []
    for name, cell in change.covariates.items():
        try:
            if name not in covariates:
                raise ValueError("Not among the design's covariates")
            values[name] = covariate_value(covariates[name], cell)
        except ValueError as cause:
            faults.append(Fault(str(cause), column=name))
    try:
        if change.site is not None:
            if not design.site_column:
                raise ValueError("The design has no site_column")
            wanted["site"] = site_value(design, change.site)
    except ValueError as cause:
        faults.append(Fault(str(cause), column="site"))
    if faults:
        raise InputError("Nothing was changed", faults)
    if (both := design.site_covariate) and (site := wanted.get("site", values.get(both.name))):
        wanted["site"] = values[both.name] = site
    return wanted | {"covariates": values}
