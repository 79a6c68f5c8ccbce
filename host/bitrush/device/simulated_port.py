"""A port to a simulated board that has samples on its comparator pins."""

from collections.abc import Iterable

import numpy as np

from bitrush_model.bits import Signs
from bitrush_verification.board import SimulatedBoard


class SimulatedPort:
    """Play the samples during `wait`, and hold the sample clock while the host talks."""

    def __init__(self, name: str, board: SimulatedBoard, chunks: Iterable[Signs]) -> None:
        self.name, self.board = name, board
        self._chunks = iter(chunks)
        self._chunk = Signs.pack(np.zeros((board.parameters.pins, 0), bool))
        self._taken = self._played = self._elapsed = 0
        self._ended = False

    def write(self, octets: bytes) -> None:
        self.board.send(octets)

    def read(self) -> bytes:
        return self.board.listen()

    def wait(self, seconds: float) -> None:
        if not self._played:
            self.board.queue_edges()
        self._elapsed += round(seconds * self.board.parameters.sample_rate_hz)
        # A snapshot sets off with the edge after its last sample, so the pins run one ahead.
        while not self._ended and (wanted := self._elapsed + 1 - self._played):
            self._queue(wanted)
        self.board.play()

    def _queue(self, most: int) -> None:
        if self._taken < self._chunk.length:
            signs = self._chunk.cut(self._taken, self._taken + most)
            self.board.queue_samples(signs)
            self._taken += signs.length
            self._played += signs.length
        elif (chunk := next(self._chunks, None)) is not None:
            self._chunk, self._taken = chunk, 0
        else:
            self.board.queue_edges(1)
            self._ended = True

    def now_s(self) -> float:
        return self._elapsed / self.board.parameters.sample_rate_hz

    def samples_in_all(self) -> int | None:
        return self._played if self._ended else None

    def close(self) -> None:
        self.board.close()
