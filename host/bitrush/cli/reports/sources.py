"""The emitters of a run, as a short table for people."""

from collections import OrderedDict
from typing import NamedTuple

from bitrush.cli.reports.text import kind_text, level_text, table
from bitrush.support import show_time
from bitrush_model.events import Event, SourceEnd, SourceStart

# The emitters that were heard last.
_ROWS = 20


class _Row(NamedTuple):
    best: SourceStart  # the latest that has a kind
    first_s: float
    times: int
    end_s: float | None


class SourceTable:
    def __init__(self) -> None:
        self._rows: OrderedDict[int, _Row] = OrderedDict()
        self._left_out = 0

    def add(self, event: Event) -> None:
        if isinstance(event, SourceStart):
            row = self._rows.pop(event.id, _Row(event, event.onset_s, 0, None))
            best = row.best if event.kind == "unknown" != row.best.kind else event
            self._rows[event.id] = _Row(best, row.first_s, row.times + 1, None)
            if len(self._rows) > _ROWS:
                self._rows.popitem(last=False)
                self._left_out += 1
        elif isinstance(event, SourceEnd) and event.id in self._rows:
            self._rows[event.id] = self._rows[event.id]._replace(end_s=event.end_s)

    def lines(self) -> list[str]:
        rows = [("Source", "Kind", "Level", "Bearing", "Elevation", "Times", "First", "Last")]
        for number, (best, first_s, times, end_s) in sorted(self._rows.items()):
            angles = [
                "" if a is None else f"{a:.1f}°" for a in (best.angle_deg, best.elevation_deg)
            ]
            last = "still on" if end_s is None else show_time(end_s)
            what = str(number), kind_text(best), level_text(best)
            rows.append((*what, angles[0], angles[1], str(times), show_time(first_s), last))
        columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
        earlier = [f"and {self._left_out} earlier ones"] * (self._left_out > 0)
        return ["", table(list(zip(*columns, strict=True))), *earlier, ""] if columns else []
