"""The audit log in plain sentences. None holds a subject's arm, a distance or a result."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from rerand.core.permissions import Permission
from rerand.features.reports.templating import counted, exact, when
from rerand.record import events
from rerand.record.closures import closures_in
from rerand.record.events import Action

Json = Mapping[str, Any]

PAYLOADS = ("change", "emergency", "subject")
"""The names of the payloads that sentences use."""

# What follows the actor's name, for each action. A field is a key of the event's data or payloads.
_OPENINGS_BY_TOPIC: dict[str, dict[Action, str]] = {
    "Enrollment": {
        Action.SUBMITTED: "enrolled cohort {cohort}",
        Action.ALLOCATED: "allocated cohort {cohort}",
        Action.REGISTERED: "put {id} on the waiting list",
        Action.REGISTRATION_REMOVED: "took {id} off the waiting list",
        Action.PAUSED: "paused enrollment",
        Action.RESUMED: "resumed enrollment",
    },
    "Corrections and outcomes": {
        Action.SUBJECT_CHANGED: "changed the record of {id}",
        Action.REGISTRATION_CORRECTED: "corrected {id} on the waiting list",
        Action.OUTCOMES_RECORDED: "recorded outcomes",
    },
    "Sight of arms": {
        Action.DISCLOSED: "saw",
        Action.SUBJECT_UNBLINDED: "unblinded {id} in an emergency",
        Action.LOOKUP_FAILED: "asked for an arm, and was shown none",
        Action.UNBLINDED: "unblinded the trial, which revealed its seed",
    },
    "Design and lifecycle": {
        Action.CREATED: "created the trial, and the service committed to a secret seed",
        Action.AMENDED: "amended the design to version {design_version}, from cohort "
        "{first_cohort} on",
        Action.CLOSED: "closed enrollment",
        Action.SEALED: "sealed the {replicates:,} replays that every test compares with",
        Action.LOCKED: "locked the outcomes",
        Action.CHECKPOINT_MISSING: "showed that the log lacks",
        Action.RECOVERED: "accounted for a restore of the database",
    },
    "Analyses and exports": {
        Action.ANALYSIS_REQUESTED: "asked for analysis {analysis}, of {request[outcome]}",
        Action.ANALYSIS_COMPLETED: "completed analysis {analysis}",
        Action.EXPORTED: "exported the trial's bundle",
    },
    "Members and approvals": {
        Action.MEMBER_CHANGED: "changed the roles of {user}",
        Action.MEMBER_RESET: "reset the account of {user}, who needs approval to return",
        Action.MEMBER_REAPPROVED: "confirmed that {user} alone holds their account",
        Action.APPROVAL_REQUESTED: "made request {approval}, for a second member to",
        Action.APPROVAL_GRANTED: "approved request {approval}",
        Action.APPROVAL_DECLINED: "declined request {approval}",
        Action.RECIPIENT_ADDED: "had notices sent to {address}, as recipient {recipient}",
        Action.RECIPIENT_REMOVED: "stopped the notices to recipient {recipient}",
        Action.RECIPIENT_GONE: "stopped calling recipient {recipient}, which said that it is gone",
        Action.RECIPIENT_RESUMED: "had the calls to recipient {recipient} begin again",
    },
    "Refusals and failures": {
        Action.REFUSED: "was refused permission to",
        Action.JOB_FAILED: "could not finish the job “{kind} {number}”: {cause}",
        Action.JOB_RETRIED: "retried the job “{kind} {number}”",
    },
}
TOPICS = {topic: list(openings) for topic, openings in _OPENINGS_BY_TOPIC.items()}
"""The actions of each topic by which the log can be filtered."""
OPENINGS = dict(ChainMap(*_OPENINGS_BY_TOPIC.values()))
"""The opening of every action, whatever its topic."""

_ACTORS = {events.SERVICE_ACTOR: "The service", events.OPERATOR_ACTOR: "The server's operator"}
_CODE_BREAK = "recorded that {told} learned the arm of {id} from a code-break list"
_DISCLOSURES = {
    "code": "the arm behind a code",
    "code-break list": "the code-break list, from cohort {from_cohort} to {through_cohort}",
    "cohort": "the arms of cohort {cohort}",
    "assignments": "the arms of all cohorts so far",
    "draws": "the draws of cohort {cohort}",
    "balance": "how balanced the arms are",
    "analysis": "the result of analysis {analysis}",
    "reference": "the summary of the replays",
    "log": "the log, with its arms",
    "report": "the report, by arm",
}


def describe_event(event: Json, payloads: Json) -> str:
    """One sentence on who did what, followed by their reason if they gave one."""
    facts: dict[str, Any] = {}
    for payload in payloads.values():
        facts.update(payload)
    facts.update(event["data"])

    action = event["action"]
    actor = _ACTORS.get(event["actor"], event["actor"])
    opening = _CODE_BREAK if facts.get("code_break") else OPENINGS[action]
    sentence = f"{actor} {opening.format_map(facts)}{_ending(action, facts)}."
    if "happened_at" in facts:
        sentence += f" It happened on {when(facts['happened_at'])}."
    if facts.get("reason"):
        sentence += f" Reason: “{facts['reason']}”"
    return sentence


def request(step: str, details: Json) -> str:
    """What a second member is asked to do."""
    if step == "unblind":
        return "unblind the whole trial"
    if step == "return":
        return f"confirm that {details['user']} alone holds their account, which was reset"
    return f"let {details['user']} see arms, as {_roles(details)}"


def describe_correction(now: Json, was: Json) -> str:
    """What changed in one subject's record."""
    phrases = []
    for name, new_value in now.get("covariates", {}).items():
        old_value = was["covariates"][name]
        phrases.append(f"{name} from {_value(old_value)} to {_value(new_value)}")
    if "site" in now:
        phrases.append(f"site from {was['site']} to {now['site']}")
    for flag in ("withdrawn", "randomized_in_error"):
        if flag in now:
            words = flag.replace("_", " ")
            phrases.append(words if now[flag] else f"no longer {words}")
    # The site may also be a covariate called "site", and would then be named twice.
    distinct_phrases = dict.fromkeys(phrases)
    return "; ".join(distinct_phrases)


