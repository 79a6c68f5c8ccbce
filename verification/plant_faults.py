"""Do the benches bite? Plant faults in a copy of the gateware, one at a time, and run them.

python verification/plant_faults.py [WORD ...]    only the faults whose names hold a WORD

A fault counts as caught only if its Verilog builds and a cocotb scenario then fails.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The quickest benches that reach each part.
BENCHES = {
    "test": [
        "small_cores_pass_every_bench[2-antennas]",
        "small_cores_pass_every_bench[8-antennas]",
    ],
    "scan": ["small_cores_pass_every_bench[3-antennas-scan]"],
    "words": ["small_cores_pass_every_bench[8-antennas]"],
    "blind": ["small_cores_adapt_as_the_model_does[3-antennas-blind]"],
    "following": ["small_cores_adapt_as_the_model_does[3-antennas-following]"],
    "sampler": ["samplers_cross_unrelated_clocks[real-if]"],
}


def faults() -> list[dict[str, str]]:
    return tomllib.loads((ROOT / "verification" / "faults.toml").read_text("utf-8"))["faults"]


def planted(fault: dict[str, str]) -> str:
    """The text of the fault's file with the fault in it."""
    source = (ROOT / "hdl" / "bitrush_hdl" / fault["file"]).read_text("utf-8")
    if source.count(fault["old"]) != 1:
        raise ValueError(f"{fault['file']} must hold {fault['old']!r} exactly once")
    return source.replace(fault["old"], fault["new"])


def catcher(fault: dict[str, str], scratch: Path) -> str | None:
    """The first scenario that fails with the fault, if any does."""
    copy = scratch / "bitrush_hdl"
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(ROOT / "hdl" / copy.name, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / fault["file"]).write_text(planted(fault), "utf-8")
    tests = [f"tests/hdl/test_benches.py::test_{name}" for name in BENCHES[fault["bench"]]]
    variables = {"PYTHONPATH": scratch, "BITRUSH_CACHE": scratch, "COCOTB_MAX_FAILURES": 1}
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", "--tb=short", "-p", "no:cacheprovider", *tests],
        cwd=ROOT,
        env=os.environ | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    failure = re.search(r"SimulationError: bitrush_\S+ failed: (\w+_\w+)", result.stdout)
    if result.returncode and not failure:
        raise RuntimeError(f"'{fault['name']}' broke something else:\n{result.stdout[-3000:]}")
    return failure[1] if failure else None


def main(words: list[str]) -> int:
    chosen = [f for f in faults() if not words or any(word in f["name"] for word in words)]
    caught = 0
    with tempfile.TemporaryDirectory() as scratch:
        for fault in chosen:
            scenario = catcher(fault, Path(scratch))
            caught += scenario is not None
            print(f"{fault['name']:<52}{scenario or 'NOT CAUGHT'}", flush=True)
    print(f"{caught} of {len(chosen)} faults caught")
    return caught != len(chosen)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
