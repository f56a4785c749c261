"""Between Arrow, numpy and Python, through buffers.

pyarrow's own conversions import pandas, which takes as long as evaluating half a million rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np
import pyarrow as pa

from nrfitcli._types import Array
from nrfitcli.files.cells import parse_number


def from_strings(cells: Sequence[str]) -> pa.Array:
    """Return a column of text."""
    encoded = [cell.encode(errors="backslashreplace") for cell in cells]
    offsets = np.fromiter(accumulate(map(len, encoded), initial=0), np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(cells), buffers)


def text_scalar(text: str) -> pa.Scalar:
    """Return text as Arrow's functions take it."""
    return from_strings([text])[0]


def from_floats(values: Array) -> pa.Array:
    """Return a column of numbers, in which NaN is null."""
    known = np.packbits(~np.isnan(values), bitorder="little")
    buffers = [pa.py_buffer(known), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.float64(), len(values), buffers)


def plain_floats(column: pa.Array) -> Array | None:
    """Return the numbers of a column, if it holds nothing else."""
    try:
        column[:1].cast(pa.float64(), safe=False)  # a failing cast still visits every cell
        numbers = column.cast(pa.float64(), safe=False)
    except pa.ArrowException:
        return None
    if numbers.null_count:
        return None
    return np.frombuffer(numbers.buffers()[1], float, len(numbers), 8 * numbers.offset)


def to_floats(column: pa.Array, decimal_comma: bool = False) -> Array:
    """Return the numbers of a column, with NaN for each cell that is not one."""
    numbers = None if decimal_comma else plain_floats(column)
    if numbers is None:
        return np.array([_lenient(cell, decimal_comma) for cell in column.to_pylist()], float)
    return numbers


def map_cells(column: pa.Array, function: Callable[[str], str]) -> pa.Array:
    """Return `function` of each cell of text, called once for each distinct one."""
    encoded = column.dictionary_encode()
    return from_strings(list(map(function, encoded.dictionary.to_pylist()))).take(encoded.indices)


def text_bytes(column: pa.Array) -> pa.Buffer:
    """Return the cells of a column of text, end to end."""
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset)
    return data[int(ends[0]) : int(ends[-1])]


def _lenient(cell: object, decimal_comma: bool) -> float:
    try:
        return parse_number(str(cell), decimal_comma)
    except ValueError:
        return math.nan
