"""The reference set, which comes from replaying a trial, and the analyses that use it."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKeyConstraint
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, TrialKey


class ReferenceBlock(Base):
    """Consecutive runs of the reference set. It is stored in blocks, so a crash loses little."""

    __tablename__ = "reference_blocks"

    trial_id: Mapped[TrialKey]
    cohorts: Mapped[int] = mapped_column(primary_key=True)
    """How many cohorts it covers: all of them, or those of an interim look."""
    first_run: Mapped[int] = mapped_column(primary_key=True)
    runs: Mapped[int]
    assignments: Mapped[bytes]
    distances: Mapped[bytes]
    fallbacks: Mapped[bytes]


class ReferenceSet(Base):
    """The digest and summary of a trial's reference set, once all its blocks are done."""

    __tablename__ = "reference_sets"

    trial_id: Mapped[TrialKey]
    replicates: Mapped[int]
    digest: Mapped[str]
    summary: Mapped[dict[str, Any]]
    warnings: Mapped[list[str]]


class Analysis(Base):
    """A request for an analysis. A job adds its `AnalysisResult`."""

    __tablename__ = "analyses"

    trial_id: Mapped[TrialKey]
    number: Mapped[int] = mapped_column(primary_key=True)
    request: Mapped[dict[str, Any]]
    family: Mapped[bool]
    prespecified: Mapped[bool]
    interim: Mapped[bool]
    cohorts: Mapped[int]
    event: Mapped[int]
    """The number of the request's event. The analysis uses the data as they stood then."""
    requested_by: Mapped[str]
    requested_at: Mapped[datetime]


class AnalysisResult(Base):
    __tablename__ = "analysis_results"
    __table_args__ = (
        ForeignKeyConstraint(["trial_id", "number"], ["analyses.trial_id", "analyses.number"]),
    )

    trial_id: Mapped[int] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    result: Mapped[dict[str, Any]]
