"""Running jobs outside a request, in the server's own threads and processes or under Celery.

The job table decides what is due, and a message only wakes a worker. It may use any feature. Start
at `running`, which lists the function for each kind of job.
"""
