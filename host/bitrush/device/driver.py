"""A board in terms of designs, verdicts and counts."""

from dataclasses import dataclass

from bitrush.device.link import Link
from bitrush.device.port import Port
from bitrush_hdl import registers
from bitrush_hdl.image import design_image
from bitrush_hdl.link.protocol import (
    CURSOR_BITS,
    INCIDENTS,
    POLLED,
    LinkRegister,
    record_words,
)
from bitrush_hdl.link.source import Tone
from bitrush_hdl.registers import ACTIVE, WORD_BITS, Command, Register, Status
from bitrush_hdl.verdicts import Started, verdict_from, verdict_layout
from bitrush_model.bank import Bank, Verdict
from bitrush_model.bits import Frames, Sampling
from bitrush_model.errors import InputError

# More than the longest block can last.
_COMMIT_POLLS = 10_000


@dataclass(frozen=True)
class PollReply:
    """The answer to a poll. Its counters run from the start of the session, and wrap."""

    raised: int  # verdicts, as counted before `verdicts` were read
    stalls: int
    source_starts: int
    source_on: bool
    status: Status
    blocks: int
    lost_blocks: int
    verdicts: list[tuple[int, Verdict | Started]]  # each with its sequence number
    drained: bool  # whether these were all that the board had


def _joined(words: list[int]) -> int:
    return sum(word << WORD_BITS * place for place, word in enumerate(words))


class Device:
    """Identify the board on a port, which leaves it undisturbed until `restart`."""

    def __init__(self, port: Port) -> None:
        self._link = link = Link(port)
        self.core = registers.parameters_from(link.read(Register.IDENTITY, Register.STEERS + 1))
        real_if, decimation, self.sample_rate_hz, queue_words = link.read(LinkRegister.REAL_IF, 4)
        self.sampling = Sampling(bool(real_if), decimation)
        self._verdict_bits = verdict_layout(self.core).size
        self._record = record_words(self._verdict_bits)
        self.queue_length = queue_words // self._record
        self._windows = registers.windows(self.core)
        self._cursor = 0

    def restart(self) -> None:
        """Take the board over, and have it start from sample 0 with the design in use."""
        self._link.open()
        self._cursor = 0

    def load(self, bank: Bank, *, at_once: bool = False) -> None:
        """Send a design, read it back, and only then let it replace the one in use.

        That happens between tests, unless `at_once` abandons the test in progress.
        """
        image = design_image(self.core, bank)
        for name, words in image.items():
            self._link.write(self._windows[name].address, words)
        if self._read_design(0) != image:
            raise InputError("The design did not read back from the board as it was written")
        self.command(Command.COMMIT | (Command.STOP | Command.START if at_once else 0))
        # Even then the core finishes its block first, and a restart would withdraw the commit.
        if at_once and all(Status.COMMITTING in self.status() for _ in range(_COMMIT_POLLS)):
            raise InputError("The board does not take on the design")

    def runs(self, bank: Bank) -> bool:
        """Whether the design in use reads back as `bank`."""
        return self._read_design(ACTIVE) == design_image(self.core, bank)

    def _read_design(self, copy: int) -> dict[str, list[int]]:
        return {
            name: self._link.read(window.address + copy, window.words)
            for name, window in self._windows.items()
            if name != "frame"
        }

    def status(self) -> Status:
        return Status(self._link.read(Register.STATUS, 1)[0])

    def command(self, command: Command) -> None:
        self._link.write(Register.COMMAND, [command])

    def set_source(self, tone: Tone, on: bool) -> None:
        """Give the built-in source its tone, and switch it. The board's button overrides off."""
        places = range(0, self.core.comparators, WORD_BITS)
        pattern = [(tone.pattern >> low) % 2**WORD_BITS for low in places]
        self._link.write(LinkRegister.SOURCE, [on, tone.spacing, *pattern])

    def poll(self, verdicts: bool = True) -> PollReply:
        """The board's state and its next verdicts. It frees those of the poll before."""
        most = max(self._link.words // self._record, 1) * self._record if verdicts else 0
        reply = self._link.poll(self._cursor, most)
        words = reply[len(POLLED) :]
        if len(reply) < len(POLLED) or len(words) % self._record:
            raise InputError(f"The board answered a poll with {len(reply)} words, which is wrong")
        self._cursor = (self._cursor + len(words)) % 2**CURSOR_BITS
        records = (words[at : at + self._record] for at in range(0, len(words), self._record))
        polled = dict(zip(POLLED, reply, strict=False))
        incidents = INCIDENTS.from_bits(polled[LinkRegister.INCIDENTS] % 2**INCIDENTS.size)
        return PollReply(
            polled[LinkRegister.RAISED],
            incidents["stalls"],
            incidents["source_starts"],
            bool(incidents["source_on"]),
            Status(polled[Register.STATUS]),
            polled[Register.BLOCKS],
            polled[Register.LOST],
            [
                (number, verdict_from(self.core, _joined(rest) % 2**self._verdict_bits))
                for number, *rest in records
            ],
            drained=not verdicts or len(words) < most,
        )

    def frame(self) -> Frames | None:
        """The counts of the last `CAPTURE`, or None while that waits for its block."""
        if Status.CAPTURING in self.status():
            return None
        window = self._windows["frame"]
        end = _joined(self._link.read(Register.FRAME_END_LOW, 2))
        return registers.frame_from(self.core, end, self._link.read(window.address, window.words))
