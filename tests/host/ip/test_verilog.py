"""The exported Verilog, as a user meets it: in a folder of its own, with the bench beside it."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bitrush.files.design_file import save_design
from bitrush_verification.compilers import SimulationError
from bitrush_verification.exported import lint


def test_the_papers_design_passes_lint_and_its_bench(bitrush, tmp_path):
    assert bitrush("design", "-o", "paper.json").status == 0
    run = bitrush("export", "paper.json", "-o", "ip", "--check")
    assert (run.status, run.err) == (0, "")
    assert "passes Verilator's lint and its bench" in run.out
    packets = (tmp_path / "ip/bitrush_core_bench_events.mem").read_text().split()
    assert [int(word, 16) for word in packets[::12]] == [7, 1, 0, 1, 0, 1, 0]


@pytest.mark.parametrize("flags", ["blind --follow", "blind", "scan --follow --directions 6"])
def test_an_adaptive_core_raises_and_clears_an_alarm_in_its_bench(bitrush, tmp_path, flags):
    small = "--sensors 4 --snr0 -12 --snr1 -6 --hold 0.2ms --standing-limit 0"
    assert bitrush("design", "--mode", *flags.split(), *small.split(), "-o", "d.json").status == 0
    run = bitrush("export", "d.json", "-o", "ip", "--check")
    assert (run.status, run.err) == (0, "")
    packets = (tmp_path / "ip/bitrush_core_bench_events.mem").read_text().split()
    assert [int(word, 16) & 7 for word in packets[::12]] == [7, 3, 4]
    (tmp_path / "main.c").write_text('#include "ip/bitrush_core.h"')
    subprocess.run(["c++", "-xc", "-std=c99", "-pedantic", "-Werror", "-c", "main.c"], check=True)


@pytest.mark.parametrize(
    "flags",
    ["--conjugate", "--real-if --sample-clock 8.184MHz", "--if 14.322MHz --sample-clock 16.368MHz"],
)
def test_a_core_for_each_kind_of_input_passes_its_bench(bitrush, designs, flags):
    save_design(designs["test"], "d.json")
    run = bitrush("export", "d.json", "-o", "ip", "--check", *flags.split())
    assert (run.status, run.err) == (0, "")
    assert "passes Verilator's lint and its bench" in run.out


@pytest.mark.parametrize("name", ["test_core", "scan_core"])
def test_lint_waives_only_widths(exported, name, tmp_path):
    lint(exported, name)
    verilog = (exported / f"{name}.v").read_text()
    assert re.findall(r"lint_off (\w+)", verilog) == ["WIDTHEXPAND", "WIDTHTRUNC"]
    (tmp_path / f"{name}.v").write_text(verilog.replace("lint_off", "lint_on"))
    with pytest.raises(SimulationError, match="WIDTH"):
        lint(tmp_path, name)


def test_two_cores_share_no_module_and_need_no_other_file(exported):
    texts = [(exported / f"{mode}_core.v").read_text() for mode in ("test", "scan")]
    first, second = (set(re.findall(r"(?m)^module (\S+?) ?\(", text)) for text in texts)
    assert len(first) > 10 and not first & second
    assert all(re.fullmatch(r"\w+", module) for module in first | second)
    assert not any(re.search(r"`include|\$readmem", text) for text in texts)


def test_no_file_names_a_place_on_this_machine(exported):
    places = [str(exported), str(Path(__file__).parents[3]), sys.prefix, "site-packages", ".py"]
    for path in exported.iterdir():
        assert not [place for place in places if place in path.read_text()], path.name


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not on PATH")
@pytest.mark.parametrize("language", ["-g2005", "-g2012"])
def test_the_datasheets_icarus_commands_pass(exported, tmp_path, language):
    folder = shutil.copytree(exported, tmp_path / "copy")
    commands = re.search(r"```sh\n(iverilog.*?)```", (folder / "scan_core.md").read_text(), re.S)[1]
    commands = commands.replace("iverilog", f"iverilog {language}")
    run = subprocess.run(["sh", "-ec", commands], cwd=folder, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert "PASS: 7 events" in run.stdout
