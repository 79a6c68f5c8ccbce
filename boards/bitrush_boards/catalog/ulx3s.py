"""The ULX3S with an ECP5 25F, from PCB version 2.0 on."""

from amaranth_boards.ulx3s import ULX3S_25F_Platform

from bitrush_boards.board import Board, Pin


def _pairs(*numbers: int) -> tuple[Pin, ...]:
    return tuple(
        Pin(f"J{1 if number < 14 else 2} G{letter}{number}", ("gpio", 0), f"{number}{sign}")
        for number in numbers
        for letter, sign in ("P+", "N-")
    )


# GP0 is a primary clock input.
_CLOCK, _ALARM, _FAULT, _SPARE = _pairs(0, 1)

BOARD = Board(
    title="ULX3S (ECP5 25F)",
    platform=ULX3S_25F_Platform,
    clocks_hz=(75e6, 100e6),
    ram_bits=56 * 18432,
    sample_clock=_CLOCK,
    # Pairs 11 to 13 also go to the ESP32, which can drive all but 13.
    comparators=(*_pairs(*range(14, 28), *range(2, 11), 13), _SPARE),
    alarm=_ALARM,
    fault=_FAULT,
    test=("button_fire", 0),
    test_hint="hold the button F1",
    attributes={"IO_TYPE": "LVCMOS33"},
    pull_up={"PULLMODE": "UP"},
    programmer="ulx3s",
    # Only the left and right banks have differential inputs.
    pairs=tuple((_pairs(n)[0], _pairs(n)[1]) for n in (*range(14, 22), 8, 9, 10, 13)),
    pair_attributes={"IO_TYPE": "LVDS", "DIFFRESISTOR": "100"},
)
