"""Running jobs outside a request, in the server's own threads and processes or under Celery.

The job table decides what is due, and a message only wakes a worker. It may use any feature. Start
at `running`, which lists the function for each kind of job. `scheduling` chooses the next job, and
`leases` keeps it from other workers. In a server, `dispatcher` either runs the jobs or wakes
Celery's workers through `broker`.
"""
