"""Opening a file of samples. Its content decides the format, never its suffix."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import pyarrow as pa

from nrfitcli._cores import available_cores
from nrfitcli.errors import InputError
from nrfitcli.files.containers import unpack
from nrfitcli.files.input import MEBIBYTE, input_name, open_input, peek, text_stream
from nrfitcli.samples.batches import SampleTable, batch_rows, damage_named, typed_table
from nrfitcli.samples.hdf5 import open_hdf5
from nrfitcli.samples.text_blocks import read_text

_HDF5, _PARQUET = b"\x89HDF", b"PAR1"


@contextmanager
def open_samples(source: str, label: str | None) -> Iterator[SampleTable]:
    """Yield the table in a file or ``-``."""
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
            yield _read_parquet(stream, name)
        else:
            text = stack.enter_context(text_stream(stream, name))
            yield read_text(text, name, progress)


def _position_in(raw: BinaryIO) -> Callable[[int], tuple[int, int | None]]:
    if not raw.seekable():
        return lambda rows: (rows, None)
    start, size = raw.tell(), raw.seek(0, os.SEEK_END)
    raw.seek(start)
    return lambda rows: (raw.tell(), size)


def _read_parquet(stream: BinaryIO, name: str) -> SampleTable:
    """Return the table in a seekable stream."""
    from pyarrow.parquet import ParquetFile

    with damage_named(name, "Parquet"):
        # Without a buffer, pyarrow holds a whole row group, which may be the whole file.
        file = ParquetFile(stream, buffer_size=MEBIBYTE // 8, pre_buffer=False)
        columns = file.schema_arrow.names

    def parts() -> Iterator[Sequence[pa.Array]]:
        with damage_named(name, "Parquet"):
            for part in file.iter_batches(batch_rows(columns), use_threads=False):
                part.validate(full=True)
                yield part.columns

    return typed_table(name, columns, file.metadata.num_rows, parts())
