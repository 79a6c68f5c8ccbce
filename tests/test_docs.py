"""The manual's commands and examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import bitrush as package
from bitrush.cli.dispatch import _parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(block):
    lines = (line.rpartition("| ")[2] for line in block.replace("\\\n", "").splitlines())
    runs = (shlex.split(line, comments=True) for line in lines)
    return [words[1:] for words in runs if words[:1] == ["bitrush"]]


RUNNABLE = [
    pytest.param(commands(block), id=commands(block)[-1][0])
    for block in blocks(ROOT / "README.md", "sh")
    if commands(block)
]


@pytest.mark.parametrize("runs", RUNNABLE)
def test_the_readmes_commands_run_in_order(bitrush, runs):
    shutil.copytree(ROOT / "examples", "examples")
    # A full iCEBreaker takes minutes to route. `benchmarks/boards.py` builds that design.
    for words in (words for words in runs if words[0] != "build"):
        run = bitrush(*words)
        assert run.status == 0 and run.out, (words, run.err)


def test_the_api_example_finds_its_jammer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (example,) = blocks(ROOT / "docs" / "api.md", "python")
    exec(example, {})
    (bearing,) = re.findall(r"from (\S+)°", capsys.readouterr().out)
    assert float(bearing) == pytest.approx(25, abs=2)


def test_the_api_page_names_everything_public():
    words = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(package.__all__) <= words


def test_every_command_in_the_manual_parses():
    runs = [words for page in PAGES for block in blocks(page, "sh") for words in commands(block)]
    assert len(runs) > 20
    assert all(_parser().parse_args(words).run for words in runs)


@each_page
def test_links_lead_to_files_and_headings(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, target
