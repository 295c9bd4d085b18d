"""The columns that a design asks of a file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from rerand.faults import InputError
from rerand.stats.design import Design
from rerand.stats.values import checking
from rerand.stats.values.spellings import Levels, levels_of

ValueGroup = Literal["covariates", "outcomes"]


@dataclass(frozen=True)
class ExpectedColumn:
    name: str
    check: Callable[[Any], checking.Value]
    kind: Literal["label", "number", "choice"]
    role: Literal["id", "patient", "site", "confirmation", "value"] = "value"
    aliases: tuple[str, ...] = ()
    required: bool = True
    levels: Levels | None = None
    missing_codes: tuple[str, ...] = ()
    event_codes: tuple[int, ...] = ()


@dataclass(frozen=True)
class TableLayout:
    group: ValueGroup
    """The key that holds a subject's values in JSON."""
    columns: list[ExpectedColumn]
    """The id comes first."""
    site: str | None = None
    """The site's column, which may also be a covariate."""

    @property
    def id_column(self) -> str:
        return self.columns[0].name

    def named(self, *roles: str) -> list[str]:
        return [column.name for column in self.columns if column.role in roles]

    def words(self) -> list[str]:
        """All the text that the design expects a file to hold."""
        names = [name for column in self.columns for name in (column.name, *column.aliases)]
        return names + [name for c in self.columns if c.levels for name, _ in c.levels.names]


def cohort_layout(design: Design) -> TableLayout:
    columns, site = [_id(design)], design.site_column
    site_check, site_aliases = partial(checking.site_value, design), design.site_aliases or ()
    if site and not design.site_covariate:
        sites = Levels.of(design.sites) if design.sites else None
        kind: Literal["choice", "label"] = "choice" if sites else "label"
        columns.append(ExpectedColumn(site, site_check, kind, "site", site_aliases, levels=sites))
    check: Callable[[Any], checking.Value]
    for covariate in design.covariates:
        check, aliases = partial(checking.covariate_value, covariate), covariate.aliases or ()
        if covariate is design.site_covariate:
            site, check, aliases = covariate.name, site_check, aliases + site_aliases
        columns.append(
            ExpectedColumn(
                covariate.name,
                check,
                "choice" if covariate.levels else "number",
                aliases=aliases,
                levels=levels_of(covariate) if covariate.levels else None,
                missing_codes=covariate.missing_codes or (),
            )
        )
    for name in design.confirmations or ():
        columns.append(ExpectedColumn(name, checking.confirmation_value, "choice", "confirmation"))
    return TableLayout("covariates", columns, site)


def outcome_layout(design: Design) -> TableLayout:
    if not design.outcomes:
        raise InputError("The design names no outcomes")
    columns = [_id(design)]
    if design.clusters:
        check = partial(checking.label_value, "patient")
        columns.append(ExpectedColumn(design.clusters.patient_column, check, "label", "patient"))
    columns += [
        ExpectedColumn(
            name,
            partial(checking.outcome_value, column),
            "choice" if column.kind in ("binary", "code") else "number",
            aliases=column.aliases,
            required=False,
            levels=Levels.of(column.levels) if column.levels else None,
            missing_codes=column.missing_codes,
            event_codes=() if column.levels else column.event_codes,
        )
        for name, column in design.outcome_columns.items()
    ]
    return TableLayout("outcomes", columns)


def _id(design: Design) -> ExpectedColumn:
    check = partial(checking.label_value, "id")
    return ExpectedColumn(design.id_column, check, "label", "id", design.id_aliases or ())
