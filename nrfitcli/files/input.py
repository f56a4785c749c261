"""Opening a file or standard input, with errors that say what to do."""

from __future__ import annotations

import io
import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from nrfitcli.errors import InputError
from nrfitcli.files.limits import HEAD_BYTES, MAX_FILE_BYTES, MEBIBYTE
from nrfitcli.files.output import STANDARD_STREAM


def input_name(source: str | os.PathLike[str]) -> str:
    """Return what messages call a path or ``-``."""
    name = os.fspath(source)
    return "standard input" if name == STANDARD_STREAM else name


@contextmanager
def open_input(source: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary stream of a file, or of standard input for ``-``."""
    name = os.fspath(source)
    if name == STANDARD_STREAM:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Give a file name instead of -.")
        yield sys.stdin.buffer
        return
    try:
        stream = open(name, "rb")  # noqa: SIM115 - the caller's own errors must pass unchanged
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from error
    except ValueError as error:
        raise InputError(f"Cannot read {name!r}: it is not a valid file name.") from error
    with stream:
        yield stream


def read_bytes(source: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    """Return all of a file or of standard input, or refuse it if it exceeds `limit` bytes."""
    with open_input(source) as stream:
        if _size_on_disk(stream) > limit:
            raise too_large(input_name(source), limit)
        return read_all(stream, input_name(source), limit)


def read_all(stream: BinaryIO, name: str, limit: int) -> bytes:
    """Return the rest of a stream, giving up as soon as it exceeds `limit` bytes."""
    gathered = io.BytesIO()
    while block := stream.read(MEBIBYTE):
        gathered.write(block)
        if gathered.tell() > limit:
            raise too_large(name, limit)
    return gathered.getvalue()


def too_large(name: str, limit: int) -> InputError:
    """Return the error for input past a limit on size."""
    return InputError(
        f"{name} is larger than the limit of {limit / MEBIBYTE:g} MiB. "
        "Check that it is the right file, or split it."
    )


def peek(stream: BinaryIO, size: int = HEAD_BYTES) -> tuple[bytes, BinaryIO]:
    """Return the next `size` bytes, and a stream that still starts with them. Works on pipes."""
    head = stream.read(size)
    if stream.seekable():
        stream.seek(-len(head), os.SEEK_CUR)
        return head, stream
    replay = io.BytesIO(head)
    return head, stream_from(lambda count: replay.read(count) or stream.read(count))


def stream_from(read: Callable[[int], bytes]) -> BinaryIO:
    """Return a buffered stream whose bytes come from calls of `read`."""
    return io.BufferedReader(_Reader(read), MEBIBYTE)


class _Reader(io.RawIOBase):
    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._read(len(buffer))
        memoryview(buffer).cast("B")[: len(block)] = block
        return len(block)


def _size_on_disk(stream: BinaryIO) -> int:
    try:
        status = os.fstat(stream.fileno())
    except OSError:
        return 0
    return status.st_size if stat.S_ISREG(status.st_mode) else 0
