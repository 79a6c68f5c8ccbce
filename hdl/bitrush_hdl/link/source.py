"""A built-in signal that shows both decisions on a bare board."""

from typing import NamedTuple

import numpy as np
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from bitrush_model.bank import Bank
from bitrush_model.bank.adaptation import power_shift, unit_power

# Primitive trinomials x^n + x^k + 1, as (n, k).
_TRINOMIALS = ((31, 13), (63, 31), (127, 63), (153, 8))
SPACING_BITS = 12
# For the counts alone, when there is no bank to fit the tone to.
_BLIND_SPACING = 16


class Tone(NamedTuple):
    """Every `spacing`-th snapshot is `pattern` or its complement, and the others are noise."""

    pattern: int
    spacing: int


def tone_for(bank: Bank | None) -> Tone:
    """The faintest tone that drives a bank's middle direction up as fast as noise drives it down.

    A strong one would end a test in every block, which no UART can report.
    """
    if bank is None:
        return Tone(0, _BLIND_SPACING)
    offset = int(bank.offsets[bank.directions // 2])
    if bank.adaptation:
        offset = bank.adaptation.settled_offset
        if bank.steers:
            # One snapshot in which all antennas agree has a level of S - 1.
            power = (bank.antennas - 1) * unit_power(bank.antennas, bank.block, steers=True)
            return Tone(0, int(np.clip(power / (3 * max(offset, 1)), 1, 2**SPACING_BITS - 1)))
        offset <<= power_shift(bank.antennas, bank.block, steers=False) + 1
    direction, size = bank.directions // 2, 2 * bank.antennas
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size, 1)] = bank.weights[direction]
    signs = np.where(np.linalg.eigh(matrix + matrix.T).eigenvectors[:, -1] < 0, -1, 1)
    # One snapshot of the pattern adds this, and noise takes the offset away in each block.
    gain = signs @ matrix @ signs
    spacing = gain * bank.block / (2 * max(offset, 1))
    pattern = sum(1 << index for index in np.flatnonzero(signs == signs[0]).tolist())
    return Tone(pattern, int(np.clip(spacing, 1, 2**SPACING_BITS - 1)))


class BuiltInSource(wiring.Component):
    """While `enable` is set, make a snapshot every `period` cycles.

    They are noise for 2^`phase_bits` snapshots, then as long again noise with the tone, and so on.

    Ports:
        enable: In.
        pattern, spacing: In. Those of a `Tone`.
        snapshots: Out.
    """

    def __init__(self, comparators: int, period: int, phase_bits: int) -> None:
        self._period, self._phase_bits = period, phase_bits
        super().__init__(
            {
                "enable": In(1),
                "pattern": In(comparators),
                "spacing": In(SPACING_BITS),
                "snapshots": Out(stream.Signature(comparators, always_ready=True)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        comparators = len(self.pattern)
        length, tap = next(pair for pair in _TRINOMIALS if pair[0] >= comparators)
        # Any start but zero will do. A dense one spares the first snapshots a bias.
        state = Signal(length, init=5 ** (2 * length) % 2**length)
        bits = list(state)
        for index in range(comparators):
            bits.append(bits[index] ^ bits[index + tap])

        timer = Signal(range(self._period))
        phase = Signal(self._phase_bits + 1)
        gap = Signal(SPACING_BITS)
        tone = Signal()
        valid = self.snapshots.valid
        m.d.sync += [valid.eq(self.enable & (timer == 0)), timer.eq(timer - 1)]
        with m.If(timer == 0):
            m.d.sync += timer.eq(self._period - 1)
        with m.If(valid):
            m.d.sync += [state.eq(Cat(bits[comparators:])), phase.eq(phase + 1)]
            m.d.sync += [gap.eq(Mux(gap[1:] == 0, self.spacing, gap - 1))]
            m.d.sync += tone.eq((gap[1:] == 0) & phase[-1])
        with m.If(~self.enable):
            m.d.sync += [phase.eq(0), tone.eq(0)]
        flipped = self.pattern ^ state[0].replicate(comparators)
        m.d.comb += self.snapshots.payload.eq(Mux(tone, flipped, state[:comparators]))
        return m
