import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from bitrush.cli.dispatch import main

RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "recordings"


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which are not ours to distribute."""
    if not RECORDINGS.is_dir():
        pytest.skip("the real recordings are not in ../shared/recordings")
    return RECORDINGS


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def events(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def refusal(self):
        """The one line that bad input earns."""
        assert self.status == 2
        (line,) = self.err.splitlines()
        return line


@pytest.fixture
def bitrush(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return Run(status, *capsys.readouterr())

    return run
