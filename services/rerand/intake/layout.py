"""The columns that a design expects an upload to have."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from rerand.faults import InputError
from rerand.stats.design import Covariate, Design, OutcomeColumn
from rerand.stats.values import checking
from rerand.stats.values.spellings import Levels, levels_of

ValueGroup = Literal["covariates", "outcomes"]


@dataclass(frozen=True)
class ExpectedColumn:
    """One column of the design, with all that is needed to find it in a file and to check it."""

    name: str
    check: Callable[[Any], checking.Value]
    """Returns a cell's value, or raises ValueError with the cause."""
    kind: Literal["label", "number", "choice"]
    """A label is free text, such as an id. A choice is a level, a yes or no, or an event's code."""
    role: Literal["id", "patient", "site", "confirmation", "value"] = "value"
    """A value is a covariate or an outcome."""
    aliases: tuple[str, ...] = ()
    required: bool = True
    """Whether a file must have the column. Its cells may still be allowed to be blank."""
    levels: Levels | None = None
    missing_codes: tuple[str, ...] = ()
    event_codes: tuple[int, ...] = ()


@dataclass(frozen=True)
class TableLayout:
    """The columns of a cohort, or of an upload of outcomes."""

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
        """Return the names of the columns that have any of these roles."""
        return [column.name for column in self.columns if column.role in roles]

    def words(self) -> list[str]:
        """Return all the text that the design expects a file to hold."""
        words = []
        for column in self.columns:
            words += [column.name, *column.aliases]
        for column in self.columns:
            if column.levels:
                words += [name for name, _ in column.levels.names]
        return words


def cohort_layout(design: Design) -> TableLayout:
    columns = [_id_column(design)]
    site = design.site_column
    if design.site_covariate:
        site = design.site_covariate.name
    elif site:
        columns.append(_site_column(design, site))
    for covariate in design.covariates:
        columns.append(_covariate_column(design, covariate))
    for name in design.confirmations or ():
        columns.append(ExpectedColumn(name, checking.confirmation_value, "choice", "confirmation"))
    return TableLayout("covariates", columns, site)


def outcome_layout(design: Design) -> TableLayout:
    if not design.outcomes:
        raise InputError("The design names no outcomes")
    columns = [_id_column(design)]
    if design.clusters:
        check = partial(checking.label_value, "patient")
        columns.append(ExpectedColumn(design.clusters.patient_column, check, "label", "patient"))
    for name, column in design.outcome_columns.items():
        columns.append(_outcome_column(name, column))
    return TableLayout("outcomes", columns)


def _id_column(design: Design) -> ExpectedColumn:
    check = partial(checking.label_value, "id")
    return ExpectedColumn(design.id_column, check, "label", "id", design.id_aliases or ())


def _site_column(design: Design, name: str) -> ExpectedColumn:
    """This is for a site that is not also a covariate."""
    check = partial(checking.site_value, design)
    aliases = design.site_aliases or ()
    if not design.sites:
        return ExpectedColumn(name, check, "label", "site", aliases)
    return ExpectedColumn(name, check, "choice", "site", aliases, levels=Levels.of(design.sites))


def _covariate_column(design: Design, covariate: Covariate) -> ExpectedColumn:
    check: Callable[[Any], checking.Value] = partial(checking.covariate_value, covariate)
    aliases = covariate.aliases or ()
    if covariate is design.site_covariate:
        check = partial(checking.site_value, design)
        aliases += design.site_aliases or ()
    return ExpectedColumn(
        covariate.name,
        check,
        kind="choice" if covariate.levels else "number",
        aliases=aliases,
        levels=levels_of(covariate) if covariate.levels else None,
        missing_codes=covariate.missing_codes or (),
    )


def _outcome_column(name: str, column: OutcomeColumn) -> ExpectedColumn:
    return ExpectedColumn(
        name,
        partial(checking.outcome_value, column),
        kind="choice" if column.kind in ("binary", "code") else "number",
        aliases=column.aliases,
        required=False,
        levels=Levels.of(column.levels) if column.levels else None,
        missing_codes=column.missing_codes,
        event_codes=() if column.levels else column.event_codes,
    )
