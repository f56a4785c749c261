"""Opening a file of samples. Its content decides the format, never its suffix."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import pyarrow as pa

from nrfitcli._cores import available_cores
from nrfitcli.errors import InputError
from nrfitcli.files.containers import unpack
from nrfitcli.files.input import input_name, open_input, peek
from nrfitcli.files.text import text_stream
from nrfitcli.samples.readers.hdf5 import open_hdf5
from nrfitcli.samples.readers.parquet import read_parquet
from nrfitcli.samples.readers.text import read_text
from nrfitcli.samples.table import SampleTable

_HDF5, _PARQUET = b"\x89HDF", b"PAR1"


@contextmanager
def open_samples(
    source: str, label: str | None, is_column: Callable[[str], bool]
) -> Iterator[SampleTable]:
    """Yield the table in a file or ``-``. `is_column` helps to find the header of text."""
    pa.set_cpu_count(available_cores())
    pa.set_io_thread_count(available_cores())
    name = input_name(source)
    with ExitStack() as stack:
        raw = stack.enter_context(open_input(source))
        progress = _position_in(raw)
        magic, stream = peek(unpack(raw, name), len(_HDF5))
        if label is not None and magic != _HDF5:
            raise InputError(f"{name} is not an HDF5 file, so it has no labels. Leave out --label.")
        if magic in (_HDF5, _PARQUET) and not stream.seekable():
            spooled = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, spooled)
            stream = spooled
        if magic == _HDF5:
            yield stack.enter_context(open_hdf5(stream, name, label))
        elif magic == _PARQUET:
            yield read_parquet(stream, name)
        else:
            text = stack.enter_context(text_stream(stream, name))
            yield read_text(text, name, is_column, progress)


def _position_in(raw: BinaryIO) -> Callable[[int], tuple[int, int | None]]:
    if not raw.seekable():
        return lambda rows: (rows, None)
    start, size = raw.tell(), raw.seek(0, os.SEEK_END)
    raw.seek(start)
    return lambda rows: (raw.tell(), size)
