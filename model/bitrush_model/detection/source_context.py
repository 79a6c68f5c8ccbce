"""What describing sources needs beside the counts. The host fills it in, and may keep it up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

from numpy.typing import NDArray

from bitrush_model.bits.recent import Capture, RecentSigns
from bitrush_model.events import SourceStart
from bitrush_model.scenario.direction_finder import Bearing
from bitrush_model.sources.emitters import Emitters

if TYPE_CHECKING:
    from bitrush_model.sources.kinds import Beam


class Spoofer(NamedTuple):
    response: NDArray
    snr_db: float


class Heard(NamedTuple):
    """A source as it is told, with the signs around its onset and their beam, if there are any."""

    event: SourceStart
    capture: Capture | None
    beam: "Beam | None"


class SkyListener(Protocol):
    """Something that searches the signs for satellites now and then. Times are in snapshots."""

    def is_due(self, now: int) -> bool: ...

    def take(self, capture: Capture) -> None: ...

    def restart(self) -> None: ...


@dataclass
class SourceContext:
    carrier_hz: float = 0.0  # where the carrier lies in the snapshots
    bearing: Callable[[NDArray], Bearing] | None = None  # of a response, if the array is known
    signs: RecentSigns = field(default_factory=RecentSigns)
    # For a board: how long a capture may take to come, and whether one is being waited for.
    patience_s: float = 0.0
    wanted: bool = False
    sky: SkyListener | None = None
    spoofer: Spoofer | None = None  # that a search of the sky has found
    emitters: Emitters = field(default_factory=Emitters)
    listeners: list[Callable[[Heard], None]] = field(default_factory=list)

    def wants(self, now: int) -> bool:
        return self.wanted or bool(self.sky and self.sky.is_due(now))

    def add(self, capture: Capture) -> None:
        self.signs.add(capture)
        if self.sky:
            self.sky.take(capture)

    def restart(self) -> None:
        """Snapshots count from 0 again, and the channels may have new phases."""
        self.signs, self.wanted = RecentSigns(), False
        if self.sky:
            self.sky.restart()
