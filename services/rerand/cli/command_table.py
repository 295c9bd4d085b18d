"""Every command of `rerand`, in the order of its help.

To add a command, write its function in `commands`, and give it a line here.
"""

from dataclasses import dataclass

import typer

from rerand.cli.commands import (
    accounts,
    amending,
    analyses,
    changes,
    designs,
    enrolling,
    members,
    notices,
    offline,
    planning,
    recovery,
    reports,
    server,
    subjects,
    trials,
    unblinding,
    users,
    waiting,
)
from rerand.cli.signatures import Command


@dataclass(frozen=True)
class CommandGroup:
    """Commands that share their first word, such as `trial create` and `trial show`."""

    help: str
    commands: dict[str, Command]


_RUNNING_A_TRIAL: dict[str, Command | CommandGroup] = {
    "close": trials.close,
    "lock": trials.lock,
    "unblind": trials.unblind,
    "export": trials.export,
    "audit": trials.audit,
    "retry": trials.retry,
    "trial": CommandGroup(
        "Create, list and show trials.",
        {
            "create": trials.create_trial,
            "show": trials.show_trial,
            "list": trials.list_trials,
        },
    ),
    "enroll": enrolling.enroll,
    "cohort": enrolling.cohort,
    "assignments": enrolling.assignments,
    "outcomes": enrolling.outcomes,
    "analyze": analyses.analyze,
    "analyses": analyses.analyses,
    "balance": reports.balance,
    "report": reports.report,
    "subject": CommandGroup(
        "Find, correct and withdraw subjects.",
        {
            "list": subjects.list_subjects,
            "correct": subjects.correct,
            "withdraw": subjects.withdraw,
            "in-error": subjects.mark_in_error,
        },
    ),
    "emergency": unblinding.emergency,
    "lookup": unblinding.lookup,
    "code-break": CommandGroup(
        "Keep the arms on paper, for when the server cannot be reached.",
        {
            "list": unblinding.print_list,
            "record": unblinding.record,
        },
    ),
    "pause": changes.pause,
    "resume": changes.resume,
    "practice": changes.practice,
    "register": waiting.register,
    "waiting": CommandGroup(
        "See and change the waiting list.",
        {
            "list": waiting.show_list,
            "results": waiting.results,
            "correct": waiting.correct,
            "remove": waiting.remove,
            "urgent": waiting.allocate_now,
            "cut": waiting.cut,
        },
    ),
    "amend": amending.amend,
    "prespecify": amending.prespecify,
    "amendments": amending.amendments,
    "notify": CommandGroup(
        "Tell people of events, by webhook or email.",
        {
            "add": notices.add,
            "list": notices.list_recipients,
            "remove": notices.remove,
            "test": notices.send_test,
            "log": notices.log,
            "retry": notices.retry,
        },
    ),
    "member": CommandGroup(
        "Say who may do what in a trial.",
        {
            "list": members.list_members,
            "set": members.set_member,
            "remove": members.remove_member,
        },
    ),
    "approval": CommandGroup(
        "Act as a blinded trial's second member.",
        {
            "list": members.list_approvals,
            "approve": members.approve,
            "decline": members.decline,
        },
    ),
    "checkpoint": recovery.checkpoint,
    "recover": CommandGroup(
        "Make a trial whole after a restore.",
        {
            "save": recovery.save,
            "check": recovery.check,
            "load": recovery.load,
            "cohort": recovery.reenter_cohort,
            "finish": recovery.finish,
        },
    ),
}

_OWN_ACCOUNT: dict[str, Command | CommandGroup] = {
    "whoami": accounts.whoami,
    "password": accounts.password,
    "token": CommandGroup(
        "Make, list and revoke your tokens.",
        {
            "create": accounts.create_token,
            "list": accounts.list_tokens,
            "revoke": accounts.revoke_token,
        },
    ),
}

_WITHOUT_A_SERVER: dict[str, Command | CommandGroup] = {
    "demo": offline.demo,
    "verify": offline.verify,
    "design": CommandGroup(
        "Draft a design from a file, or check one.", {"init": designs.init, "check": designs.check}
    ),
    "power": planning.power,
    "sample-size": planning.sample_size,
    "advise": planning.advise,
    "simulate": planning.simulate,
}

_ON_THE_SERVER: dict[str, Command | CommandGroup] = {
    "serve": server.serve,
    "worker": server.worker,
    "migrate": server.migrate,
    "health": server.health,
    "backup": server.backup,
    "restore": server.restore,
    "after-restore": server.after_restore,
    "rotate-key": server.rotate_key,
    "user": CommandGroup(
        "Manage accounts.",
        {
            "add": users.add_user,
            "invite": users.invite,
            "list": users.list_users,
            "disable": users.disable,
            "enable": users.enable,
            "reset": users.reset,
            "vouch": users.vouch,
            "log": users.log,
        },
    ),
}

COMMANDS_BY_HEADING = {
    "Run a trial (set RERAND_TOKEN, and RERAND_URL unless the server is local)": _RUNNING_A_TRIAL,
    "Your account": _OWN_ACCOUNT,
    "No server needed": _WITHOUT_A_SERVER,
    "On the server": _ON_THE_SERVER,
}


def add_commands(app: typer.Typer) -> None:
    for heading, entries in COMMANDS_BY_HEADING.items():
        for name, entry in entries.items():
            if isinstance(entry, CommandGroup):
                app.add_typer(_group_app(entry), name=name, rich_help_panel=heading)
            else:
                # Typer lists an app's own commands before its groups. A command that comes from
                # a nameless app is listed among the groups, so the table's order is kept.
                nameless = typer.Typer()
                nameless.command(name, rich_help_panel=heading)(entry)
                app.add_typer(nameless)


def _group_app(group: CommandGroup) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, help=group.help)
    for name, command in group.commands.items():
        app.command(name)(command)
    return app
