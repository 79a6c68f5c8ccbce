"""The emitters of the real recordings, in every output."""

import csv
import json
from pathlib import Path

import pytest


def sources_of(run):
    return [event for event in run.events if event["event"] == "source"]


def test_tart_holds_two_emitters_and_the_second_keeps_its_id(bitrush, recordings):
    path = recordings / "mg-tana-raw.hdf"
    sources = sources_of(bitrush("detect", path, "--json", "--csv=e.csv", "--annotations=marks"))
    onsets = {}
    for source in sources:
        onsets.setdefault(source["id"], []).append(1e3 * source["onset_s"])
    first, second = sorted(onsets.values(), key=len)
    assert first == pytest.approx([0, 21.8], abs=0.5)
    assert len(second) >= 5 and second[-1] > 60

    with Path("e.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["event"] == "source"]
    marks = json.loads(Path("marks.sigmf-meta").read_text())["annotations"]
    ids = sorted(source["id"] for source in sources)
    assert sorted(int(row["id"]) for row in rows) == ids
    assert sorted(mark["bitrush:id"] for mark in marks if mark["core:label"] == "source") == ids
    text = bitrush("detect", path, "--plot=p.png").out
    heading, *rows = text.split("\n\n")[1].splitlines()
    assert heading.startswith("Source") and len(rows) == 2 and Path("p.png").stat().st_size


def test_the_dme_is_pulses(bitrush, recordings):
    path = recordings / "ifen-sx3" / "SX3_AltBOC_DualRF.smfx"
    sources = sources_of(bitrush("detect", path, "--antennas=0,2", "--json"))
    assert sources and {source["kind"] for source in sources} == {"pulses"}
