"""Single subjects, once enrolled: finding, correcting, withdrawing and unblinding them.

It uses `core` and `cohorts`, and never changes an assignment. Start at `actions` for corrections,
and at `unblinding` for emergencies.

Besides `actions`, `reading`, `schemas` and `queries`, it has:

- `corrections`: checking a correction against the design.
- `unblinding`: emergency unblinding, and the pharmacist's look-up of a code.
- `matching`: finding a subject from an id or a code that was typed in a hurry.
- `urgent`: answering an emergency or a look-up without waiting for a lock.
- `urgent_events`: the events of those answers, and how they enter the log.
- `backlog`: entering the events that had to be deferred.
- `code_breaks`: the printed code-break list, and recording its use.
- `oversight`: warnings about members who have unblinded subjects.
"""
