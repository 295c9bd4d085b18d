"""Trials: creating them, their members, and the steps from enrollment to unblinding.

It may use `core` and the features below it, and it makes each trial's seed. Start at
`actions.create_trial`. Beside `actions`, `reading`, `queries` and `schemas`, it has:

- `lifecycle`: closing, locking and unblinding a trial.
- `pauses`: pausing and resuming enrollment.
- `members`: giving and taking away roles.
- `decisions`: a second member's answer to a request for approval.
- `confirmations`: an administrator's answer, where no member may give one.
- `practice`: a copy of a trial to train on.
"""
