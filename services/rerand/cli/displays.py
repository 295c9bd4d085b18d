"""The API's answers, for people."""

from collections.abc import Mapping, Sequence
from typing import Any

from rerand.cli import output

Json = Mapping[str, Any]


def trial(view: Json) -> None:
    design, plan = view["design"], view["plan"]
    sizes = design["planned_cohorts"]
    output.facts(
        [
            ("Trial", title(view)),
            ("State", "paused" if view["paused"] or view["restored"] else view["state"]),
            *(
                [("Lost cohorts", _shortened(view["lost_cohorts"]))]
                if "lost_cohorts" in view
                else []
            ),
            ("Design version", view["design_version"]),
            ("Enrolled", f"{view['enrolled']:,} of {sum(sizes):,} planned"),
            ("Cohorts", f"{view['cohorts']:,} of {len(sizes):,} planned"),
            *([("Ceiling", design["ceiling"])] if "ceiling" in design else []),
            *([("Waiting", view["waiting"])] if "waiting_list" in design else []),
            *(
                [("The list is cut", rule(design["waiting_list"]))]
                if "waiting_list" in design
                else []
            ),
            ("Arms", " : ".join(f"{arm['name']} {arm['weight']:g}" for arm in design["arms"])),
            ("Draws budgeted", _shortened(plan["budgets"])),
            ("Expected imbalance M", plan["expected_distance"]),
            ("Blinded", design["blinded"]),
            *([("Emergency unblindings", view["emergencies"])] if design["blinded"] else []),
            ("Your roles", ", ".join(view["roles"])),
            *([("Your sites", ", ".join(view["sites"]))] if "sites" in view else []),
            ("Seed's commitment", view["seed_commitment"]),
            *([("Seed", view["seed"])] if "seed" in view else []),
        ]
    )
    output.warn([*map(_pause, view["pauses"]), *view["warnings"]])
    awaiting(view["name"], view["approvals"])


def title(view: Json) -> str:
    return f"{view['name']}{' (PRACTICE: for training only)' if view['practice'] else ''}"


def pauses(view: Json) -> None:
    output.say("\n".join(map(_pause, view["pauses"])) or "Nothing is paused.")


def _pause(view: Json) -> str:
    where = f"at {view['site']}" if "site" in view else "in the whole trial"
    since = f"since {moment(view['paused_at'])}, by {view['paused_by']}"
    return f"Enrollment is paused {where} {since}: {view['reason']}"


def rule(view: Json | None) -> str:
    if not view:
        return "never: the design has no waiting list"
    texts = {
        "cohort_size": "at {cohort_size} subjects",
        "max_wait_hours": "when the first has waited {max_wait_hours:g} hours",
        "schedule": 'on the schedule "{schedule}" ({timezone})',
    }
    return ", or ".join(text.format(**view) for key, text in texts.items() if view.get(key))


def moment(text: str) -> str:
    return f"{text[:10]} {text[11:16]} UTC"


def request(approval: Json) -> str:
    details = approval["details"]
    if approval["step"] == "unblind":
        return "Unblind the whole trial"
    if approval["step"] == "return":
        return f"Confirm that {details['user']} alone holds their account, which was reset"
    where = f" at {', '.join(details['sites'])}" if details["sites"] else ""
    return f"Let {details['user']} see arms, as {' and '.join(details['roles'])}{where}"


def approvals(views: Sequence[Json]) -> None:
    rows = [
        [v["number"], request(v), v["requested_by"], v["status"], v.get("decided_by")]
        for v in views
    ]
    output.table(["Number", "Request", "Asked by", "Status", "Decided by"], rows)
    for view in views:
        if "next_step" in view:
            output.note(f"Request {view['number']}: {view['next_step']}.")


def confirmations(views: Sequence[Json]) -> None:
    rows = [[v["trial"], v["number"], request(v), v["requested_by"]] for v in views]
    output.table(["Trial", "Number", "Request", "Asked by"], rows)


def awaiting(name: str, views: Sequence[Json]) -> None:
    for view in views:
        if view["status"] == "pending":
            command = f"rerand approval approve {name} {view['number']}"
            output.note(f"Waiting for a second person: {request(view)}.")
            if "next_step" in view:
                output.note(f"{view['next_step']}.")
            if view.get("approvers") != [] or view.get("needs_administrator"):
                output.note(f"They run: {command}")


def marks(subject: Json) -> list[str]:
    found = [key.replace("_", " ") for key in ("withdrawn", "randomized_in_error") if subject[key]]
    return found + [f"unblinded by {e['requested_by']}" for e in subject.get("emergencies", ())]


def subject_columns(views: Sequence[Json], *keys: str) -> dict[str, list[Any]]:
    """By heading, those of these keys that any view has. A corrected site makes two columns."""
    columns = {}
    for key in keys:
        if key == "site" and any("current_site" in view for view in views):
            for which in ("site_at_randomization", "current_site"):
                heading = which.replace("_", " ").capitalize()
                columns[heading] = [view.get(which, view["site"]) for view in views]
        elif any(key in view for view in views):
            columns[key.title()] = [view.get(key) for view in views]
    return columns


