"""The core clock, made from a board's oscillator by the device's PLL."""

from amaranth import ClockDomain, ClockSignal, Const, Elaboratable, Instance, Module, Signal
from amaranth.build import Platform
from amaranth.lib import io
from amaranth.lib.cdc import ResetSynchronizer


class CoreClock(Elaboratable):
    """Drive the `sync` domain at a whole multiple of the oscillator, in reset until that is steady.

    nextpnr derives its constraint from the oscillator's. Locking takes far longer than the 3 µs
    after configuration in which iCE40 RAMs read as zero.
    """

    def __init__(self, clock_hz: float) -> None:
        self._clock_hz = clock_hz
        self.domain = ClockDomain("sync")

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        factor, rest = divmod(self._clock_hz, platform.default_clk_frequency)
        if rest:
            raise ValueError(f"{self._clock_hz:g} Hz is no multiple of the board's oscillator")
        oscillator = platform.request(platform.default_clk, dir="-")
        clock, locked = Signal(), Signal()
        pll = _ecp5_pll if platform.family == "ecp5" else _ice40_pll
        pll(m, platform, oscillator, int(factor), clock, locked)
        m.d.comb += ClockSignal().eq(clock)
        m.submodules.reset = ResetSynchronizer(~locked)
        return m


def _ice40_pll(
    m: Module, platform: Platform, pin: io.SingleEndedPort, factor: int, out: Signal, locked: Signal
) -> None:
    # The VCO runs at 2^DIVQ times the output and must lie between 533 and 1066 MHz.
    clock_hz = factor * platform.default_clk_frequency
    shift = next(n for n in range(1, 7) if clock_hz * 2**n >= 533e6)
    # An UltraPlus has its oscillator on the pad that belongs to the PLL.
    if platform.device.startswith("iCE40UP"):
        kind, reference = "SB_PLL40_PAD", {"i_PACKAGEPIN": pin.io}
    else:
        m.submodules.oscillator = oscillator = io.Buffer("i", pin)
        kind, reference = "SB_PLL40_CORE", {"i_REFERENCECLK": oscillator.i}
    m.submodules.pll = Instance(
        kind,
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=0,
        p_DIVF=(factor << shift) - 1,
        p_DIVQ=shift,
        p_FILTER_RANGE=1,  # for a reference below 17 MHz
        i_RESETB=Const(1),
        i_BYPASS=Const(0),
        o_PLLOUTGLOBAL=out,
        o_LOCK=locked,
        **reference,
    )


def _ecp5_pll(
    m: Module, platform: Platform, pin: io.SingleEndedPort, factor: int, out: Signal, locked: Signal
) -> None:
    # The output is the feedback. The VCO is put in the middle of its 400 to 800 MHz.
    divider = round(600e6 / (factor * platform.default_clk_frequency))
    m.submodules.oscillator = oscillator = io.Buffer("i", pin)
    m.submodules.pll = Instance(
        "EHXPLLL",
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_FEEDBK_PATH="CLKOP",
        p_CLKI_DIV=1,
        p_CLKFB_DIV=factor,
        p_CLKOP_ENABLE="ENABLED",
        p_CLKOP_DIV=divider,
        p_CLKOP_CPHASE=divider - 1,
        p_CLKOP_FPHASE=0,
        i_RST=Const(0),
        i_STDBY=Const(0),
        i_CLKI=oscillator.i,
        i_CLKFB=out,
        o_CLKOP=out,
        o_LOCK=locked,
    )
