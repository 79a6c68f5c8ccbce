"""What goes wrong and right again while a station runs is logged, with every repeat."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

logger = logging.getLogger("bitrush")


class _Forward(logging.Handler):
    def __init__(self, take: Callable[[logging.LogRecord], object]) -> None:
        super().__init__()
        self._take = take

    def emit(self, record: logging.LogRecord) -> None:
        self._take(record)


@contextmanager
def messages_to(take: Callable[[logging.LogRecord], object]) -> Iterator[None]:
    """Hand each of bitrush's messages to `take` as well."""
    handler = _Forward(take)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
