"""What every table shares: the base class, and the types of columns."""

from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar

from sqlalchemy import DateTime, Dialect, ForeignKey, Integer, MetaData, Text, TypeDecorator
from sqlalchemy.orm import DeclarativeBase, mapped_column

from rerand.record import canonical
from rerand.record.formats import FORMAT_1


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
        return None if value is None else canonical.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else canonical.loads(value)


class ArmIndex(TypeDecorator[int]):
    """An arm's index in the design, stored as format 1 writes it, whatever the trial's format."""

    impl = Integer
    cache_ok = True

    def process_bind_param(self, value: int | None, dialect: Dialect) -> int | None:
        return None if value is None else FORMAT_1.encode_arm(value)

    def process_result_value(self, value: int | None, dialect: Dialect) -> int | None:
        return None if value is None else FORMAT_1.decode_arm(value)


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
