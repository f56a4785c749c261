"""Giving the columns of a text table their types, for formats that have them.

A column is of numbers only if all its cells are, so the rows wait on disk until the last.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable, Iterator
from enum import IntEnum

import pyarrow as pa
import pyarrow.compute as pc

from nrfitcli.files.cells import MISSING, is_number
from nrfitcli.samples.batches import SampleTable, any_match, from_floats, plain_floats, to_floats
from nrfitcli.samples.stream import Result

# Digits that a double would not give back, as in the names 0007 and 12345678901234567890.
_DIGITS_AS_NAME = r"^[+-]?(0\d+|\d{16,})$"
_DECIMAL = re.compile(
    r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.IGNORECASE | re.ASCII
)


class _Kind(IntEnum):
    """What the cells so far allow a column to be. A later kind holds all the earlier ones."""

    BLANK = 0
    MISSING_WORDS = 1
    INTEGERS = 2
    REALS = 3
    TEXT = 4


def with_types(table: SampleTable, results: Iterable[Result]) -> Iterator[list[pa.Array]]:
    """Yield the columns of each batch: those of the input, then the outputs."""
    if table.typed:
        for result in results:
            yield [*result.batch.cells, *map(from_floats, result.outputs.values())]
        return
    kinds = [_Kind.BLANK] * len(table.columns)
    with tempfile.TemporaryFile() as spool:
        writer = None
        for result in results:
            batch = result.batch
            for position, cells in enumerate(batch.cells):
                if kinds[position] != _Kind.TEXT:
                    kinds[position] = max(kinds[position], _kind(cells, position in batch.numbers))
            columns = [*batch.cells, *map(from_floats, result.outputs.values())]
            part = pa.RecordBatch.from_arrays(columns, list(map(str, range(len(columns)))))
            writer = writer or pa.ipc.new_stream(spool, part.schema)
            writer.write_batch(part)
        spool.seek(0)
        for part in pa.ipc.open_stream(spool):
            yield [*map(_typed, part.columns, kinds), *part.columns[len(kinds) :]]


def _kind(cells: pa.Array, was_read: bool) -> _Kind:
    """A column that `was_read` as numbers may spell them in any way, as Fortran's 1.5D-3."""
    if any_match(cells, _DIGITS_AS_NAME):
        return _Kind.TEXT
    if plain_floats(cells) is not None:
        return _Kind.REALS if any_match(cells, r"[^-+\d]") else _Kind.INTEGERS

    def of(cell: str) -> _Kind:
        if cell.lower() in MISSING - {"nan"}:
            return _Kind.MISSING_WORDS if cell else _Kind.BLANK
        if _DECIMAL.fullmatch(cell):
            return _Kind.INTEGERS if cell.lstrip("+-").isdecimal() else _Kind.REALS
        return _Kind.REALS if was_read and is_number(cell) else _Kind.TEXT

    return max(map(of, cells.unique().to_pylist()))


def _typed(cells: pa.Array, kind: _Kind) -> pa.Array:
    if kind in (_Kind.TEXT, _Kind.MISSING_WORDS):
        blank = pc.invert(pc.binary_length(cells).cast(pa.bool_()))
        return pc.if_else(blank, pa.nulls(len(cells), pa.string()), cells)
    numbers = from_floats(to_floats(cells))
    return numbers.cast(pa.int64()) if kind == _Kind.INTEGERS else numbers