def subject_facts(view: Json, *keys: str) -> list[tuple[str, Any]]:
    return [(heading, cells[0]) for heading, cells in subject_columns([view], *keys).items()]


def corrections(subject: Json) -> list[str]:
    return [
        f"{name} corrected from {_known(subject['covariates'][name])} to {_known(value)}"
        for name, value in subject.get("corrections", {}).items()
    ]


def _known(value: Any) -> Any:
    return "missing" if value is None else exact(value)


def subjects(views: Sequence[Json]) -> None:
    columns = subject_columns(views, "id", "cohort", "site", "code", "arm")
    columns["Notes"] = ["; ".join(marks(view) + corrections(view)) for view in views]
    output.columns(columns)


def cohort(view: Json) -> None:
    output.say(f"Cohort {view['number']} (size {view['size']:,}): {view['status']}\n")
    if view["assignments"]:
        output.columns(subject_columns(view["assignments"], "id", "site", "code", "arm"))
    if "balance" in view:
        output.say()
        cohorts([view])


def cohorts(views: Sequence[Json]) -> None:
    columns = {"Budget": "budget", "Draws": "draws", "Threshold": "threshold"}
    columns |= {"Imbalance M": "distance", "Fallback": "fallback"}
    if not any("balance" in view for view in views):
        columns = {}
    rows = [
        [v["number"], v["size"], v["status"], *map(v.get("balance", {}).get, columns.values())]
        for v in views
    ]
    output.table(["Cohort", "Subjects", "Status", *columns], rows)


def reference(view: Json) -> None:
    output.say(f"Enrollment is closed. Sealed a reference set of {view['replicates']:,} runs.")
    if summary := view.get("summary"):
        chances = f"{summary['lowest_chance']:.3f} to {summary['highest_chance']:.3f}"
        output.facts(
            [
                ("Digest", view["digest"]),
                ("Mean imbalance M", summary["mean_distance"]),
                ("Cohorts at their cap", f"{summary['fallback_rate']:.1%}"),
                ("Chance of the first arm", chances),
            ]
        )
    output.warn(view["warnings"])


def outcomes(view: Json) -> None:
    output.say(f"Stored {view['stored']:,} new or amended values.\n")
    rows = [[o["outcome"], o["recorded"], o["missing"]] for o in view["outcomes"]]
    output.table(["Outcome", "Recorded", "Missing"], rows)


def number(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.4g}"


def interval(ends: Sequence[float | None] | None) -> str | None:
    return (
        " to ".join("unbounded" if end is None else number(end) for end in ends) if ends else None
    )


def standing(analysis: Json) -> str:
    kind = "pre-specified" if analysis["prespecified"] else "exploratory"
    return f"{kind}, interim" if analysis["interim"] else kind


def analyses(views: Sequence[Json]) -> None:
    rows = [
        [
            v["number"],
            v["outcome"],
            v["statistic"],
            standing(v),
            v["estimate"],
            interval(v["interval"]),
            v["p_value"],
        ]
        for v in views
    ]
    output.table(
        ["Analysis", "Outcome", "Statistic", "Kind", "Estimate", "Interval", "p-value"], rows
    )


def access_to_arms(periods: Sequence[Json]) -> None:
    rows = []
    for access in periods:
        where = f" at {', '.join(access['sites'])}" if access["sites"] else ""
        role = " and ".join(access["roles"]) + where
        who = f"{access['user']}, as {role}" if access["user"] else "Every member"
        until = access["until"] and moment(access["until"])
        rows.append([who, moment(access["since"]), until, access["grounds"]])
    output.table(["Could see arms", "Since", "Until", "On whose word"], rows)


def verification(report: Json) -> None:
    extent = "Verified as far as is possible" if report["unchecked"] else "Verified"
    output.say(f"{extent}: trial {report['trial']}, {report['state']}.")
    for line in report["checked"]:
        output.say(f"  checked      {line}")
    for line in report["unchecked"]:
        output.say(f"  not checked  {line}")
    for line in report["notes"]:
        output.say(f"  note         {line}")
    if not report["checkpoints"]:
        output.say("Only a receipt kept elsewhere (--checkpoint) shows that no history is missing.")
    output.say(f"The log ends at event {report['events']}, with hash {report['head']}")
    if report["could_see_arms"]:
        output.say()
        access_to_arms(report["could_see_arms"])
    if report["analyses"]:
        output.say()
        analyses(report["analyses"])


def _shortened(numbers: Sequence[int]) -> str:
    shown = [*numbers[:4], "...", *numbers[-5:]] if len(numbers) > 10 else numbers
    return ", ".join(map(str, shown))


def exact(value: Any) -> Any:
    """A value that is shown for checking must not be rounded."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else value
