"""The core's register map, for gateware, drivers and documents alike.

Addresses count 32-bit words. An address that is not listed reads 0 and ignores writes.
"""

from collections.abc import Sequence
from dataclasses import fields
from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

from bitrush_hdl.parameters import CoreParameters
from bitrush_model.errors import InputError
from bitrush_model.frames import Frames

ADDRESS_BITS = 22
WORD_BITS = 32
IDENTITY = int.from_bytes(b"brsh")
VERSION = 1
# Added to an address of the shadow design, this gives the same word of the design in use.
ACTIVE = 0x20_0000


class Register(IntEnum):
    IDENTITY = 0x00
    VERSION = 0x01
    ANTENNAS = 0x02
    BLOCK = 0x03
    LANES = 0x04
    DIRECTIONS = 0x05
    GROUPS = 0x06
    MULTIPLIERS = 0x07
    WEIGHT_BITS = 0x08
    LIMIT_BITS = 0x09
    COUNT_BITS = 0x0A
    COMMAND = 0x10
    STATUS = 0x11
    BLOCKS = 0x12
    LOST = 0x13
    FRAME_END_LOW = 0x14
    FRAME_END_HIGH = 0x15


class Command(IntFlag):
    START = 1
    STOP = 2
    COMMIT = 4
    CAPTURE = 8
    CLEAR_OVERRUN = 16


class Status(IntFlag):
    LOADED = 1
    RUNNING = 2
    COMMITTING = 4
    CAPTURING = 8
    OVERRUN = 16
    ALARM = 32
    STALLED = 64
    SLIPPED = 128


class Limit(IntEnum):
    """The entries of the `limits` window. Direction d has its offset at `OFFSETS + d`."""

    LOWER = 0
    UPPER = 1
    CAP = 2
    CEILING = 3
    DIRECTIONS = 4
    OFFSETS = 8


# One sentence for each member of these enumerations, by name.
MEANINGS: dict[type, dict[str, str]] = {
    Register: {
        "IDENTITY": f"Reads 0x{IDENTITY:08X}.",
        "VERSION": f"The version of this map, {VERSION}.",
        "ANTENNAS": "Antennas, each with an I and a Q comparator.",
        "BLOCK": "Snapshots in a block.",
        "LANES": "XNOR/popcount lanes.",
        "DIRECTIONS": "The most directions of a design; 1 if the core cannot scan.",
        "GROUPS": "The most groups of pairs; 0 if each pair has a weight of its own.",
        "MULTIPLIERS": "Weights applied in a cycle.",
        "WEIGHT_BITS": "Width of a weight.",
        "LIMIT_BITS": "Width of a threshold, ceiling or offset.",
        "COUNT_BITS": "Width of an accumulator.",
        "COMMAND": "Write only: each bit that is 1 gives a command.",
        "STATUS": "The status bits.",
        "BLOCKS": "Blocks that have ended since reset, lost ones included, modulo 2^32.",
        "LOST": "Blocks lost since reset, modulo 2^32.",
        "FRAME_END_LOW": "Blocks since reset at the end of the captured frame, bits 0 to 31.",
        "FRAME_END_HIGH": "The same, bits 32 to 47.",
    },
    Command: {
        "START": "Run tests again after STOP. With STOP, restart them.",
        "STOP": "Abandon the test or alarm in progress and run no more. Counting goes on.",
        "COMMIT": "Swap shadow and active design between tests, while a scan is quiet, or stopped.",
        "CAPTURE": "End the frame with the next block, hold its counts and begin another.",
        "CLEAR_OVERRUN": "Clear the OVERRUN flag.",
    },
    Status: {
        "LOADED": "A design was preloaded or committed.",
        "RUNNING": "Tests are running.",
        "COMMITTING": "A COMMIT is waiting. A write to the shadow design withdraws it.",
        "CAPTURING": "A CAPTURE is not finished, so the frame must not be read yet.",
        "OVERRUN": "A block was lost because the core or its reader fell behind.",
        "ALARM": "The level of the alarm output.",
        "STALLED": "The sample clock stands still.",
        "SLIPPED": "The sampler lost snapshots uncounted, so times are wrong until a reset.",
    },
    Limit: {
        "LOWER": "The lower threshold.",
        "UPPER": "The upper threshold.",
        "CAP": "The longest test in blocks, or 0.",
        "CEILING": "The ceiling of a scan, or 0 for a test.",
        "DIRECTIONS": "Directions in use.",
        "OFFSETS": "From here on, what each direction subtracts in a block.",
    },
}


class Window(NamedTuple):
    """An array of words, of which the lowest `bits` bits exist."""

    address: int
    words: int
    bits: int
    meaning: str


def limit_words(parameters: CoreParameters) -> int:
    """Words in an entry of the `limits` window, the least significant first."""
    return -(-parameters.limit_bits // WORD_BITS)


def windows(parameters: CoreParameters) -> dict[str, Window]:
    """`frame`, and the shadow design's `limits`, `weights` and, if the core scans, `terms`."""
    p = parameters
    found = {
        "frame": Window(
            0x4000,
            p.counts,
            p.count_bits,
            "Read only: each comparator's positives, each pair's agreements, and the snapshots.",
        ),
        "limits": Window(
            0x8000,
            (Limit.OFFSETS + p.directions) * limit_words(p),
            WORD_BITS,
            "Thresholds and offsets in two's complement, and the other limits.",
        ),
        "terms": Window(
            0xC000,
            p.pairs,
            3 + max(p.groups - 1, 0).bit_length(),
            "For each pair: bit 0 used, 1 negated, 2 first of its group, and above them its group.",
        ),
        "weights": Window(
            0x10_0000,
            p.weights,
            p.weight_bits,
            f"Two's complement, {p.weights // p.directions} for each direction, "
            f"by {'group' if p.scans else 'pair'}.",
        ),
    }
    if not p.scans:
        del found["terms"]
    return found


def constants(parameters: CoreParameters) -> dict[Register, int]:
    """The registers that describe a core. Their addresses run from 0 without a gap."""
    sizes = {Register[f.name.upper()]: getattr(parameters, f.name) for f in fields(parameters)}
    return {Register.IDENTITY: IDENTITY, Register.VERSION: VERSION} | sizes


def parameters_from(words: Sequence[int]) -> CoreParameters:
    """The core that these words describe, read from `IDENTITY` up to `COUNT_BITS`."""
    if words[Register.IDENTITY] != IDENTITY:
        raise InputError("The device is not a bitrush core")
    if words[Register.VERSION] != VERSION:
        raise InputError(
            f"The core has register map {words[Register.VERSION]}, and this bitrush knows {VERSION}"
        )
    return CoreParameters(*(words[Register[f.name.upper()]] for f in fields(CoreParameters)))


def frame_from(parameters: CoreParameters, end_blocks: int, words: Sequence[int]) -> Frames:
    """The frame in the words of the `frame` window, with `FRAME_END_*` joined as `end_blocks`."""
    counts = np.array([words], np.int64)
    return Frames(
        ends=np.array([end_blocks * parameters.block]),
        lengths=counts[:, -1],
        agreements=counts[:, parameters.comparators : -1],
        positives=counts[:, : parameters.comparators],
    )
