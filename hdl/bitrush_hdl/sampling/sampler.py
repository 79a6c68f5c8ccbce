"""From comparator pins on the front end's clock to snapshots in the core's clock domain."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from bitrush_hdl.sampling.crossing import cross
from bitrush_model.bits import Sampling


class Sampler(wiring.Component):
    """Sample `pins` on each rising edge of `domain`, and make the snapshots that `Sampling` makes.

    The first edge after that domain's reset takes sample 0. A snapshot sets off one edge after the
    last sample of its period. The two clocks need no relation, but must be reset together.

    Ports:
        pins: In. Every I and then every Q, or one real-IF comparator an antenna. 1 is positive.
        snapshots: Out, in `sync`.
        slipped: Out. Snapshots were lost, which a live `Core` with a faster clock never causes.
        stalled: Out. There has been no snapshot for `patience` cycles of `sync`.
    """

    def __init__(
        self, antennas: int, sampling: Sampling, *, domain: str = "sample", patience: int = 2**16
    ) -> None:
        self._sampling, self._domain, self._patience = sampling, domain, patience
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

        cross(m, self._domain, snapshot, whole, self, self._patience)
        return m
