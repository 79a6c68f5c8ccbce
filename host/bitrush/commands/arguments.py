"""Argument types that several commands share."""

import argparse
from collections.abc import Callable
from typing import TypeVar

from bitrush_model.errors import InputError

T = TypeVar("T")


def typed(parse: Callable[[str], T]) -> Callable[[str], T]:
    """An argparse type that keeps the message of `parse`, which argparse would replace."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert
