"""The iCEBreaker. Its LED and button wing shares PMOD2 and has to be snapped off."""

from amaranth_boards.icebreaker import ICEBreakerPlatform

from bitrush_boards.board import Board, Pin


def _pmod(name: str, *pins: int) -> tuple[Pin, ...]:
    number = ("1A", "1B", "2").index(name)
    return tuple(Pin(f"PMOD{name} pin {pin}", ("pmod", number), str(pin)) for pin in pins)


_SIGNALS = (1, 2, 3, 4, 7, 8, 9, 10)
# Pin 9 is a global clock input.
_CLOCK, _ALARM, _FAULT = _pmod("2", 9, 7, 8)

BOARD = Board(
    title="iCEBreaker (iCE40 UP5K)",
    platform=ICEBreakerPlatform,
    clocks_hz=(24e6, 36e6),
    ram_bits=30 * 4096,
    sample_clock=_CLOCK,
    comparators=_pmod("1A", *_SIGNALS) + _pmod("1B", *_SIGNALS) + _pmod("2", 1, 2, 3, 4, 10),
    alarm=_ALARM,
    fault=_FAULT,
    test=("button", 0),
    test_hint="hold the user button",
    attributes={"IO_STANDARD": "SB_LVCMOS"},
    pull_up={"PULLUP": 1},
    programmer="ice40_generic",
    synthesis=("-dsp",),
    for_area=True,
    # In a nearly full device, the default placer leaves wires so long that routing may never end.
    placement=("--placer", "static"),
    large_ram_bits=4 * 16384 * 16,
)
