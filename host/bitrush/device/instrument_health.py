"""From what a board answers to events, with a health event for everything that was missed."""

from collections.abc import Iterator

from bitrush.device.driver import PollReply
from bitrush.support import show_time
from bitrush_hdl.link.protocol import INCIDENTS, SEQUENCE_BITS
from bitrush_hdl.registers import WORD_BITS, Status
from bitrush_hdl.verdicts import Started
from bitrush_model.bank import Verdict
from bitrush_model.bits import Frames
from bitrush_model.events import Health, Timebase

# The sample clock is compared with the host's over this long, so that USB delays do not count.
_RATE_WINDOW_S, _RATE_TOLERANCE = 10.0, 0.05


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


class InstrumentHealth:
    """Follow one session of a board, from its sample 0. Its `verdicts` may be of no interest."""

    def __init__(self, block: int, timebase: Timebase, now_s: float, verdicts: bool = True) -> None:
        self.timebase = timebase
        self.blocks = 0
        self._block, self._heeds_verdicts = block, verdicts
        self._sequence = self._lost_blocks = self._stalls = self._source_starts = 0
        self._stalled_at_s: float | None = None
        self._counted = 0
        self._source_on = self._slipped = self._off_rate = self._gaps = False
        self._window = (now_s, 0)

    @property
    def stalled(self) -> bool:
        return self._stalled_at_s is not None

    def health(self, kind: str, detail: str, blocks: int | None = None) -> Health:
        """An event about the whole instrument, by default at the latest time known."""
        snapshots = self._block * (self.blocks if blocks is None else blocks)
        return Health(*self.timebase.at(snapshots), None, kind, detail)

    def tell(self, reply: PollReply, now_s: float) -> Iterator[Health | Verdict | Started]:
        before = self.blocks
        self.blocks += (reply.blocks - self.blocks) % 2**WORD_BITS
        if reply.source_starts != self._source_starts and not self._source_on:
            # This comes first, so that no decision on the test source passes for a real one.
            self._source_on = True
            yield self.health("test_source", "the built-in source replaces the antennas", before)
        yield from self._verdicts(reply)
        self._source_starts = reply.source_starts
        if self._source_on and not reply.source_on:
            self._source_on = False
            yield self.health("recovered", "the antennas are connected again")
        yield from self._losses(reply)
        yield from self._rate(reply, now_s)
        yield from self._stall(reply, now_s)

    def gaps(self, frame: Frames) -> Iterator[Health]:
        """For the second stage, which sees nothing but frames: say when gaps begin to part them."""
        end = int(frame.ends[0])
        gap, self._counted = end - int(frame.lengths[0]) - self._counted, end
        if gap and not self._gaps:
            detail = f"{gap} snapshots went unseen, because the counts were not read in time"
            yield self.health("counts_lost", detail, end // self._block)
        self._gaps = gap > 0

    def _verdicts(self, reply: PollReply) -> Iterator[Health | Verdict | Started]:
        if not self._heeds_verdicts:
            return
        for number, verdict in reply.verdicts:
            self.blocks = max(self.blocks, verdict.blocks)
            yield from self._missing(number, verdict.blocks)
            self._sequence += 1
            yield verdict
        if reply.drained:
            yield from self._missing(reply.raised, self.blocks)

    def _missing(self, number: int, blocks: int) -> Iterator[Health]:
        missing = (number - self._sequence) % 2**SEQUENCE_BITS
        # `raised` is read first, so it can lag behind the verdicts of the same reply.
        if 0 < missing < 2 ** (SEQUENCE_BITS - 1):
            self._sequence += missing
            detail = f"{_plural(missing, 'event')} before this one found the board's queue full"
            yield self.health("events_lost", detail, blocks)

    def _losses(self, reply: PollReply) -> Iterator[Health]:
        if lost := (reply.lost_blocks - self._lost_blocks) % 2**WORD_BITS:
            self._lost_blocks = reply.lost_blocks
            detail = f"{lost * self._block} snapshots came too fast for the core and were not used"
            yield self.health("overrun", detail)
        if Status.SLIPPED in reply.status and not self._slipped:
            self._slipped = True
            yield self.health("overrun", "the sample clock outran the core's, so times are wrong")

    def _stall(self, reply: PollReply, now_s: float) -> Iterator[Health]:
        stalls = (reply.stalls - self._stalls) % 2 ** INCIDENTS["stalls"].width
        stalled = Status.STALLED in reply.status
        self._stalls = reply.stalls
        if self._stalled_at_s is None and (stalls or stalled):
            self._stalled_at_s = now_s
            yield self.health("clock_stalled", "the sample clock stopped, so nothing is watched")
        if self._stalled_at_s is not None:
            self._window = (now_s, self.blocks)
            if not stalled:
                pause_s, self._stalled_at_s = now_s - self._stalled_at_s, None
                pause = f"about {show_time(pause_s)}" if pause_s else "a moment"
                detail = f"the sample clock runs again after {pause}, which times leave out"
                yield self.health("recovered", detail)

    def _rate(self, reply: PollReply, now_s: float) -> Iterator[Health]:
        since_s, blocks = self._window
        if reply.source_on or reply.stalls != self._stalls:
            self._window = (now_s, self.blocks)
        elif now_s - since_s >= _RATE_WINDOW_S:
            self._window = (now_s, self.blocks)
            samples = (self.blocks - blocks) * self._block * self.timebase.decimation
            rate_hz = samples / (now_s - since_s)
            was_off = self._off_rate
            self._off_rate = abs(rate_hz / self.timebase.sample_rate_hz - 1) > _RATE_TOLERANCE
            if self._off_rate != was_off:
                detail = f"the sample clock runs at about {rate_hz / 1e6:.3g} MHz"
                yield self.health("clock_rate" if self._off_rate else "recovered", detail)
