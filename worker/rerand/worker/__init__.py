"""The Celery worker. Its one task hands the next job to the same runner that `serve` uses.

It may use `runner` and all below that, and holds no rule about trials. Start at `app`, which starts
a worker, and then read `tasks`.
"""
