"""Small pieces that the core's pipelines share."""

from collections.abc import Sequence

from amaranth import Module, Shape, Signal, Value
from amaranth.lib.memory import Memory

# Amaranth cannot mark a read as "don't care" while its address is written. In Verilog the
# attribute `no_rw_check` says so; a flow that reads RTLIL needs this Yosys command instead.
# Without either, synthesis only spends logic on a bypass that is never used.
RELAX_COLLISIONS = r"setparam -set COLLISION_X_MASK 1'b1 t:$memrd_v2 r:MEMID=\plain_ram %i"


def plain_ram(m: Module, shape: object, depth: int, init: Sequence[object] = ()) -> Memory:
    """A memory, one to a module, whose data is never used when read while being written."""
    m.submodules.plain_ram = Memory(shape=shape, depth=depth, init=init, attrs={"no_rw_check": 1})
    return m.submodules.plain_ram


def registered(m: Module, value: Value, name: str, shape: Shape | range | None = None) -> Signal:
    """Data one cycle later. It has no reset, which saves routing."""
    later = Signal(value.shape() if shape is None else shape, name=name, reset_less=True)
    m.d.sync += later.eq(value)
    return later


def delayed(m: Module, strobe: Value, cycles: int, name: str) -> Value:
    """A control signal `cycles` later. A reset clears what is on the way."""
    for stage in range(cycles):
        later = Signal(strobe.shape(), name=f"{name}_{stage + 1}")
        m.d.sync += later.eq(strobe)
        strobe = later
    return strobe


def adder_tree(m: Module, terms: Sequence[Value], name: str) -> Value:
    """The sum of 2^n terms, n cycles later."""
    while len(terms) > 1:
        halves = enumerate(zip(terms[::2], terms[1::2], strict=True))
        terms = [registered(m, a + b, f"{name}_{len(terms) // 2}_{n}") for n, (a, b) in halves]
    return terms[0]
