"""Where the user wants a run's results, beside its own events."""

from typing import NamedTuple

from bitrush.support import PathLike


class Outputs(NamedTuple):
    """The keyword arguments that `detect` and `monitor` share. Any of them makes a station."""

    log: PathLike | None = None
    serve: str | int | None = None
    mqtt: str | None = None
    captures: PathLike | None = None

    @property
    def any(self) -> bool:
        return any(value is not None for value in self)
