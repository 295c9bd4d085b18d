"""What every feature needs: access to a trial, its log, approvals, retries and the job queue.

It may use `db`, `record` and `stats`, and knows of no feature. Start at `access`, the one way into
a trial, and then read `transactions`.
"""
