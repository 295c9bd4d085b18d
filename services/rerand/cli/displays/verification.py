"""Shows the report of `rerand verify`."""

from collections.abc import Sequence

from rerand.cli import output
from rerand.cli.displays.analyses import show_analyses
from rerand.cli.displays.values import Json, at_sites, moment


def show_verification(report: Json) -> None:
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
        _show_access_to_arms(report["could_see_arms"])
    if report["analyses"]:
        output.say()
        show_analyses(report["analyses"])


def _show_access_to_arms(periods: Sequence[Json]) -> None:
    rows = []
    for period in periods:
        who = "Every member"
        if period["user"]:
            roles = " and ".join(period["roles"])
            who = f"{period['user']}, as {roles}{at_sites(period['sites'])}"
        until = period["until"] and moment(period["until"])
        rows.append([who, moment(period["since"]), until, period["grounds"]])
    output.table(["Could see arms", "Since", "Until", "On whose word"], rows)
