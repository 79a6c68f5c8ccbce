"""AXI4-Lite in front of the register bus."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bitrush_hdl.bus import BusSignature, within
from bitrush_hdl.parameters import CoreParameters
from bitrush_hdl.pipeline import registered
from bitrush_hdl.registers import ACTIVE, ADDRESS_BITS, WORD_BITS, Register, windows

WORD_BYTES = WORD_BITS // 8
BYTE_ADDRESS_BITS = ADDRESS_BITS + 2
OKAY, SLVERR = 0b00, 0b10

# As the side that asks sees it.
AXI_LITE = wiring.Signature(
    {
        "awaddr": Out(BYTE_ADDRESS_BITS),
        "awprot": Out(3),
        "awvalid": Out(1),
        "awready": In(1),
        "wdata": Out(WORD_BITS),
        "wstrb": Out(WORD_BYTES),
        "wvalid": Out(1),
        "wready": In(1),
        "bresp": In(2),
        "bvalid": In(1),
        "bready": Out(1),
        "araddr": Out(BYTE_ADDRESS_BITS),
        "arprot": Out(3),
        "arvalid": Out(1),
        "arready": In(1),
        "rdata": In(WORD_BITS),
        "rresp": In(2),
        "rvalid": In(1),
        "rready": Out(1),
    }
)


class LiteBridge(wiring.Component):
    """Carry out one access at a time. Reads and writes that both wait take turns.

    An address outside the register map, a write to a word that is read only, and a write of part
    of a word get `SLVERR` and never reach `bus`. A write with no strobe is `OKAY` and does nothing,
    since width converters pad with those. No output depends on an input in the same cycle.

    Ports:
        axi: In. AXI4-Lite, with byte addresses.
        bus: Out. To the core's registers.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = parameters
        super().__init__({"axi": In(AXI_LITE), "bus": Out(BusSignature())})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        axi, bus = self.axi, self.bus
        strobes = Signal.like(axi.wstrb)
        response = Signal.like(axi.bresp)
        readable, writable = self._decode(m)
        m.d.comb += [axi.bresp.eq(response), axi.rresp.eq(response), axi.wready.eq(axi.awready)]

        # An access goes through four steps, and each has a flag of its own.
        accepting, deciding = axi.awready | axi.arready, Signal()
        answering = axi.bvalid | axi.rvalid
        m.d.sync += [axi.awready.eq(0), axi.arready.eq(0), deciding.eq(accepting)]
        with m.If(~(accepting | deciding | bus.valid | answering)):
            writing = axi.awvalid & axi.wvalid & ~(axi.arvalid & bus.write)
            m.d.sync += [
                bus.address.eq(Mux(writing, axi.awaddr, axi.araddr)[-ADDRESS_BITS:]),
                bus.write_data.eq(axi.wdata),
                strobes.eq(axi.wstrb),
                axi.awready.eq(writing),
                axi.arready.eq(axi.arvalid & ~writing),
            ]
            with m.If(writing | axi.arvalid):
                m.d.sync += bus.write.eq(writing)
        with m.If((axi.bvalid & axi.bready) | (axi.rvalid & axi.rready)):
            m.d.sync += [axi.bvalid.eq(0), axi.rvalid.eq(0)]

        answer = [axi.bvalid.eq(bus.write), axi.rvalid.eq(~bus.write)]
        with m.If(deciding & Mux(bus.write, writable & strobes.all(), readable)):
            m.d.sync += bus.valid.eq(1)
        with m.Elif(deciding):
            harmless = bus.write & (strobes == 0)
            m.d.sync += [response.eq(Mux(harmless, OKAY, SLVERR)), axi.rdata.eq(0), *answer]
        with m.If(bus.valid & bus.ready):
            m.d.sync += [bus.valid.eq(0), response.eq(OKAY), axi.rdata.eq(bus.read_data), *answer]
        return m

    def _decode(self, m: Module) -> tuple[Value, Value]:
        """Whether the bus's address can be read, and written, a cycle after it was set."""
        address, design = self.bus.address, windows(self._parameters)
        frame = design.pop("frame")
        active_bit = ACTIVE.bit_length() - 1
        in_design = Cat(within(address[:active_bit], w.address, w.words) for w in design.values())
        readable = in_design.any() | within(address, frame.address, frame.words)
        readable |= address.matches(*map(int, Register))
        writable = (in_design.any() & ~address[active_bit]) | (address == Register.COMMAND)
        return registered(m, readable, "readable"), registered(m, writable, "writable")
