"""The Celery worker. Its one task only hands a job's id to the same runner that `serve` uses."""
