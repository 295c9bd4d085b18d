"""Correcting an enrolled subject's record. Nothing here changes an assignment."""

from typing import Any

from sqlalchemy import select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.trials import State
from rerand.features.cohorts.sites import require_within_site_limit
from rerand.features.subjects.corrections import check_correction
from rerand.features.subjects.queries import find_subject
from rerand.features.subjects.reading import subject_views
from rerand.features.subjects.schemas import SubjectChange, SubjectView
from rerand.record.events import Action
from rerand.text import fold


def change_subject(trial_request: TrialRequest, *, change: SubjectChange) -> SubjectView:
    """Correct a subject's site or covariates, or mark them as withdrawn or randomized in error.

    The values as randomized stay in `Subject`, and the current ones go in `Standing`. If nothing
    differs from the record, nothing is logged.
    """
    with trial_request.write(Permission.RECORD) as transaction:
        transaction.require_state("change a subject's record", State.ENROLLING, State.CLOSED)
        subject, standing = find_subject(transaction, Subject.label == change.id)
        wanted = check_correction(transaction.design, change)

        now: dict[str, Any] = {}
        was: dict[str, Any] = {}
        for name, value in wanted.fields.items():
            recorded = getattr(standing, name)
            if value != recorded:
                now[name] = value
                was[name] = recorded
        if "site" in now:
            transaction.require_site(now["site"], Permission.RECORD)
            require_within_site_limit(transaction, [now["site"]])
            standing.site_key = fold(now["site"])
        for name, value in now.items():
            setattr(standing, name, value)

        current_covariates = subject.covariates | standing.corrections
        corrected = wanted.covariates_unlike(current_covariates)
        if corrected:
            now["covariates"] = corrected
            was["covariates"] = {name: current_covariates[name] for name in corrected}
            standing.corrections = standing.corrections | corrected

        if now:
            payload = {"id": subject.label, "reason": change.reason, "now": now, "was": was}
            transaction.record(Action.SUBJECT_CHANGED, {"changed": sorted(now)}, change=payload)
        this_subject = select(Subject).filter_by(id=subject.id)
        (view,) = subject_views(transaction, this_subject, offset=0, limit=1)
        return view
