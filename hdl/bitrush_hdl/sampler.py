"""From comparator pins on the front end's clock to snapshots in the core's clock domain."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

from bitrush_model.sampling import Sampling


class Sampler(wiring.Component):
    """Sample `pins` on each rising edge of `domain`, and make the snapshots that `Sampling` makes.

    `pins` holds every I and then every Q, or one real-IF comparator for each antenna; 1 is
    positive. The first edge after that domain's reset takes sample 0. A snapshot sets off one edge
    after the last sample of its period, and reaches `snapshots` in `sync` about three cycles later.
    The two clocks need no relation, but the domains must be reset together.

    `slipped` rises, until reset, if a snapshot found all `depth` places of the queue taken. That
    cannot happen with a live `Core` whose clock is faster than the snapshots. `stalled` is high
    while there has been no snapshot for `patience` cycles of `sync`.
    """

    def __init__(
        self,
        antennas: int,
        sampling: Sampling,
        *,
        domain: str = "sample",
        patience: int = 2**16,
        depth: int = 16,
    ) -> None:
        if patience < 1:
            raise ValueError(f"The patience must be at least one cycle, not {patience}")
        self._sampling, self._domain = sampling, domain
        self._patience, self._depth = patience, depth
        super().__init__(
            {
                "pins": In(antennas if sampling.real_if else 2 * antennas),
                "snapshots": Out(stream.Signature(2 * antennas)),
                "stalled": Out(1),
                "slipped": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sample = m.d[self._domain]
        decimation = self._sampling.decimation

        phase = Signal(range(max(decimation, 2)))
        whole = Signal()
        sample += whole.eq(phase == decimation - 1)
        sample += phase.eq(phase + 1)
        with m.If(phase == decimation - 1):
            sample += phase.eq(0)

        taken = [
            Signal.like(self.pins, name=f"taken_{n}", reset_less=True)
            for n in range(2 if self._sampling.real_if else 1)
        ]
        for n, signs in enumerate(taken):
            with m.If(phase == n):
                sample += signs.eq(self.pins)
        snapshot = Cat(taken[0], ~taken[1]) if self._sampling.real_if else taken[0]

        m.submodules.queue = queue = AsyncFIFO(
            width=len(snapshot), depth=self._depth, w_domain=self._domain, r_domain="sync"
        )
        m.d.comb += [queue.w_data.eq(snapshot), queue.w_en.eq(whole)]
        wiring.connect(m, queue.r_stream, wiring.flipped(self.snapshots))

        slipped = Signal()
        with m.If(whole & ~queue.w_rdy):
            sample += slipped.eq(1)
        m.submodules.slip_crossing = FFSynchronizer(slipped, self.slipped)

        waited = Signal(range(self._patience + 1))
        m.d.comb += self.stalled.eq(waited == self._patience)
        with m.If(queue.r_rdy):
            m.d.sync += waited.eq(0)
        with m.Elif(~self.stalled):
            m.d.sync += waited.eq(waited + 1)
        return m
