"""`rerand demo`: a synthetic trial, from design to verified p-value, over HTTP."""

import csv
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path

from rerand.cli import analyses, displays, output
from rerand.cli.client import Client, trial_path
from rerand.errors import Refusal
from rerand.intake.designs import read_design
from rerand.stats.design import Design

EXAMPLES = Path(str(files("rerand.examples").joinpath("design.toml"))).parent
_START_SECONDS = 180


def run_demo(folder: Path, threads: int) -> None:
    from rerand.verify import verify_bundle

    design = read_design(EXAMPLES / "design.toml")
    folder.mkdir(parents=True, exist_ok=True)
    bundle = folder / f"{design.name}.zip"
    output.say("A synthetic trial of a blood-pressure drug, on a server of its own.")
    with _server() as client:
        _run_trial(client, design)
        client.download(trial_path(design.name, "export"), bundle)

    _step("5. The server is gone. Check the exported bundle without it")
    displays.verification(asdict(verify_bundle(bundle, threads=threads)))

    for name in ("design.toml", "cohort-1.csv"):
        if not (folder / name).exists():  # it may have been edited since the last demo
            shutil.copyfile(EXAMPLES / name, folder / name)
    command = "rerand" if shutil.which("rerand") else os.path.relpath(sys.argv[0])
    here = shlex.quote(str(folder))
    _step("What to try next")
    output.say(
        f"""\
Check the bundle yourself, then change a member and check it again:
  {command} verify {shlex.quote(str(bundle))}
Run a trial of your own, starting from the design and the cohort left in {here}/:
  {command} serve &        # then browse the API at http://127.0.0.1:8000/docs
  export RERAND_TOKEN=$({command} user add me)
  {command} trial create {here}/design.toml
  {command} enroll {design.name} {here}/cohort-1.csv"""
    )


def _run_trial(client: Client, design: Design) -> None:
    name = design.name
    _step("1. Fix the design. The server commits to a secret seed")
    displays.trial(client.post("/v1/trials", json=design.as_json()))

    _step("2. Enroll each cohort. It is redrawn until the arms, counting everyone, are balanced")
    cohorts = [
        client.finish(trial_path(name, "cohorts"), "the cohort", files={"file": path.read_bytes()})
        for path in sorted(EXAMPLES.glob("cohort-*.csv"))
    ]
    displays.cohorts(cohorts)
    output.say(f"M is how unbalanced the arms are. Plain randomization averages {design.width}.")

    _step("3. Close. The whole trial is replayed many times, before any outcome is seen")
    displays.reference(client.finish(trial_path(name, "close"), "the reference set"))

    _step("4. Load the outcomes, lock, unblind and test")
    arms = {a["id"]: a["arm"] for cohort in cohorts for a in cohort["assignments"]}
    client.post(trial_path(name, "outcomes"), files={"file": _observed_outcomes(design, arms)})
    client.post(trial_path(name, "lock"))
    client.post(trial_path(name, "unblind"))
    analyses.show(client.finish(trial_path(name, "analyses"), "the analysis", json={}))


def _observed_outcomes(design: Design, arms: dict[str, str]) -> bytes:
    """The example says how each subject would fare in either arm. Only one is ever seen."""
    observed = io.StringIO()
    with (EXAMPLES / "potential-outcomes.csv").open(newline="") as file:
        rows = csv.DictReader(file)
        writer = csv.DictWriter(observed, rows.fieldnames or ())
        writer.writeheader()
        writer.writerows(row for row in rows if arms[row[design.id_column]] == row["if_given"])
    return observed.getvalue().encode()


def _step(title: str) -> None:
    output.say(f"\n{title}\n{'=' * len(title)}")


@contextmanager
def _server() -> Iterator[Client]:
    """With none of the user's settings, so that the demo can never touch a real trial."""
    rerand = [sys.executable, "-m", "rerand.cli"]
    with tempfile.TemporaryDirectory() as home:
        env = {key: value for key, value in os.environ.items() if not key.startswith("RERAND_")}
        env["RERAND_HOME"] = home
        log = Path(home, "server.log")
        with log.open("w") as file:
            server = subprocess.Popen([*rerand, "serve", "--port", "0"], env=env, stderr=file)
        try:
            added = subprocess.run(
                [*rerand, "user", "add", "demo"], env=env, stdout=subprocess.PIPE
            )
            deadline = time.monotonic() + _START_SECONDS
            while not (found := re.search(r"Serving at (\S+) ", log.read_text())):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise Refusal(f"The demo's server did not start:\n{log.read_text()}")
                time.sleep(0.05)
            yield Client(found[1], added.stdout.decode())
        finally:
            server.terminate()
            server.wait()
