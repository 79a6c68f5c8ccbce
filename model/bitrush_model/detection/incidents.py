"""One alarm and one clear for an incident that the gateware and the host may both see."""

from collections.abc import Iterator
from typing import NamedTuple

from bitrush_model.events import Alarm, Clear, Timed


class Report(NamedTuple):
    event: Timed
    from_pin: bool = False


class Incidents:
    """The band is in use while either stage says so.

    The host's alarm waits `grace` samples for the gateware's, which can tell a bearing.
    """

    def __init__(self, grace: int) -> None:
        self._grace = grace
        self._reports: list[Report] = []
        self._alarmed = {True: False, False: False}  # by `from_pin`
        self._told = False

    def add(self, events: list[Timed], from_pin: bool = False) -> None:
        self._reports += (Report(event, from_pin) for event in events)

    def release(self, until: float, patient: bool = True) -> Iterator[Timed]:
        """In time order, the events up to a sample before which no report is still to come."""
        self._reports.sort(key=lambda report: report.event.sample)
        done = 0
        for event, from_pin in self._reports:
            waits = patient and isinstance(event, Alarm) and not (from_pin or self._told)
            if event.sample + waits * self._grace > until:
                break
            done += 1
            if not isinstance(event, Alarm | Clear):
                yield event
                continue
            self._alarmed[from_pin] = isinstance(event, Alarm)
            if self._is_told(event, from_pin, self._reports[done:]):
                self._told = isinstance(event, Alarm)
                yield event
        del self._reports[:done]

    def settled(self, until: float) -> float:
        """After `release`, the sample up to which every event has been given."""
        return min(until, self._reports[0].event.sample - 1) if self._reports else until

    def _is_told(self, event: Timed, from_pin: bool, later: list[Report]) -> bool:
        def alarm_follows(pin: bool, samples: int) -> bool:
            return any(
                isinstance(other, Alarm) and by == pin and other.sample <= event.sample + samples
                for other, by in later
            )

        if isinstance(event, Alarm):
            return not self._told and (from_pin or not alarm_follows(True, self._grace))
        # The host ends an incident and begins another at once, when a new source takes over.
        taken_over = not (from_pin or self._grace) and alarm_follows(False, 0)
        return self._told and (taken_over or not any(self._alarmed.values()))
