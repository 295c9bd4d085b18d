"""Finding subjects, and putting their records right. Nothing here changes an assignment."""

from typing import Any

from sqlalchemy import select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.trials import State
from rerand.features.cohorts.sites import require_room_for
from rerand.features.subjects.corrections import checked_change
from rerand.features.subjects.queries import find
from rerand.features.subjects.reading import subject_views
from rerand.features.subjects.schemas import (
    SubjectChange,
    SubjectView,
)
from rerand.record.events import Action
from rerand.text import fold


def change_subject(trial_request: TrialRequest, *, change: SubjectChange) -> SubjectView:
    with trial_request.write(Permission.RECORD) as transaction:
        transaction.require_state("change a subject's record", State.ENROLLING, State.CLOSED)
        subject, standing = find(transaction, Subject.label == change.id)
        wanted = checked_change(transaction.design, change)
        known = subject.covariates | standing.corrections
        now = {k: v for k, v in wanted.items() if k != "covariates" and v != getattr(standing, k)}
        was: dict[str, Any] = {key: getattr(standing, key) for key in now}
        if "site" in now:
            transaction.require_site(now["site"], Permission.RECORD)
            require_room_for(transaction, [now["site"]])
            standing.site_key = fold(now["site"])
        for key, value in now.items():
            setattr(standing, key, value)
        if corrected := {k: v for k, v in wanted["covariates"].items() if v != known[k]}:
            standing.corrections = standing.corrections | corrected
            now["covariates"], was["covariates"] = corrected, {k: known[k] for k in corrected}
        if now:
            body = {"id": subject.label, "reason": change.reason, "now": now, "was": was}
            transaction.record(Action.SUBJECT_CHANGED, {"changed": sorted(now)}, change=body)
        return subject_views(transaction, select(Subject).filter_by(id=subject.id), 0, 1)[0]
