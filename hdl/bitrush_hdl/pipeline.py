"""Small pieces that the core's pipelines share."""

from collections.abc import Iterable, Sequence
from typing import Any

from amaranth import Cat, Module, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

# Amaranth cannot mark a read as "don't care" while its address is written. In Verilog the
# attribute `no_rw_check` says so; a flow that reads RTLIL needs this Yosys command instead.
# Without either, synthesis only spends logic on a bypass that is never used.
RELAX_COLLISIONS = r"setparam -set COLLISION_X_MASK 1'b1 t:$memrd_v2 r:MEMID=\plain_ram %i"
# Amaranth names an array's elements like `values[0]`. Yosys's ABC9 step gives that same name to bit
# 0 of the whole array, and fails an assertion if it meets both. This hides the elements' names.
HIDE_ELEMENTS = "rename -hide w:*]"


def plain_ram(
    m: Module, shape: object, depth: int, init: Sequence[object] = (), **attributes: str
) -> Memory:
    """A memory, one to a module, whose data is never used when read while being written."""
    attrs = {"no_rw_check": 1, **attributes}
    m.submodules.plain_ram = Memory(shape=shape, depth=depth, init=init, attrs=attrs)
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


def forward(m: Module, outer: Any, inner: Any, names: Iterable[str]) -> None:
    """Join the ports of a component to those of the same names in one of its parts."""
    for name in names:
        member, ours, theirs = (
            outer.signature.members[name],
            getattr(outer, name),
            getattr(inner, name),
        )
        if member.is_signature:
            wiring.connect(m, wiring.flipped(ours), theirs)
        else:
            m.d.comb += theirs.eq(ours) if member.flow == wiring.In else ours.eq(theirs)


def share_port(m: Module, port: Any, readers: Sequence[Any]) -> None:
    """Join several readers of a table, of which no two read in the same cycle."""
    m.d.comb += port.read.eq(Cat(reader.read for reader in readers).any())
    for reader in readers:
        m.d.comb += reader.data.eq(port.data)
        with m.If(reader.read):
            m.d.comb += port.row.eq(reader.row)


class Program:
    """Steps that follow each other from `start` on. `now` is high in the latest step's cycle."""

    def __init__(self, m: Module, start: Value, table: Any) -> None:
        self._m, self._table, self.now = m, table, start

    def step(self) -> Any:
        """Go on by a cycle. As a context, this holds what is done in it."""
        self.now = delayed(self._m, self.now, 1, "step")
        return self._m.If(self.now)

    def ask(self, row: Value | int) -> Any:
        """`step` to a cycle in which the table gives that row."""
        with self._m.If(self.now):
            self._m.d.comb += [self._table.read.eq(1), self._table.row.eq(row)]
        return self.step()

    def wait(self, done: Value) -> None:
        """Go on to the next cycle in which `done` is high."""
        waiting = Signal()
        self._m.d.sync += waiting.eq(self.now | (waiting & ~done))
        self.now = waiting & done


def adder_tree(m: Module, terms: Sequence[Value], name: str) -> Value:
    """The sum of 2^n terms, n cycles later."""
    while len(terms) > 1:
        halves = enumerate(zip(terms[::2], terms[1::2], strict=True))
        terms = [registered(m, a + b, f"{name}_{len(terms) // 2}_{n}") for n, (a, b) in halves]
    return terms[0]
