"""Windows and macOS cannot run here, so their documented answers are put in by hand."""

import errno
import fcntl
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rerand import files
from rerand.errors import Refusal
from rerand.features.recovery import operator
from tests.support.site import Site


@pytest.fixture
def held_open(monkeypatch):
    """By a file's name, how many more times Windows refuses to rename or replace it."""
    refusals = {}
    real_replace = Path.replace

    def replace(source, target):
        for name in (source.name, Path(target).name):
            if refusals.get(name):
                refusals[name] -= 1
                raise PermissionError(errno.EACCES, "Access is denied", str(source))
        return real_replace(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(files, "_WINDOWS", True)
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))
    return refusals


def test_many_writers_of_one_path_leave_one_whole_private_file(tmp_path):
    path = tmp_path / ("ş" * 120)
    texts = [f"{number}ğ\n" * 5000 for number in range(40)]

    def write_and_read(text):
        files.write_private(path, text)
        return path.read_bytes().decode()

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(write_and_read, texts)) <= set(texts)
    assert list(tmp_path.iterdir()) == [path]
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, held_open):
    held_open["key"] = 3
    files.write_private(tmp_path / "key", "new")
    assert files.read_text(tmp_path / "key") == "new"


def test_a_file_that_stays_open_is_left_as_it_was(tmp_path, held_open):
    path = tmp_path / "key"
    path.write_text("old")
    held_open["key"] = 100
    with pytest.raises(PermissionError) as refused:
        files.write_private(path, "new")
    assert refused.value.filename == str(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_restore_moves_nothing_if_one_file_is_in_use(tmp_path, held_open):
    site = Site(tmp_path / "home")
    operator.back_up(site.service.database, tmp_path / "backup.db")
    site.close()
    database = tmp_path / "home" / "rerand.db"
    before = database.read_bytes()
    held_open["rerand.db-wal"] = 100
    with pytest.raises(Refusal, match="is in use"):
        operator.restore(site.service.settings, tmp_path / "backup.db")
    assert database.read_bytes() == before
    assert not list(database.parent.glob("*.replaced-*"))


@pytest.mark.parametrize("supported", [True, False])
def test_macos_is_asked_to_empty_the_drives_cache(monkeypatch, supported):
    calls = []

    def control(descriptor, command):
        calls.append(command)
        if not supported:
            raise OSError(errno.ENOTSUP, "Operation not supported")

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        patch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
        patch.setattr(fcntl, "fcntl", control)
        patch.setattr(os, "fsync", lambda descriptor: calls.append("plain"))
        files.sync_file(0)
    assert calls == (["full"] if supported else ["full", "plain"])
