"""Parquet files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import BinaryIO

import pyarrow as pa

from nrfitcli.files.limits import MEBIBYTE
from nrfitcli.samples.table import SampleTable, batch_rows, damage_named, typed_table


def read_parquet(stream: BinaryIO, name: str) -> SampleTable:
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
