"""An instrument on the pins of a board."""

from amaranth import Cat, Elaboratable, Module
from amaranth.build import Attrs, Clock, DiffPairs, Pins, PinsN, Platform, Resource
from amaranth.lib import io

from bitrush_boards.board import Board, Pin
from bitrush_boards.clocking import CoreClock
from bitrush_hdl.link.instrument import Instrument, InstrumentParameters
from bitrush_model.bank import Bank


def sample_limit_hz(parameters: InstrumentParameters) -> float:
    """The sample clock's constraint. nextpnr's picoseconds cannot hold a very long period."""
    return max(parameters.sample_rate_hz, 1e6)


def wiring_table(board: Board, parameters: InstrumentParameters) -> dict[str, Pin]:
    """The pin of each signal that the user connects. An antenna's I and Q are neighbours."""
    parts = ("IF",) if parameters.sampling.real_if else ("I", "Q")
    names = [f"antenna {n} {part}" for n in range(parameters.core.antennas) for part in parts]
    pins = board.comparators
    if parameters.wiring.differential:
        names = [f"{name} {sign}" for name in names for sign in "+-"]
        pins = tuple(pin for pair in board.pairs for pin in pair)
    return {
        "sample clock": board.sample_clock,
        **dict(zip(names, pins[: len(names)], strict=True)),
        "alarm": board.alarm,
        "fault": board.fault,
    }


class Top(Elaboratable):
    """LED 0 shows an alarm, LED 1 a clean band, and LED 2, where there is one, a fault."""

    def __init__(self, board: Board, parameters: InstrumentParameters, bank: Bank | None) -> None:
        self._board, self._parameters, self._bank = board, parameters, bank

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        board, p = self._board, self._parameters
        m.submodules.clock = clock = CoreClock(p.clock_hz)
        m.domains.sync = clock.domain
        m.submodules.instrument = instrument = Instrument(p, self._bank)

        def buffer(direction: str, port: io.PortLike) -> io.Buffer:
            m.submodules += (made := io.Buffer(direction, port))
            return made

        def connector(name: str, number: int, pin: Pin, direction: str, *more: Clock) -> io.Buffer:
            pins = Pins(pin.name, dir=direction, conn=pin.connector)
            platform.add_resources([Resource(name, number, pins, *more, Attrs(**board.attributes))])
            return buffer(direction, platform.request(name, number, dir="-"))

        sample_clock = connector(
            "sample_clock", 0, board.sample_clock, "i", Clock(sample_limit_hz(p))
        )

        def comparator(number: int) -> io.Buffer:
            if not p.wiring.differential:
                return connector("comparator", number, board.comparators[number], "i")
            plus, minus = board.pairs[number]
            pins = DiffPairs(plus.name, minus.name, dir="i", conn=plus.connector)
            platform.add_resources([Resource("pair", number, pins, Attrs(**board.pair_attributes))])
            return buffer("i", platform.request("pair", number, dir="-"))

        used = [comparator(number).i for number in range(p.pins)]
        # The instrument takes every I before every Q.
        ordered = used if p.sampling.real_if else used[::2] + used[1::2]
        uart = platform.request("uart", dir="-")
        m.d.comb += [
            instrument.sample_clock.eq(sample_clock.i),
            instrument.comparators.eq(Cat(ordered)),
            connector("alarm", 0, board.alarm, "o").o.eq(instrument.alarm),
            connector("fault", 0, board.fault, "o").o.eq(instrument.fault),
            instrument.test.eq(buffer("i", self._test_port(platform)).i),
            instrument.rx.eq(buffer("i", uart.rx).i),
            buffer("o", uart.tx).o.eq(instrument.tx),
        ]
        for number, level in enumerate([instrument.alarm, instrument.clean, instrument.fault]):
            if ("led", number) in platform.resources:
                m.d.comb += buffer("o", platform.request("led", number, dir="-")).o.eq(level)
        return m

    def _test_port(self, platform: Platform) -> io.PortLike:
        board = self._board
        if not isinstance(board.test, Pin):
            return platform.request(*board.test, dir="-")
        pins = PinsN(board.test.name, dir="i", conn=board.test.connector)
        attributes = Attrs(**board.attributes, **board.pull_up)
        platform.add_resources([Resource("test", 0, pins, attributes)])
        return platform.request("test", dir="-")
