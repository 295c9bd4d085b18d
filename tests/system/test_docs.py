import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.data import ROOT
from tests.support.servers import RERAND, Process, free_port

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.long
def test_links_lead_somewhere_and_python_examples_run(page):
    text = page.read_text()
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / (link or page.name)
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True, capture_output=True)


@pytest.mark.long
@pytest.mark.parametrize("page", ["README.md", "examples/three-arms/README.md"])
def test_the_readmes_commands_run(install, tmp_path, page):
    """As written, but on a free port. `make demo` is in test_commands.py."""
    scripts = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.S)
    script = next(script for script in scripts if "rerand serve" in script)
    site, port = install(), free_port()
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(RERAND).parent}{os.pathsep}{os.environ['PATH']}"
    shell = Process(
        ["bash", "-ec", script.replace("rerand serve", f"rerand serve --port {port}")],
        tmp_path / "shell.log",
        env=site.env | {"RERAND_URL": f"http://127.0.0.1:{port}", "PATH": path},
        cwd=tmp_path,
        stdin=subprocess.DEVNULL,
    ).start()
    try:
        assert shell.process.wait(timeout=300) == 0, shell.log.read_text()
    finally:
        shell.signal(signal.SIGKILL)
    assert "against 4 checkpoints" in shell.log.read_text()
