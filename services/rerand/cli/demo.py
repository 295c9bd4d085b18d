"""`rerand demo`: a synthetic trial, from design to verified p-value, over HTTP."""

import csv
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from importlib.resources import files
from pathlib import Path
from secrets import token_hex

from rerand.cli import output
from rerand.cli.client import Client, trial_path
from rerand.cli.displays.analyses import show_analysis
from rerand.cli.displays.subjects import show_cohorts
from rerand.cli.displays.trials import show_reference_set, show_trial
from rerand.cli.displays.verification import show_verification
from rerand.errors import Refusal
from rerand.intake.designs import read_design
from rerand.stats.design import Design

EXAMPLES = Path(str(files("rerand.examples").joinpath("design.toml"))).parent


@dataclass(frozen=True)
class Example:
    subfolder: str
    """Where its files are, both among the examples and in the demo's folder."""
    treatment: str

    @property
    def files(self) -> Path:
        return EXAMPLES / self.subfolder


TWO_ARMS = Example("", "a blood-pressure drug")
THREE_ARMS = Example("three-arms", "two doses of a drug for knee pain")


def run_demo(folder: Path, threads: int, example: Example = TWO_ARMS) -> None:
    from rerand.verify import verify_bundle

    design = read_design(example.files / "design.toml")
    folder = folder / example.subfolder
    folder.mkdir(parents=True, exist_ok=True)
    bundle = folder / f"{design.name}.zip"
    report = folder / f"{design.name}-report.html"
    home = _new_home(folder)
    password = token_hex(8)
    output.say(f"A synthetic trial of {example.treatment}, on a server of its own.")
    with _server(home) as client:
        _run_trial(client, design, example)
        client.download(trial_path(design.name, "export"), bundle)
        client.download(trial_path(design.name, "report"), report)
        client.send("PUT", "/v1/me/password", json={"password": password})

    _step("5. The server is gone. Check the exported bundle without it")
    verification = verify_bundle(bundle, threads=threads)
    show_verification(asdict(verification))

    for name in ("design.toml", "cohort-1.csv"):
        if not (folder / name).exists():  # It may have been edited since the last demo.
            shutil.copyfile(example.files / name, folder / name)
    _show_what_to_try(design, folder, home, bundle, report, password)


def _show_what_to_try(
    design: Design, folder: Path, home: Path, bundle: Path, report: Path, password: str
) -> None:
    command = "rerand" if shutil.which("rerand") else os.path.relpath(sys.argv[0])
    here = shlex.quote(str(folder))
    _step("What to try next")
    output.say(
        f"""\
Read the report, in any browser:
  {report.resolve().as_uri()}
Open this trial in the console, at http://127.0.0.1:8000, as demo with the password {password}:
  {_cleared_settings()}RERAND_HOME={shlex.quote(str(home))} {command} serve
Check the bundle yourself, then change a member and check it again:
  {command} verify {shlex.quote(str(bundle))}
Run a trial of your own, starting from the design and the cohort left in {here}/:
  {command} serve          # prints a link that sets up the console's first account
Or do that from the command line, with the API's docs at http://127.0.0.1:8000/docs:
  {command} serve &
  export RERAND_TOKEN=$({command} user add me)
  {command} trial create {here}/design.toml
  {command} enroll {design.name} {here}/cohort-1.csv"""
    )


def _run_trial(client: Client, design: Design, example: Example) -> None:
    name = design.name
    _step("1. Fix the design. The server commits to a secret seed")
    trial = client.post("/v1/trials", json=design.as_json())
    show_trial(trial)

    _step("2. Enroll each cohort. It is redrawn until the arms, counting everyone, are balanced")
    cohorts = []
    for path in sorted(example.files.glob("cohort-*.csv")):
        upload = {"file": path.read_bytes()}
        cohorts.append(client.finish(trial_path(name, "cohorts"), "the cohort", files=upload))
    show_cohorts(cohorts)
    plain_distance = design.width * design.slot_freedom
    output.say(
        f"M is how unbalanced the arms are. Plain randomization averages {plain_distance}.\n"
        "That is a gain in balance. In power, it is only a few points over a trial that\n"
        "adjusts for the same covariates in its analysis."
    )

    _step("3. Close. The whole trial is replayed many times, before any outcome is seen")
    reference_set = client.finish(trial_path(name, "close"), "the reference set")
    show_reference_set(reference_set)

    _step("4. Load the outcomes, lock, unblind and test")
    arms = {}
    for cohort in cohorts:
        for assignment in cohort["assignments"]:
            arms[assignment["id"]] = assignment["arm"]
    observed = _observed_outcomes(design, example, arms)
    client.post(trial_path(name, "outcomes"), files={"file": observed})
    client.post(trial_path(name, "lock"))
    client.post(trial_path(name, "unblind"))
    analysis = client.finish(trial_path(name, "analyses"), "the analysis", json={})
    show_analysis(analysis)


def _observed_outcomes(design: Design, example: Example, arms: dict[str, str]) -> bytes:
    """The example says how each subject would fare in each arm. Only one is ever seen."""
    observed = io.StringIO()
    with (example.files / "potential-outcomes.csv").open(newline="") as file:
        rows = csv.DictReader(file)
        writer = csv.DictWriter(observed, rows.fieldnames or ())
        writer.writeheader()
        writer.writerows(row for row in rows if arms[row[design.id_column]] == row["if_given"])
    return observed.getvalue().encode()


def _step(title: str) -> None:
    output.say(f"\n{title}\n{'=' * len(title)}")


def _new_home(folder: Path) -> Path:
    """Make a folder for the server. That of an earlier demo may since have been put to use."""
    home = folder / "server"
    number = 1
    while home.exists():
        number += 1
        home = folder / f"server-{number}"
    home.mkdir(mode=0o700)
    return home


def _cleared_settings() -> str:
    """Return the start of a command line that keeps the user's settings from the demo's server."""
    names = ("RERAND_DATABASE_URL", "RERAND_BROKER_URL", "RERAND_SECRET_KEY")
    return "".join(f"{name}= " for name in names if os.environ.get(name))


@contextmanager
def _server(home: Path) -> Iterator[Client]:
    """Run a server with none of the user's settings, so that it can never touch a real trial."""
    rerand = [sys.executable, "-m", "rerand.cli"]
    env = {key: value for key, value in os.environ.items() if not key.startswith("RERAND_")}
    env["RERAND_HOME"] = str(home)
    # The demo leaves nothing outside its own folder.
    env["RERAND_CHECKPOINT_DIR"] = f"{home}-checkpoints"
    log = home / "server.log"
    with log.open("w") as file:
        server = subprocess.Popen([*rerand, "serve", "--port", "0"], env=env, stderr=file)
    try:
        added = subprocess.run([*rerand, "user", "add", "demo"], env=env, stdout=subprocess.PIPE)
        url = _wait_for_url(server, log)
        yield Client(url, token=added.stdout.decode())
    finally:
        server.terminate()
        server.wait()


def _wait_for_url(server: subprocess.Popen[bytes], log: Path) -> str:
    while True:
        announcement = re.search(r"Serving at (\S+) ", log.read_text())
        if announcement:
            return announcement[1]
        if server.poll() is not None:
            raise Refusal(f"The demo's server did not start:\n{log.read_text()}")
        time.sleep(0.05)
