"""Run recordings through the generated Verilog of the sampler and the core."""

import re
import struct
import subprocess
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from importlib.resources import files
from typing import IO

import numpy as np

from bitrush_hdl.image import design_writes
from bitrush_hdl.parameters import LANE, CoreParameters
from bitrush_hdl.registers import ADDRESS_BITS, Command, Register
from bitrush_hdl.verdicts import verdict_from, verdict_layout
from bitrush_model.bank import Bank, Verdict
from bitrush_model.errors import InputWarning
from bitrush_model.sampling import Sampling
from bitrush_model.signs import Signs
from bitrush_verification.compilers import SimulationError
from bitrush_verification.receiver import Receiver
from bitrush_verification.simulator import WAVEFORM_NS, PathLike, build, to_verilog

_BATCH = 1 << 15  # samples sent at a time


def run(
    bank: Bank,
    sampling: Sampling,
    chunks: Iterable[Signs],
    *,
    simulator: str = "verilator",
    waveform: PathLike | None = None,
) -> Iterator[Verdict]:
    """The gateware's verdicts on `chunks` of raw samples, as they come, in bounded memory.

    The design is loaded over the bus, so one build serves every design of the same size.
    `waveform` names a VCD file, which shows the first 500,000 clock cycles.
    """
    parameters = _core_for(bank)
    pins = parameters.antennas if sampling.real_if else parameters.comparators
    simulation = build(
        _player(parameters, sampling, pins),
        "player",
        simulator=simulator,
        cocotb=False,
        waveform=waveform is not None,
        fast=True,
    )
    writes = [*design_writes(parameters, bank), (Register.COMMAND, Command.COMMIT)]
    pipe = subprocess.PIPE
    with (
        simulation.scratch(waveform) as folder,
        subprocess.Popen(
            simulation.command,
            cwd=folder,
            stdin=pipe,
            stdout=pipe,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C is for the caller, who then ends the simulator
        ) as process,
        # A thread writes, because the simulator stops reading while its output is not read.
        ThreadPoolExecutor(1) as writer,
    ):
        assert process.stdin and process.stdout
        try:
            for order in _orders(writes, chunks, pins):
                writer.submit(_send, process.stdin, order)
                for payload in _payloads(process.stdout):
                    if isinstance(verdict := verdict_from(parameters, payload), Verdict):
                        yield verdict
        except BaseException:
            process.kill()
            raise
        finally:
            writer.shutdown()
            with suppress(OSError):
                process.stdin.close()
        shown = re.search(rb"^\d+", process.stdout.read(), re.MULTILINE)
    if waveform is not None and shown:
        warnings.warn(
            f"The waveform ends after {int(shown[0])} samples, to keep its size within bounds",
            InputWarning,
            stacklevel=2,
        )


def _core_for(bank: Bank) -> CoreParameters:
    """A size that simulates quickly: a cycle costs little more for being wider."""
    parameters = CoreParameters.for_bank(bank)
    lanes = min(max(bank.block // LANE, 1), 2)
    return replace(parameters, lanes=lanes, multipliers=4 if bank.scans else 1)


def _player(parameters: CoreParameters, sampling: Sampling, pins: int) -> str:
    macros = {
        "ADDRESS_BITS": ADDRESS_BITS,
        "PINS": pins,
        "WAVEFORM_NS": WAVEFORM_NS,
        "SAMPLE_BYTES": -(-pins // 8),
        "VERDICT_BITS": verdict_layout(parameters).size,
    }
    return (
        "".join(f"`define {name} {value}\n" for name, value in macros.items())
        + files(__package__).joinpath("player.v").read_text("utf-8")
        + to_verilog(Receiver(parameters, sampling), "receiver")
    )


def _orders(writes: list[tuple[int, int]], chunks: Iterable[Signs], pins: int) -> Iterator[bytes]:
    """Input for player.v, in pieces that it answers with one "." each."""

    def play(positive: np.ndarray) -> bytes:
        samples = np.packbits(positive.T, axis=1, bitorder="little")
        return struct.pack("<cI", b"S", len(samples)) + samples.tobytes()

    loading = b"".join(struct.pack("<cII", b"W", address, word) for address, word in writes)
    yield loading + play(np.zeros((pins, 0), bool))
    for chunk in chunks:
        if chunk.comparators != pins:
            raise ValueError(f"The sampler has {pins} pins, not {chunk.comparators}")
        for start in range(0, chunk.length, _BATCH):
            yield play(chunk.cut(start, start + _BATCH).unpack())
    # The last snapshot sets off with the next edge of the sample clock.
    yield play(np.zeros((pins, 1), bool))


def _send(pipe: IO[bytes], order: bytes) -> None:
    pipe.write(order)
    pipe.flush()


def _payloads(pipe: IO[bytes]) -> Iterator[int]:
    remarks = b""
    for line in pipe:
        if line.startswith(b"."):
            return
        if line.startswith(b"="):
            yield int(line[1:], 16)
        else:
            remarks += line
    raise SimulationError(f"The simulator ended early.\n{remarks.decode(errors='replace')}")
