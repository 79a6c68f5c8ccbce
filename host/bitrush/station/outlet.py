"""A bounded queue with a thread of its own, so that a slow consumer cannot hold up the watch."""

from collections import deque
from collections.abc import Callable
from threading import Condition, Thread
from typing import Generic, TypeVar

T = TypeVar("T")

# How long a consumer that has stopped may delay the end of a run.
GRACE_S = 2.0
_BATCH = 256


class Outlet(Generic[T]):
    """Hand items to `write`, with the number that were lost since it last succeeded.

    A full queue drops its oldest item, so the latest news always get through. If `write` raises
    `OSError`, its items count as lost, and `on_failure` hears of the first error of each run.
    """

    def __init__(
        self,
        write: Callable[[list[T], int], object],
        size: int,
        on_failure: Callable[[OSError], object] = lambda _: None,
    ) -> None:
        self._write, self._on_failure = write, on_failure
        self._items: deque[T] = deque(maxlen=size)
        self._changed = Condition()
        self.dropped = self._told = 0
        self.failure: OSError | None = None
        self._closed = False
        self._thread = Thread(target=self._run, daemon=True)
        self._thread.start()

    def put(self, item: T) -> None:
        with self._changed:
            self.dropped += len(self._items) == self._items.maxlen
            self._items.append(item)
            self._changed.notify()

    def close(self, patience_s: float | None = GRACE_S) -> None:
        """Wait until all is written, or for that long."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join(patience_s)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._items or self._closed)
                batch = [self._items.popleft() for _ in range(min(len(self._items), _BATCH))]
                dropped = self.dropped
            if not batch:
                return
            try:
                self._write(batch, dropped - self._told)
                self._told, self.failure = dropped, None
            except OSError as error:
                with self._changed:
                    self.dropped += len(batch)
                first, self.failure = self.failure is None, error
                if first:
                    self._on_failure(error)
