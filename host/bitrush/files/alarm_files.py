"""Events as files for other programs: SigMF annotations and CSV."""

import copy
import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from bitrush.recordings import Recording
from bitrush.recordings.formats import sigmf_names
from bitrush.recordings.formats.sigmf_writer import describe, metadata_text
from bitrush.support import PathLike, refuse_overwrite, whole_file
from bitrush_model.errors import InputError
from bitrush_model.events import (
    Alarm,
    Clear,
    Decision,
    Event,
    Health,
    SourceEnd,
    SourceStart,
    Summary,
    Timed,
)

CSV_COLUMNS = (
    *("event", "sample", "time_s", "hypothesis", "snapshots", "snr_db", "onset_s"),
    *("angle_deg", "elevation_deg", "antennas", "antenna", "kind", "detail"),
    *("id", "saturated", "offset_hz", "period_s", "duty", "end_s"),
)


def write_csv(path: PathLike, events: Iterable[Event]) -> None:
    """A row for each event but the summary, with the keys of its JSON form as columns."""
    with whole_file(path) as staged, staged.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(CSV_COLUMNS)
        for event in events:
            if not isinstance(event, Summary):
                fields = event.to_dict()
                table.writerow(_cell(fields.get(column)) for column in CSV_COLUMNS)


def _cell(value: object) -> object:
    if isinstance(value, tuple | list):
        return " ".join(map(str, value))
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return value


def annotation_path(path: PathLike, recording: Recording) -> Path:
    """The file that `write_annotations` writes, once it is known to replace no original."""
    target = sigmf_names.sibling(Path(path), sigmf_names.META)
    refuse_overwrite(target, *recording.paths)
    if target.exists() and (data := sigmf_names.sibling(target, sigmf_names.DATA)).exists():
        raise InputError(f"{target} describes the recording {data.name}; choose another name")
    return target


def write_annotations(path: PathLike, recording: Recording, events: Iterable[Event]) -> Path:
    """A new SigMF metadata file that marks each alarm, source and fault. Returns its path.

    Beside a SigMF dataset it is a copy of that recording's metadata, and points to its samples.
    """
    target = annotation_path(path, recording)
    document = _metadata(recording, target)
    base = recording._stored.sigmf_base
    for first, end, fields in _spans(recording, events):
        span = {"core:sample_start": base + first, "core:sample_count": end - first}
        document["annotations"].append({**span, "core:generator": "bitrush", **fields})
    with whole_file(target) as staged:
        staged.write_text(metadata_text(document), encoding="utf-8")
    return target


def _metadata(recording: Recording, target: Path) -> dict[str, Any]:
    if recording._stored.sigmf is None:
        document = describe(
            recording.antennas,
            recording.sample_rate_hz,
            recording.real,
            recording.carrier_hz,
            recording.positions_m,
        )
        document["global"]["core:description"] = f"What bitrush found in {recording.name}"
    else:
        document = copy.deepcopy(recording._stored.sigmf)
        document |= {key: document.get(key) or [] for key in ("captures", "annotations")}
        document["global"].pop("core:dataset", None)
        data = recording.paths[-1]
        if len(recording.paths) > 1 and data.parent.resolve() == target.parent.resolve():
            document["global"]["core:dataset"] = data.name
            return document
    document["global"]["core:metadata_only"] = True
    return document


def _spans(
    recording: Recording, events: Iterable[Event]
) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """First sample, end and fields of each annotation. A run of decisions for H1 is one."""
    incident: tuple[int, dict[str, Any]] | None = None
    sources: dict[int, tuple[int, dict[str, Any]]] = {}
    test_began = end = recording.first_sample
    for event in events:
        if isinstance(event, Summary):
            end = max(end, recording.first_sample + event.samples)
        if not isinstance(event, Timed):
            continue
        end = max(end, event.sample)
        if isinstance(event, Health):
            yield max(event.sample - 1, 0), event.sample, _health_fields(event)
        elif isinstance(event, SourceStart):
            sources[event.id] = (
                round(event.onset_s * recording.sample_rate_hz),
                _source_fields(event),
            )
        elif isinstance(event, SourceEnd):
            if event.id in sources:
                first, fields = sources.pop(event.id)
                yield first, max(round(event.end_s * recording.sample_rate_hz), first), fields
        elif isinstance(event, Alarm):
            onset_s = event.time_s if event.onset_s is None else event.onset_s
            onset = min(max(round(onset_s * recording.sample_rate_hz), 0), event.sample)
            incident = incident or (onset, _alarm_fields(event))
        elif isinstance(event, Decision) and event.hypothesis:
            incident = incident or (test_began, {"core:label": "H1"})
            test_began = event.sample
        else:
            if incident:
                over = event.sample if isinstance(event, Clear) else test_began
                yield incident[0], over, incident[1]
            incident, test_began = None, event.sample
    yield from ((first, end, fields) for first, fields in sources.values())
    if incident:
        yield incident[0], test_began if incident[1]["core:label"] == "H1" else end, incident[1]


def _alarm_fields(alarm: Alarm) -> dict[str, Any]:
    fields: dict[str, Any] = {"core:label": "alarm", "bitrush:raised_at": alarm.sample}
    if math.isfinite(alarm.snr_db):
        fields["bitrush:snr_db"] = alarm.snr_db
    if alarm.antennas is not None:
        fields["bitrush:antennas"] = list(alarm.antennas)
    return fields | _bearing_fields(alarm)


def _source_fields(source: SourceStart) -> dict[str, Any]:
    keys = ("id", "kind", "snr_db", "saturated", "offset_hz", "period_s", "duty")
    own = {f"bitrush:{key}": value for key, value in source.to_dict().items() if key in keys}
    return {"core:label": "source", **own, **_bearing_fields(source)}


def _bearing_fields(event: Alarm | SourceStart) -> dict[str, Any]:
    angles = {"azimuth": event.angle_deg, "elevation": event.elevation_deg}
    bearing = {key: angle for key, angle in angles.items() if angle is not None}
    return {"spatial:signal_bearing": bearing} if bearing else {}


def _health_fields(health: Health) -> dict[str, Any]:
    fields: dict[str, Any] = {"core:label": "health", "bitrush:kind": health.kind}
    if health.antenna is not None:
        fields["bitrush:antennas"] = [health.antenna]
    if health.detail:
        fields["core:comment"] = health.detail
    return fields
