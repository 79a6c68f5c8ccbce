"""Run the outside programs that simulate, prove, synthesise and load gateware."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path


def run_program(
    command: Sequence[str | Path], folder: Path | None = None, **variables: str
) -> tuple[int, str]:
    """Its exit status and all that it printed, run in `folder` with those environment variables."""
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    )
    return done.returncode, done.stdout
