"""Orbits by PRN: TLE and OMM as CelesTrak publishes them, and YUMA almanacs."""

import csv
import io
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from sgp4 import omm
from sgp4.api import Satrec
from sgp4.io import verify_checksum

from bitrush.recordings.byte_sources import byte_source
from bitrush.recordings.formats.xml_tree import read_xml
from bitrush.support import PathLike, parse_json, read_text
from bitrush_model.errors import InputError
from bitrush_model.satellites.orbits import Almanac, MeanElements, Orbit

_PRN = re.compile(r"PRN\W?(\d{1,3})\b")
# How the labels of an almanac begin, in the order of `Almanac`.
_YUMA = (
    "ecc",
    "time of",
    "orbital inc",
    "rate of",
    "sqrt",
    "right asc",
    "argument",
    "mean",
    "week",
)
# What an OMM may leave out, and `sgp4` asks for.
_OMM_DEFAULTS = {
    "CLASSIFICATION_TYPE": "U",
    "OBJECT_ID": "",
    "EPHEMERIS_TYPE": "0",
} | dict.fromkeys(
    ("ELEMENT_SET_NO", "REV_AT_EPOCH", "NORAD_CAT_ID", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), "0"
)


def _tles(text: str) -> Iterator[tuple[str, Orbit]]:
    lines = ["", *filter(None, map(str.strip, text.splitlines())), ""]
    for title, first, second in zip(lines, lines[1:], lines[2:], strict=False):
        if first.startswith("1 "):
            if not second.startswith("2 ") or min(len(first), len(second)) < 68:
                raise ValueError(f"the elements of {title!r:.40} are cut off")
            verify_checksum(first, second)
            yield title, MeanElements(Satrec.twoline2rv(first, second))


def _almanacs(text: str) -> Iterator[tuple[str, Orbit]]:
    for record in re.split(r"(?im)^\s*ID\s*:", text)[1:]:
        prn, *lines = record.lower().splitlines()
        pairs = [line.strip().partition(":")[::2] for line in lines]
        found = ([value for label, value in pairs if label.startswith(key)] for key in _YUMA)
        almanac = Almanac(*(float("".join(values[:1])) for values in found))
        if not (0 <= almanac.eccentricity < 0.5 and 2e3 < almanac.root_axis < 1e4):
            raise ValueError(f"PRN {int(prn)} has no orbit around the Earth")
        yield f"PRN {int(prn)}", almanac


def _omm_records(text: str, path: Path) -> list[dict[str, Any]]:
    """From XML, JSON, lines of `KEY = value`, or CSV."""
    if text.startswith("<"):
        segments = read_xml(byte_source(path)).iter("segment")
        return [{e.tag.upper(): e.text for e in segment.iter()} for segment in segments]
    if text.startswith(("[", "{")):
        found = parse_json(text, str(path))
        return found if isinstance(found, list) else [found]
    if text.startswith("CCSDS_OMM_VERS") and "=" in text.splitlines()[0]:
        parts = text.split("CCSDS_OMM_VERS")[1:]
        return [dict(re.findall(r"(?m)^(\w+) *= *([^\[\r\n]*)", part)) for part in parts]
    rows = csv.DictReader(io.StringIO(text), delimiter=max(",;\t", key=text.splitlines()[0].count))
    return [row for row in rows if any(row.values())]


def _omms(text: str, path: Path) -> Iterator[tuple[str, Orbit]]:
    for stated in _omm_records(text, path):
        given = {
            str(key).strip().upper(): str(value).strip()
            for key, value in dict(stated).items()
            if value is not None
        }
        epoch = datetime.fromisoformat(given["EPOCH"]).strftime("%Y-%m-%dT%H:%M:%S.%f")
        omm.initialize(record := Satrec(), _OMM_DEFAULTS | given | {"EPOCH": epoch})
        yield given["OBJECT_NAME"], MeanElements(record)


def read_orbits(path: PathLike) -> dict[int, list[Orbit]]:
    """A PRN may have several, of different times."""
    text, orbits = read_text(path).strip(), dict[int, list[Orbit]]()
    if "MEAN_MOTION" in text.upper():
        kind, named = "OMM", _omms(text, Path(path))
    elif re.search(r"(?i)time of applicability", text):
        kind, named = "YUMA", _almanacs(text)
    else:
        kind, named = "TLE", _tles(text)
    try:
        for name, orbit in named:
            if match := _PRN.search(name):
                orbits.setdefault(int(match[1]), []).append(orbit)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, csv.Error) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
        raise InputError(f"{path} is not a valid {kind} file: {fault:.200}") from None
    if not orbits:
        raise InputError(
            f"{path} has no orbit with a PRN. Use a YUMA almanac, or TLE or OMM whose names have "
            "one, such as `GPS BIIR-8 (PRN 16)`"
        )
    return orbits
