"""Verdicts as AXI4-Stream packets, whose layout is the same for every core."""

from typing import Any

from amaranth import Module, Mux, Signal, signed, unsigned
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from bitrush_hdl.parameters import CoreParameters
from bitrush_hdl.registers import WORD_BITS
from bitrush_hdl.verdicts import STARTED, Started, verdict_layout
from bitrush_model.bank import Outcome, Verdict

# Each field is aligned to its size, so a packet in little-endian memory is a C structure.
_FIELDS = {
    "outcome": (unsigned(16), "One of the outcomes."),
    "direction": (unsigned(16), "ALARM: the first direction with the largest statistic."),
    "length": (unsigned(32), "Blocks since the statistic last started from zero, but see CLEAR."),
    "blocks": (unsigned(64), "Blocks since reset, this one and lost ones included."),
    "statistic": (signed(64), "The statistic as it was compared with the thresholds."),
    "step": (signed(64), "ALARM: the last block's step there, or its excess if the design adapts."),
    "before": (signed(64), "ALARM: the statistic of the direction before."),
    "after": (signed(64), "ALARM: the statistic of the direction after."),
}
EVENT = data.StructLayout({name: shape for name, (shape, _) in _FIELDS.items()})
EVENT_MEANINGS = {name: meaning for name, (_, meaning) in _FIELDS.items()}
EVENT_WORDS = EVENT.size // WORD_BITS
OUTCOMES = {
    "H0": (Outcome.H0, "A test found the band clean."),
    "H1": (Outcome.H1, "A test found interference."),
    "UNDECIDED": (Outcome.UNDECIDED, "A test reached its cap."),
    "ALARM": (Outcome.ALARM, "A scan or a blind design found a source."),
    "CLEAR": (
        Outcome.CLEAR,
        "The alarm ends. `blocks` is set, and `length` is 1 if it is withdrawn.",
    ),
    "STARTED": (STARTED, "Tests began afresh with this block. Only `blocks` is set."),
}
# A block can bring `Started` and a verdict.
SPARE_CYCLES = 2 * EVENT_WORDS

PACKETS = wiring.Signature(
    {"tdata": Out(WORD_BITS), "tlast": Out(1), "tvalid": Out(1), "tready": In(1)}
)


def event_words(report: Verdict | Started) -> list[int]:
    """The packet that `Packer` sends for a report."""
    bits = EVENT.const({"outcome": STARTED} | report._asdict()).as_bits()
    return [(bits >> WORD_BITS * n) % 2**WORD_BITS for n in range(EVENT_WORDS)]


class Packer(wiring.Component):
    """Send each verdict as the `EVENT_WORDS` words of an `EVENT`, the lowest first.

    It sends a word a cycle, from registers. The verdict waits until its last word is in them.

    Ports:
        verdicts: In. From the core.
        axis: Out. A packet for each.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        super().__init__(
            {"verdicts": In(stream.Signature(verdict_layout(parameters))), "axis": Out(PACKETS)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        axis, verdict = self.axis, self.verdicts.payload
        event = Signal(EVENT)
        for name in verdict.shape().members:
            meant = (verdict.outcome != STARTED) | (name in ("outcome", *Started._fields))
            m.d.comb += event[name].eq(Mux(meant, verdict[name], 0))

        word = Signal(range(EVENT_WORDS))
        last = word == EVENT_WORDS - 1
        with m.If(~axis.tvalid | axis.tready):
            m.d.comb += self.verdicts.ready.eq(last)
            m.d.sync += axis.tvalid.eq(self.verdicts.valid)
            with m.If(self.verdicts.valid):
                m.d.sync += [
                    axis.tdata.eq(event.as_value().word_select(word, WORD_BITS)),
                    axis.tlast.eq(last),
                    word.eq(Mux(last, 0, word + 1)),
                ]
        return m
