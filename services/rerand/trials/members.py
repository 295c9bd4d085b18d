"""Who belongs to a trial, in which roles."""

from sqlalchemy import select

from rerand.accounts.actions import find_user
from rerand.accounts.models import User
from rerand.errors import Conflict
from rerand.formats.events import Action
from rerand.trials.access import Call, Work
from rerand.trials.models import Member
from rerand.trials.permissions import Permission, Role
from rerand.trials.schemas import MemberChange, MemberView


def list_members(call: Call) -> list[MemberView]:
    with call.read(Permission.VIEW) as work:
        return _members(work)


def set_member(call: Call, *, name: str, change: MemberChange) -> MemberView:
    roles = sorted(set(change.roles))
    with call.write(Permission.MANAGE) as work:
        user = find_user(work.session, name)
        member = work.session.get(Member, (work.trial.id, user.id))
        if member is None:
            member = Member(trial_id=work.trial.id, user_id=user.id, roles=[])
            work.session.add(member)
        if member.roles != roles:
            work.record(Action.MEMBER_CHANGED, {"user": name, "was": member.roles, "roles": roles})
            member.roles = list(roles)
        if not any(Role.INVESTIGATOR in other.roles for other in _members(work)):
            raise Conflict("A trial must keep an investigator. Appoint another one first")
    return MemberView(user=name, roles=roles)


def _members(work: Work) -> list[MemberView]:
    query = select(User.name, Member.roles).join(Member).where(Member.trial_id == work.trial.id)
    found = work.session.execute(query.order_by(User.name))
    return [MemberView(user=name, roles=roles) for name, roles in found if roles]
