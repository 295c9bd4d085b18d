"""What every table shares: the base class, and the types of columns."""

from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar

from sqlalchemy import (
    JSON,
    ColumnElement,
    DateTime,
    Dialect,
    ForeignKey,
    MetaData,
    SQLColumnExpression,
    Text,
    TypeDecorator,
    cast,
    func,
    type_coerce,
)
from sqlalchemy.orm import DeclarativeBase, mapped_column

from rerand.record.formats import FORMAT_1

COLUMN_CODEC = FORMAT_1
"""How a column holds JSON. Trials of every format share a table, so it never changes."""


class UtcTime(TypeDecorator[datetime]):
    """SQLite drops a time's offset without converting it, so every time goes in as UTC."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        if value.tzinfo is None:  # from SQLite
            return value.replace(tzinfo=UTC)
        return value.astimezone(UTC)


class JsonText(TypeDecorator[Any]):
    """Canonical JSON as text. JSONB would reorder keys and rewrite numbers."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else COLUMN_CODEC.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else COLUMN_CODEC.loads(value)


def json_member(column: SQLColumnExpression[Any], key: str) -> ColumnElement[str]:
    """In SQL, the string under this key of a `JsonText` column."""
    # PostgreSQL cannot take apart JSON that has an escaped NUL anywhere, so it gets a space.
    text = func.replace(type_coerce(column, Text), "\\u0000", "\\u0020")
    # PostgreSQL needs the cast, and SQLite's JSON is text already.
    as_json = cast(text, JSON().with_variant(Text(), "sqlite"))
    member: ColumnElement[str] = type_coerce(as_json, JSON)[key].as_string()
    return member


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        datetime: UtcTime,
        dict[str, Any]: JsonText,
        list[str]: JsonText,
    }


Key = Annotated[int, mapped_column(primary_key=True)]
"""An id that the database numbers."""
TrialKey = Annotated[int, mapped_column(ForeignKey("trials.id"), primary_key=True)]
"""A trial's id, as the whole or a part of a primary key."""
