"""A copy of a trial to train on."""

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.faults import Fault, InputError, validated
from rerand.features.trials import actions, members, reading
from rerand.features.trials.schemas import PracticeRequest, TrialView
from rerand.stats.design import Design

_SUFFIX = "-practice"
_LONGEST_NAME = 64


def copy_trial(
    trial_request: TrialRequest, *, request: PracticeRequest, key: str | None
) -> TrialView:
    """Create a practice trial with the same design, a seed of its own and no subjects.

    A key that is still concealed takes its default, since closing the copy would show it. All its
    arms are open, as every new trial's are.
    """
    name = request.name or _default_name(trial_request.trial)
    with trial_request.read(Permission.MANAGE) as transaction:
        concealed_keys = transaction.concealed_keys
        original = transaction.design
    open_arms = [{"name": arm.name, "weight": arm.weight} for arm in original.arms]
    content = original.as_json() | {"name": name, "practice": True, "arms": open_arms}
    if not reading.is_named_as_practice(name):
        cause = "Must contain `practice`, so that nobody takes it or its files for the real trial"
        raise InputError("No copy was made", [Fault(cause, column="name")])
    design = validated(Design, content, "No copy was made")
    team = reading.list_members(trial_request) if request.members else []

    def add_team(copy: TrialTransaction) -> None:
        for member in team:
            if member.user != copy.actor:
                roles = sorted(str(role) for role in member.roles)
                wanted = {"user": member.user, "roles": roles, "sites": member.sites}
                members.change_roles(copy, wanted, approval=None)

    view = actions.create_trial(
        trial_request.service,
        actor=trial_request.actor,
        design=design,
        key=key,
        prepare=add_team,
        is_copy=True,
    )
    view.warnings += [
        f"The copy has the default {key}. The trial's own is concealed until enrollment closes."
        for key in concealed_keys
    ]
    view.warnings += [
        f"In the copy, {arm.name} is open. To practise without it, close it there by an amendment."
        for arm in original.closed_arms
    ]
    return view


def _default_name(original: str) -> str:
    room = _LONGEST_NAME - len(_SUFFIX)
    return original[:room] + _SUFFIX
