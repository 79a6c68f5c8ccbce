"""An AXI4-Stream of snapshots, from a clock of its own into the core's."""

from typing import Any, NamedTuple

from amaranth import ClockDomain, Module, ResetSignal, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer, ResetSynchronizer
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

INSTANCE = "bitrush_crossing"  # a name that a constraint's wildcards find in any design
_DEPTH = 16


class Paths(NamedTuple):
    """Where signals change clocks, as instance or memory names below `INSTANCE`."""

    synchronisers: tuple[str, ...]  # in which `stage0` takes a signal of the other clock
    resets: tuple[str, ...]  # in which `stage0` and `stage1` are set asynchronously
    memory: str  # written on one clock and read on the other


PATHS = Paths(
    ("queue/produce_cdc", "queue/consume_cdc", "live_cdc", "awake_cdc", "slipped_cdc"),
    ("reset_cdc", "queue/rst_cdc"),
    "queue/storage",
)


def sample_stream(comparators: int) -> wiring.Signature:
    """A snapshot a beat, padded to whole bytes."""
    return wiring.Signature(
        {"aclk": Out(1), "tdata": Out(-(-comparators // 8) * 8), "tvalid": Out(1), "tready": In(1)}
    )


class Crossing(wiring.Component):
    """Queue the beats of `axis` for `snapshots`. The two clocks need no relation.

    A reset of `sync` empties the queue, however short it is, and even if the stream's clock stands
    still. `tready` is low until both sides have come out of it.

    With `live` high, `tready` then stays high. A beat that finds the queue full is dropped, and
    `slipped` rises until reset. `stalled` is high while there has been no snapshot for `patience`
    cycles of `sync`.
    """

    def __init__(self, comparators: int, patience: int) -> None:
        self._comparators, self._patience = comparators, patience
        super().__init__(
            {
                "axis": In(sample_stream(comparators)),
                "live": In(1),
                "snapshots": Out(stream.Signature(comparators)),
                "stalled": Out(1),
                "slipped": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        axis = self.axis
        m.domains.sample = sample = ClockDomain(local=True)
        m.d.comb += sample.clk.eq(axis.aclk)
        m.submodules.queue = queue = AsyncFIFO(
            width=self._comparators, depth=_DEPTH, w_domain="sample", r_domain="sync"
        )
        wiring.connect(m, queue.r_stream, wiring.flipped(self.snapshots))

        # The reset goes to the stream's side and comes back through the queue as `r_rst`.
        resetting = Signal(init=1)
        awake = Signal()
        live = Signal()
        m.d.sync += [resetting.eq(0), awake.eq(~resetting & ~queue.r_rst), live.eq(self.live)]
        m.submodules.reset_cdc = ResetSynchronizer(resetting, domain="sample")
        awake_there = Signal()
        live_there = Signal()
        m.submodules.awake_cdc = FFSynchronizer(
            awake, awake_there, o_domain="sample", reset_less=False
        )
        m.submodules.live_cdc = FFSynchronizer(live, live_there, o_domain="sample")

        m.d.comb += [
            axis.tready.eq(awake_there & ~ResetSignal("sample") & (live_there | queue.w_rdy)),
            queue.w_en.eq(axis.tvalid & axis.tready),
            queue.w_data.eq(axis.tdata),
        ]
        slipped = Signal()
        slipped_here = Signal()
        with m.If(queue.w_en & ~queue.w_rdy):
            m.d.sample += slipped.eq(1)
        m.submodules.slipped_cdc = FFSynchronizer(slipped, slipped_here)
        m.d.comb += self.slipped.eq(slipped_here & awake)

        patience = Signal(range(self._patience + 1), init=self._patience)
        m.d.comb += self.stalled.eq(patience == 0)
        m.d.sync += patience.eq(patience - ~self.stalled)
        with m.If(queue.r_rdy):
            m.d.sync += patience.eq(self._patience)
        return m
