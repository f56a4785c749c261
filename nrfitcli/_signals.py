"""How signals end the command line: at once, unless there is something to clean up.

A handler in Python cannot run while native code does, so a job that spins there would outlive
the signal. Handlers are therefore held only inside `cleaning_up`. A program that imports nrfit
as a library calls nothing else here, and keeps its own handlers.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

INTERRUPTED = "Interrupted."

# How a scheduler or a lost terminal ends a job. Not every platform has all of them.
_ENDINGS = ("SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2")

_taken: set[int] = set()


def take_interrupt() -> None:
    """Make Ctrl-C end the process with one word. An exception could be lost inside an import."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _end_at_once)
        _taken.add(signal.SIGINT)


def take_endings() -> None:
    """Let `cleaning_up` handle the signals that end a job, but for any that nohup ignores."""
    numbers = (getattr(signal, name) for name in _ENDINGS if hasattr(signal, name))
    for number in numbers:
        if signal.getsignal(number) == signal.SIG_DFL:
            _taken.add(number)
            if os.getpid() == 1:  # a container's first process ignores what it does not handle
                signal.signal(number, _unwind)


@contextmanager
def cleaning_up() -> Iterator[None]:
    """Turn a signal into an exception, so that the block can remove its files or workers."""
    earlier = {}
    with suppress(ValueError):  # only the main thread may set handlers
        earlier = {number: signal.signal(number, _unwind) for number in _taken}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _unwind(number: int, _: object) -> None:
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    sys.exit(128 + number)


def _end_at_once(number: int, _: object) -> None:
    with suppress(OSError):
        os.write(2, f"{INTERRUPTED}\n".encode())
    os._exit(128 + number)
