"""Shows the requests that need a second person's approval."""

from collections.abc import Sequence

from rerand.cli import output
from rerand.cli.displays.values import Json, at_sites


def describe_request(approval: Json) -> str:
    details = approval["details"]
    if approval["step"] == "unblind":
        return "Unblind the whole trial"
    if approval["step"] == "return":
        return f"Confirm that {details['user']} alone holds their account, which was reset"
    roles = " and ".join(details["roles"])
    return f"Let {details['user']} see arms, as {roles}{at_sites(details['sites'])}"


def show_approvals(views: Sequence[Json]) -> None:
    rows = []
    for view in views:
        request = describe_request(view)
        decided_by = view.get("decided_by")
        rows.append([view["number"], request, view["requested_by"], view["status"], decided_by])
    output.table(["Number", "Request", "Asked by", "Status", "Decided by"], rows)
    for view in views:
        if "next_step" in view:
            output.note(f"Request {view['number']}: {view['next_step']}.")


def show_confirmations(views: Sequence[Json]) -> None:
    """Show the requests of all trials that wait for an administrator."""
    rows = []
    for view in views:
        rows.append([view["trial"], view["number"], describe_request(view), view["requested_by"]])
    output.table(["Trial", "Number", "Request", "Asked by"], rows)


def show_awaiting(trial: str, views: Sequence[Json]) -> None:
    """Say what must happen next for each request that is still pending."""
    for view in views:
        if view["status"] != "pending":
            continue
        output.note(f"Waiting for a second person: {describe_request(view)}.")
        if "next_step" in view:
            output.note(f"{view['next_step']}.")
        no_member_can_approve = view.get("approvers") == []
        if view.get("needs_administrator") or not no_member_can_approve:
            output.note(f"They run: rerand approval approve {trial} {view['number']}")
