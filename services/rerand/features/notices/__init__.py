"""Notices of a trial's events, sent by webhook or by email.

`core.outbox` stores each notice in the transaction of its event, and this package sends it. It may
use `core`, and connects only to hosts that the operator has set. Start at `sending.send_due`, which
the dispatcher calls. Beside `actions`, `reading`, `queries` and `schemas`, it has:

- `sending`: the loop and the threads that send what is due.
- `attempts`: when each notice is tried, and what is stored of the attempt.
- `webhooks`: signing and making a call.
- `mail` and `smtp`: writing an email, and handing it to the mail server.
- `deadlines` and `failures`: the time limit on an exchange, and why one failed.
"""
