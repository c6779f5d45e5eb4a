"""Two ways to run the command, in a folder of the test's own: `installed` and `direct`."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest

from cytdigest._cli import main


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.status == 0, self.stderr
        return json.loads(self.stdout)

    @property
    def error(self):
        """The message, once it is seen to be a failure's only output, on one line."""
        assert self.status in (1, 2)
        assert self.stdout == ""
        (line,) = self.stderr.splitlines()
        assert line.startswith("cytdigest: error: ")
        assert "bug in cytdigest" not in line
        return line

    def pick(self, *fields):
        return [tuple(result[field] for field in fields) for result in self.json]


class Runner:
    def __init__(self, run):
        self._run = run

    def __call__(self, *words, **settings):
        return self._run([str(word) for word in words], **settings)

    def summarize(self, content, *words):
        """Summarise a file named "data" that holds this text or these bytes, as JSON."""
        Path("data").write_bytes(content.encode() if isinstance(content, str) else content)
        return self("summarize", "data", "--json", *words)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_passages(monkeypatch):
    """Makes a few thousand rows span many passages, for `direct`."""
    monkeypatch.setattr("cytdigest._cli.readers.text.CHUNK_BYTES", 1000)


@pytest.fixture(scope="session")
def executable():
    folders = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", "")])
    path = shutil.which("cytdigest", path=folders)
    assert path, "the cytdigest command is not installed; run: pip install -e ."
    return os.path.abspath(path)


@pytest.fixture
def installed(executable):
    """Runs the installed command as a process."""

    def run(words, stdin=b"", program=(executable,), **settings):
        environment = {**os.environ, "PYTHONIOENCODING": "utf-8"}
        done = subprocess.run(
            [*program, *words],
            input=stdin,
            capture_output=True,
            env=environment,
            timeout=120,
            **settings,
        )
        return Outcome(done.returncode, done.stdout.decode(), done.stderr.decode())

    return Runner(run)


@pytest.fixture
def direct(capsys, monkeypatch):
    """Calls the command's entry point, which is much quicker."""

    def run(words, stdin=None):
        if stdin is not None:
            Path("stdin").write_bytes(stdin)
            monkeypatch.setattr(sys, "stdin", stack.enter_context(open("stdin")))  # noqa: SIM115
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    with ExitStack() as stack:
        yield Runner(run)
