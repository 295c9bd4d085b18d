from collections.abc import Callable

from sqlalchemy.orm import Session

from rerand.jobs.models import Job
from rerand.service import Service


def simulate_part(service: Service, job: Job) -> Callable[[Session], None]:
    raise NotImplementedError
