"""The HTTP client through which commands call a rerand server."""

import json
import os
import re
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from rerand import connection_errors, files, limits
from rerand.cli import connecting, output
from rerand.errors import Refusal
from rerand.faults import Fault
from rerand.text import SLUG, SLUG_RULE

LOCAL_URL = "http://127.0.0.1:8000"
ALLOCATION_JOB = "a worker to allocate the cohort"
"""What `Client.finish` says that it waits for, when the job is an allocation."""

_WAIT_SECONDS = 10
_TRIES = 4
_TEMPORARY_FAILURES = (502, 503, 504)


class Client:
    """Calls the server at RERAND_URL with RERAND_TOKEN. It raises an error as a `Refusal`."""

    def __init__(
        self, url: str | None = None, token: str | None = None, *, anonymous: bool = False
    ) -> None:
        self.url = url or os.environ.get("RERAND_URL") or LOCAL_URL
        token = (token or os.environ.get("RERAND_TOKEN", "")).strip()
        if not token and not anonymous:
            raise Refusal("Set RERAND_TOKEN. On the server, `rerand user add NAME` prints a token")
        if not (token.isascii() and token.isprintable()):
            raise Refusal("RERAND_TOKEN is not a token")
        credentials = {} if anonymous else {"Authorization": f"Bearer {token}"}
        self._http = connecting.open_client(self.url, credentials)

    def present(self, receipt: dict[str, Any]) -> None:
        """Send this receipt with every request from now on."""
        self._http.headers["Rerand-Receipt"] = json.dumps(receipt, separators=(",", ":"))

    def get(self, path: str, **params: Any) -> Any:
        return _json(self.send("GET", path, params=params))

    def get_all_subjects(self, path: str, **params: Any) -> dict[str, Any]:
        """Read a list page by page. Return the last page, with the subjects of all of them."""
        subjects: list[Any] = []
        while True:
            page = self.get(path, **params, offset=len(subjects), limit=limits.PAGE)
            subjects += page["subjects"]
            if len(subjects) >= page["total"] or not page["subjects"]:
                return {**page, "subjects": subjects}

    def post(self, path: str, **options: Any) -> Any:
        return _json(self.send("POST", path, **options))

    def put(self, path: str, body: Any) -> Any:
        return _json(self.send("PUT", path, json=body))

    def send(self, method: str, path: str, *, key: str = "", **options: Any) -> httpx.Response:
        """Send a request, and repeat it if the answer is lost, which the idempotency key allows."""
        headers = {"Idempotency-Key": key or str(uuid.uuid4())}
        may_be_done = False
        for attempt in range(1, _TRIES + 1):
            try:
                response = self._http.request(method, path, headers=headers, **options)
                if response.status_code not in _TEMPORARY_FAILURES or attempt == _TRIES:
                    return _checked(response)
            except httpx.TransportError as error:
                failure = error
                if method != "GET" and connecting.may_have_arrived(error):
                    may_be_done = True
                if connection_errors.is_about_certificate(error):
                    break
            time.sleep(attempt / 4)
        raise connecting.unreachable(self.url, failure, may_be_done=may_be_done)

    def finish(self, path: str, what: str, params: Any = None, **options: Any) -> Any:
        """Start a job, and wait until it is done. `what` completes the words "Waiting for"."""
        params = {**(params or {}), "wait": _WAIT_SECONDS}
        response = self.send("POST", path, params=params, **options)
        if "Idempotent-Replayed" in response.headers:
            output.note("This was already sent. Nothing is new: here is the first result.")
        resource = _json(response)
        while resource["status"] == "pending":
            output.note(_pending_message(resource, what))
            resource = self.get(response.headers["Location"], wait=_WAIT_SECONDS)
        if resource["status"] == "failed":
            raise Refusal(f"The job failed: {resource['error']}. `rerand retry` runs it again")
        return resource

    def download(self, path: str, target: Path, **params: Any) -> None:
        """Save an answer to a file, which appears only when it is complete."""
        with (
            files.replacing(target) as partial,
            partial.open("wb") as file,
            self.stream(path, **params) as response,
        ):
            file.writelines(response.iter_bytes())

    @contextmanager
    def stream(self, path: str, **params: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream("GET", path, params=params) as response:
                yield _checked(response)
        except httpx.TransportError as error:
            raise connecting.unreachable(self.url, error) from None


def trial_path(trial: str, *parts: object) -> str:
    if not re.fullmatch(SLUG, trial):
        raise Refusal(f"That cannot be a trial's name. {SLUG_RULE}")
    return path_of("trials", trial, *parts)


def path_of(*parts: object) -> str:
    segments = []
    for part in parts:
        quoted = quote(str(part), safe="")
        # `quote` leaves ".." as it is, and that would lead out of the route.
        segments.append(quoted.replace("..", "%2E%2E"))
    return "/v1/" + "/".join(segments)


def read_upload(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(limits.UPLOAD_BYTES + 1)
    if len(data) > limits.UPLOAD_BYTES:
        raise Refusal(f"{path.name} is larger than the limit of {limits.UPLOAD_BYTES // 2**20} MiB")
    return data


def given(**options: Any) -> dict[str, Any]:
    """Return the options that are not None, for the body of a request."""
    return {name: value for name, value in options.items() if value is not None}


def print_response(path: str, **params: Any) -> None:
    """Copy the server's answer to standard output, byte for byte."""
    with Client().stream(path, **params) as response:
        sys.stdout.buffer.writelines(response.iter_bytes())


def _pending_message(job: dict[str, Any], what: str) -> str:
    if job.get("error"):
        return str(job["error"])
    progress = ""
    if "progress" in job:
        progress = f" ({job['progress']:.0%} done)"
    return f"Waiting for {what}{progress}. It goes on if you stop this."


def _json(response: httpx.Response) -> Any:
    try:
        return response.json()
    except ValueError:  # It may be a network's sign-in page.
        raise Refusal("The server's answer is not JSON. Is RERAND_URL right?") from None


def _checked(response: httpx.Response) -> httpx.Response:
    if response.is_success:
        return response
    response.read()
    if response.headers.get("content-type") != "application/problem+json":
        raise connecting.foreign_answer(response)
    problem = response.json()
    faults = [Fault(**fault) for fault in problem.get("errors", [])]
    raise Refusal(problem["detail"], faults)
