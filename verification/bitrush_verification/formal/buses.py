"""The rules of the AXI ports, for any behaviour of the core behind them."""

from amaranth import Cat, Mux, Signal

from bitrush_hdl.axi.events import EVENT_WORDS, Packer
from bitrush_hdl.axi.lite import SLVERR, LiteBridge
from bitrush_hdl.parameters import CoreParameters
from bitrush_verification.formal.proof import Proof


def event_stream(parameters: CoreParameters) -> Proof:
    """Words wait for `tready`, and each verdict becomes exactly one packet of the right length."""
    proof = Proof(packer := Packer(parameters))
    axis, verdicts = packer.axis, packer.verdicts
    proof.assume("verdict_waits", proof.held(verdicts.valid, verdicts.ready, verdicts.payload))
    proof.always("word_waits", proof.held(axis.tvalid, axis.tready, Cat(axis.tdata, axis.tlast)))

    sent = Signal(range(EVENT_WORDS))
    with proof.m.If(axis.tvalid & axis.tready):
        proof.m.d.sync += sent.eq(Mux(axis.tlast, 0, sent + 1))
    proof.always("packet_length", axis.tlast == (sent == EVENT_WORDS - 1), axis.tvalid)
    new_word = axis.tvalid & ~proof.past(axis.tvalid & ~axis.tready)
    taken = proof.past(verdicts.valid & verdicts.ready)
    proof.always("packet_for_each_verdict", taken == (new_word & axis.tlast))
    proof.lemma("word", proof["word"] == Mux(axis.tvalid & axis.tlast, 0, sent + axis.tvalid))
    proof.lemma("sent", sent < EVENT_WORDS)
    proof.sometimes("last_word_waits", axis.tvalid & axis.tlast & ~new_word)
    return proof


def register_port(parameters: CoreParameters) -> Proof:
    """Each request gets one response, after it; responses and the core's bus wait unchanged."""
    proof = Proof(bridge := LiteBridge(parameters))
    axi, bus = bridge.axi, bridge.bus
    proof.assume("aw_waits", proof.held(axi.awvalid, axi.awready, axi.awaddr))
    proof.assume("w_waits", proof.held(axi.wvalid, axi.wready, Cat(axi.wdata, axi.wstrb)))
    proof.assume("ar_waits", proof.held(axi.arvalid, axi.arready, axi.araddr))
    proof.always("b_waits", proof.held(axi.bvalid, axi.bready, axi.bresp))
    proof.always("r_waits", proof.held(axi.rvalid, axi.rready, Cat(axi.rdata, axi.rresp)))
    access = Cat(bus.address, bus.write, bus.write_data)
    proof.always("bus_waits", proof.held(bus.valid, bus.ready, access))

    busy = proof["deciding"] | bus.valid
    for name, asked, valid, ready, way in [
        ("address", axi.awvalid & axi.awready, axi.bvalid, axi.bready, bus.write),
        ("data", axi.wvalid & axi.wready, axi.bvalid, axi.bready, bus.write),
        ("read", axi.arvalid & axi.arready, axi.rvalid, axi.rready, ~bus.write),
    ]:
        owed = Signal(2, name=f"{name}_owed")
        proof.m.d.sync += owed.eq(owed + asked - (valid & ready))
        proof.always(f"one_response_to_{name}", owed == (valid | (busy & way)))
    steps = [axi.awready, axi.arready, proof["deciding"], bus.valid, axi.bvalid, axi.rvalid]
    proof.lemma("one_step", sum(steps) <= 1)
    proof.sometimes("write_is_refused", axi.bvalid & (axi.bresp == SLVERR))
    proof.sometimes("read_data_waits", proof.past(axi.rvalid & ~axi.rready & axi.rdata.any()))
    return proof
