"""The one thing that a member should do next."""

from dataclasses import dataclass

from rerand.core.permissions import Permission
from rerand.db.tables.trials import State
from rerand.features.analyses.reading import list_analyses
from rerand.features.outcomes.reading import show_outcomes
from rerand.features.reports import sentences
from rerand.features.trials.reading import list_members
from rerand.roles import Role
from rerand.web.console.requests import PageRequest


@dataclass(frozen=True)
class Step:
    about: str
    button: str = ""
    path: str = ""


def next_step(page: PageRequest) -> Step:
    trial, may = page.trial, page.allowed
    if trial.restored and Permission.MANAGE in may:
        about = "The server was restored from a backup, and has lost whatever came after it."
        return Step(about, "Account for the restore", "/recovery")
    for asked in trial.approvals if Permission.APPROVE in may else ():
        if page.actor.name in (asked.approvers or ()):
            wanted = sentences.request(asked.step, asked.details)
            return Step(f"A second member is needed to {wanted}.", "See the request", "/approvals")
    if trial.state == State.UNBLINDED:
        if Permission.ANALYSE in may and trial.design.outcomes and trial.enrolled:
            primary, found = trial.design.outcomes[0].name, list_analyses(page.trial_request)
            if not any(a.outcome == primary and not a.interim for a in found):
                return Step("The primary outcome is not yet analysed.", "Analyse it", "/results")
        if Role.AUDITOR in trial.roles:
            about = "The trial is finished, and its bundle can be verified in full."
            return Step(about, "Get the bundle", "/audit#downloads")
        return Step("The trial is finished.", "Read the report", "/report")
    if Permission.ENROLL in may:
        return _enrolling(page) if trial.state == State.ENROLLING else _finishing(page)
    if Permission.SEE_BALANCE in may:
        return Step("Keep an eye on how alike the arms are.", "See the balance", "/balance")
    if Permission.SEE_ARMS in may and trial.design.blinded:
        return Step("To dispense, find the arm behind a code.", "Look up a code", "/lookup")
    if Permission.READ_LOG in may:
        return Step("Nothing waits for you before unblinding.", "Read the audit log", "/audit")
    return Step("Each cohort has its list of assignments.", "See the cohorts", "/cohorts")


def _enrolling(page: PageRequest) -> Step:
    trial, design, manages = page.trial, page.trial.design, Permission.MANAGE in page.allowed
    if trial.restored:
        return Step("Enrollment must wait until an investigator accounts for the restore.")
    if trial.paused:
        if Permission.STEER in page.allowed:
            return Step("Enrollment is paused.", "Resume it", "/design#pause")
        return Step("Enrollment is paused. An investigator can resume it.")
    if manages and design.blinded and not trial.cohorts and not _has_pharmacist(page):
        about = "A blinded trial needs a pharmacist to dispense, and a second member to unblind."
        return Step(about, "Add members", "/members")
    if trial.enrolled >= min(sum(design.planned_cohorts), design.ceiling or trial.enrolled + 1):
        if manages:
            return Step("The planned size is reached.", "Close enrollment", "/finish")
        return Step("The planned size is reached.", "Record outcomes", "/outcomes")
    if design.waiting_list:
        return Step("Subjects wait on a list until a cohort is due.", "Add a subject", "/waiting")
    return Step("Upload a file, or type the subjects in.", "Enroll the next cohort", "/enroll")


def _has_pharmacist(page: PageRequest) -> bool:
    return any(Role.PHARMACIST in member.roles for member in list_members(page.trial_request))


def _finishing(page: PageRequest) -> Step:
    trial, manages = page.trial, Permission.MANAGE in page.allowed
    if trial.state == State.CLOSED:
        if any(found.missing for found in show_outcomes(page.trial_request).outcomes):
            return Step("Some outcomes are still missing.", "Record outcomes", "/outcomes")
        if manages:
            return Step("Every outcome is in.", "Lock the outcomes", "/finish")
        return Step("Every outcome is in. An investigator locks them next.")
    if any(asked.step == "unblind" for asked in trial.approvals):
        return Step("Unblinding waits for a second member to approve it.")
    if manages:
        return Step("The outcomes are locked.", "Unblind the trial", "/finish")
    return Step("The outcomes are locked. An investigator unblinds the trial next.")
