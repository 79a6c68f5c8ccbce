"""The emitters of a run, as a short table for people."""

from bitrush.cli.reports.text import kind_text, level_text, table
from bitrush.support import show_time
from bitrush_model.detection.ledger import Emitter, Ledger
from bitrush_model.events import SourceEnd

# The emitters that were heard last.
_ROWS = 20
_HEADINGS = "Source", "Kind", "Level", "Bearing", "Elevation", "Times", "First", "Last"


def source_table(ledger: Ledger) -> list[str]:
    """Its lines, without the columns that are empty."""
    shown = sorted(list(ledger.emitters)[-_ROWS:])
    if not shown:
        return []
    rows = [_HEADINGS, *(_row(ledger.emitters[number]) for number in shown)]
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    lines = ["", table(list(zip(*columns, strict=True)))]
    if earlier := ledger.forgotten + len(ledger.emitters) - len(shown):
        lines.append(f"and {earlier} earlier ones")
    return [*lines, ""]


def _row(emitter: Emitter) -> tuple[str, ...]:
    best, end = emitter.best, emitter.latest.last
    angles = ("" if a is None else f"{a:.1f}°" for a in (best.angle_deg, best.elevation_deg))
    last = show_time(end.end_s) if isinstance(end, SourceEnd) else "still on"
    what = str(best.id), kind_text(best), level_text(best)
    return *what, *angles, str(emitter.times), show_time(emitter.first_s), last
