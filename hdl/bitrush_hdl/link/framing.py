"""SLIP frames (RFC 1055) that end in a CRC-32, as gateware."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from bitrush_hdl.link.protocol import CRC_BYTES, END, ESC, ESC_END, ESC_ESC, MAX_REQUEST_BYTES
from bitrush_hdl.pipeline import plain_ram

# A frame's body, one byte at a time, and then one beat with `end` set and no byte.
BEAT = data.StructLayout({"octet": 8, "end": 1})


class Deframer(wiring.Component):
    """Store a frame, and hand on its body only once its checksum has proved right.

    Anything else is dropped, as are bytes that arrive while a body is being handed on. Every END
    byte starts afresh, so one of them ends the effect of any noise. Bytes must arrive at least
    three cycles apart.

    Ports:
        octets: In. From the line.
        body: Out. The frame without its escapes and its checksum.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "octets": In(stream.Signature(8, always_ready=True)),
                "body": Out(stream.Signature(BEAT)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(8).create()
        store = plain_ram(m, 8, MAX_REQUEST_BYTES)
        writer, reader = store.write_port(), store.read_port()
        # Counting from minus the checksum's length makes `length` that of the body.
        length = Signal(range(-CRC_BYTES, MAX_REQUEST_BYTES), init=-CRC_BYTES)
        position = Signal.like(writer.addr)
        octet, arrived, ended = Signal(8), Signal(), Signal()
        escaped, spoilt, matches = Signal(), Signal(), Signal()

        raw = self.octets.payload
        m.d.sync += [arrived.eq(0), ended.eq(0), matches.eq(crc.match_detected)]
        with m.If(self.octets.valid):
            m.d.sync += [
                escaped.eq(raw == ESC),
                ended.eq(raw == END),
                arrived.eq((raw != ESC) & (raw != END)),
                octet.eq(Mux(escaped, Mux(raw == ESC_END, END, ESC), raw)),
            ]
            with m.If(escaped & (raw != ESC_END) & (raw != ESC_ESC)):
                m.d.sync += spoilt.eq(1)

        m.d.comb += [
            crc.data.eq(octet),
            writer.addr.eq(position),
            writer.data.eq(octet),
            reader.addr.eq(position),
        ]
        with m.FSM():
            with m.State("clear"):
                m.d.comb += crc.start.eq(1)
                m.d.sync += [length.eq(length.init), position.eq(0), spoilt.eq(0)]
                m.next = "store"
            with m.State("store"):
                m.d.comb += [crc.valid.eq(arrived), writer.en.eq(arrived)]
                with m.If(arrived):
                    m.d.sync += [length.eq(length + 1), position.eq(position + 1)]
                    with m.If(length == MAX_REQUEST_BYTES - CRC_BYTES):
                        m.d.sync += spoilt.eq(1)
                with m.If(ended):
                    m.d.sync += position.eq(0)
                    m.next = "clear"
                    with m.If(matches & ~spoilt & ~length[-1]):
                        m.next = "fetch"
            with m.State("fetch"):
                m.d.sync += self.body.payload.end.eq(position == length[:-1])
                m.next = "take"
            with m.State("take"):
                m.d.sync += [self.body.payload.octet.eq(reader.data), self.body.valid.eq(1)]
                m.d.sync += position.eq(position + 1)
                m.next = "offer"
            with m.State("offer"), m.If(self.body.ready):
                m.d.sync += self.body.valid.eq(0)
                m.next = "fetch"
                with m.If(self.body.payload.end):
                    m.next = "clear"
        return m


class Framer(wiring.Component):
    """Send END, a body, its checksum and END, with END and ESC in between escaped.

    Ports:
        body: In. The bytes of a frame, and then its end.
        octets: Out. To the line.
    """

    def __init__(self) -> None:
        super().__init__({"body": In(stream.Signature(BEAT)), "octets": Out(stream.Signature(8))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(8).create()
        octet = Signal(8)
        # One bit for each byte of the checksum that has gone out.
        sent = Signal(CRC_BYTES)
        m.d.comb += crc.data.eq(octet)

        def send(value: object, then: str) -> None:
            with m.If(~self.octets.valid):
                m.d.sync += [self.octets.payload.eq(value), self.octets.valid.eq(1)]
                m.next = then

        with m.If(self.octets.ready):
            m.d.sync += self.octets.valid.eq(0)
        with m.FSM():
            with m.State("idle"), m.If(self.body.valid):
                m.d.comb += crc.start.eq(1)
                m.d.sync += sent.eq(0)
                send(END, "take")
            with m.State("take"), m.If(self.body.valid):
                with m.If(~self.body.payload.end):
                    m.d.comb += self.body.ready.eq(1)
                    m.d.sync += octet.eq(self.body.payload.octet)
                    m.next = "add"
                with m.Elif(sent[-1]):
                    m.d.comb += self.body.ready.eq(~self.octets.valid)
                    send(END, "idle")
                with m.Else():
                    m.d.sync += [octet.eq(~crc.crc[:8]), sent.eq(Cat(1, sent))]
                    m.next = "add"
            with m.State("add"):
                # A CRC that is fed its own low byte just shifts, so no multiplexer is needed to
                # send it. The register is the complement of the checksum.
                m.d.comb += crc.valid.eq(1)
                m.d.sync += octet.eq(Mux(sent[0], ~octet, octet))
                m.next = "plain"
            with m.State("plain"):
                with m.If((octet == END) | (octet == ESC)):
                    send(ESC, "escaped")
                with m.Else():
                    send(octet, "take")
            with m.State("escaped"):
                send(Mux(octet == END, ESC_END, ESC_ESC), "take")
        return m