def _ending(action: str, facts: Json) -> str:
    """What follows the action's opening. It starts with its own space or punctuation."""
    match action:
        case Action.SUBMITTED:
            ending = f", of {counted(facts['size'], 'subject')}"
            if "receipt" in facts:
                ending += ", again after a restore"
            return ending
        case Action.CLOSED:
            return f", with {counted(facts['enrolled'], 'subject')}"
        case Action.PAUSED | Action.RESUMED if facts["site"]:
            return f" at {facts['site']}"
        case Action.SUBJECT_CHANGED | Action.REGISTRATION_CORRECTED:
            return f": {describe_correction(facts['now'], facts['was'])}"
        case Action.SUBJECT_UNBLINDED if facts["gives_away"]:
            return f", which also gives away {', '.join(facts['gives_away'])}"
        case Action.OUTCOMES_RECORDED:
            ending = f" for {counted(facts['subjects'], 'subject')}"
            if facts["amended"]:
                ending += f", amending {counted(facts['amended'], 'value')}"
            return ending
        case Action.DISCLOSED:
            seen = _DISCLOSURES.get(facts["what"], "unblinded data ({what})")
            return f" {seen.format_map(facts)}"
        case Action.AMENDED:
            return _amended(facts)
        case Action.ANALYSIS_REQUESTED if facts["interim"]:
            return ", as an interim look"
        case Action.MEMBER_CHANGED:
            return f" from {_roles(facts['was'])} to {_roles(facts)}"
        case Action.APPROVAL_REQUESTED:
            return f" {request(facts['step'], facts['details'])}"
        case Action.APPROVAL_GRANTED if facts.get("administrator"):
            return ", as an administrator, since no member could"
        case Action.REFUSED:
            ending = f" {Permission[facts['permission']].value}"
            if "cause" in facts:
                ending += f", since {facts['cause']}"
            return ending
        case Action.LOOKUP_FAILED:
            occasion = "In an emergency" if facts["what"] == "emergency" else "In a look-up"
            return f". {occasion}, the subject was {facts['cause']}"
        case Action.CHECKPOINT_MISSING if "cohort" in facts["checkpoint"]:
            return f" the signed receipt of cohort {facts['checkpoint']['cohort']}"
        case Action.CHECKPOINT_MISSING:
            return f" a checkpoint that was signed on {when(facts['checkpoint']['time'])}"
        case Action.RECOVERED if "unrecoverable_from" in facts:
            return f", and gave up the lost cohorts from {facts['unrecoverable_from']} on"
    return ""


def _amended(facts: Json) -> str:
    """The keys that changed. A closed arm is given by its name."""
    other_keys = [key for key in facts["changed"] if not key.startswith("arms[")]
    ending = f", in {', '.join(other_keys)}" if other_keys else ""
    for closure in closures_in(facts["changed"], facts["design"]):
        ending += f", closing the arm {closure.arm} by a decision that {closure.grounds}"
    return ending


def _roles(membership: Json) -> str:
    """As "coordinator and pharmacist at Oslo, Bergen"."""
    words = " and ".join(membership["roles"]) or "none"
    if membership["sites"]:
        words += f" at {', '.join(membership['sites'])}"
    return words


def _value(value: Any) -> str:
    return exact(value) or "missing"
