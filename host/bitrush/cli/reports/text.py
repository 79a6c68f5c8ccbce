"""Events and tables as text for people."""

import json
from collections.abc import Sequence

from bitrush.support import show_time
from bitrush_model.events import (
    Alarm,
    Decision,
    Event,
    Health,
    SourceEnd,
    SourceStart,
    Summary,
    Timed,
    Undecided,
)


def level_text(event: Alarm | SourceStart) -> str:
    return f"{'at least ' * getattr(event, 'saturated', False)}{event.snr_db:.1f} dB"


def kind_text(source: SourceStart) -> str:
    text = source.kind
    if source.offset_hz is not None:
        text += f" at {source.offset_hz / 1e3:+.1f} kHz"
    if source.period_s:
        text += f" every {show_time(source.period_s)}"
    return text + (f", {100 * source.duty:.2g}% of the time" if source.duty else "")


def _alarm(alarm: Alarm | SourceStart) -> str:
    parts = [level_text(alarm)]
    if alarm.angle_deg is not None:
        parts.append(f"bearing {alarm.angle_deg:.1f}°")
    if alarm.elevation_deg is not None:
        parts.append(f"elevation {alarm.elevation_deg:.1f}°")
    if alarm.detail:
        parts.append(alarm.detail)
    if alarm.onset_s is not None:
        parts.append(f"since {alarm.onset_s * 1e3:.3f} ms")
    if isinstance(alarm, Alarm) and alarm.antennas is not None:
        parts.append(f"antennas {' '.join(map(str, alarm.antennas))}")
    return ", ".join(parts)


def _details(event: Event) -> str:
    match event:
        case Decision():
            meaning = "interference" if event.hypothesis else "clean"
            return f"H{event.hypothesis} ({meaning}) after {event.snapshots} snapshots"
        case Undecided():
            return f"after {event.snapshots} snapshots"
        case Alarm():
            return _alarm(event)
        case SourceStart():
            return f"{event.id}: {kind_text(event)}, {_alarm(event)}"
        case SourceEnd():
            return f"{event.id}: last heard at {event.end_s * 1e3:.3f} ms"
        case Health():
            subject = "" if event.antenna is None else f"antenna {event.antenna} "
            return subject + event.kind + (f": {event.detail}" if event.detail else "")
    return ""


def event_line(event: Event, as_json: bool) -> str:
    if as_json:
        return json.dumps(event.to_dict())
    if isinstance(event, Summary):
        return f"{event.samples} samples per channel, {event.snapshots} snapshots"
    assert isinstance(event, Timed)
    return f"{event.time_s * 1e3:12.3f} ms  {event.name:10} {_details(event)}".rstrip()


def table(rows: Sequence[Sequence[object]]) -> str:
    """Columns padded to their widest cell: the first to the left, the others to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)
