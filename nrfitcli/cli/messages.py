"""Errors, warnings and notices, on standard error."""

from __future__ import annotations

import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from nrfitcli._text import printable
from nrfitcli.errors import LOGGER, NrfitWarning


def say(message: str) -> None:
    """Print a message. It may quote a user's file, so control characters are spelled out."""
    try:
        print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)
    except OSError:  # a full or closed log is no reason to lose the result
        abandon(sys.stderr)


def abandon(stream: TextIO) -> None:
    """Send what is left for a broken stream nowhere, so that it does not fail again at exit."""
    with suppress(io.UnsupportedOperation):  # one in memory cannot break
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Print each of the library's notices and warnings, once."""
    said: set[str] = set()

    def say_once(message: str) -> None:
        if message not in said:
            said.add(message)
            say(message)

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say_once(f"Note: {record.getMessage()}")

    handler, level = Handler(), LOGGER.level
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", NrfitWarning)
            warnings.showwarning = lambda message, *_, **__: say_once(f"Warning: {message}")
            yield
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)
