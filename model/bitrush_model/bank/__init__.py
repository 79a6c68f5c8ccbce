"""The integer detector that the gateware also runs, bit for bit."""

from bitrush_model.bank.bank import (
    BLOCKS,
    LENGTH_BITS,
    MAX_ANTENNAS,
    MAX_DIRECTIONS,
    MAX_STATISTIC_BITS,
    MAX_WEIGHT_BITS,
    MIN_ANTENNAS,
    Bank,
    Outcome,
    Verdict,
    signed_bits,
)
