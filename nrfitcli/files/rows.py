"""The rows of a delimited table, one at a time, each with its line number."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator
from itertools import islice

from nrfitcli._text import counted
from nrfitcli.errors import InputError
from nrfitcli.files.dialect import SPACES, Dialect, header_cells, is_filler, split_line


def read_rows(lines: Iterable[str], dialect: Dialect, name: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and stripped cells of each row, given all the lines of a table.

    Comments, ruled lines, blank rows and repeats of the header are skipped. A row with too
    few or too many cells is an error, since its values may be in the wrong columns.
    """
    numbered = enumerate(lines, start=1)
    width = len(dialect.columns)
    named = max(index for index, column in enumerate(dialect.columns, start=1) if column)
    last_name = dialect.columns[named - 1]
    for number, line in islice(numbered, dialect.header_line, None):
        if is_filler(line):
            continue
        if '"' in line and dialect.delimiter != SPACES:
            cells = _quoted_row(line, numbered, dialect.delimiter, f"{name}, line {number}")
        else:
            cells = split_line(line, dialect.delimiter)
        if last_name in cells and header_cells(line, dialect.delimiter) == dialect.columns:
            continue
        if len(cells) != width:
            surplus = "".join(cells[width:])
            if len(cells) < named or surplus[:1] not in ("", "#"):
                raise _ragged(f"{name}, line {number}", len(cells), dialect)
            cells = (cells + [""] * width)[:width]
        yield number, cells


def _quoted_row(
    line: str, rest: Iterator[tuple[int, str]], delimiter: str, place: str
) -> list[str]:
    """Return a row whose quoted cells may run on into the next lines."""

    def lines() -> Iterator[str]:
        yield line
        for _, following in rest:
            yield following
        raise csv.Error("the file ends inside quotes")

    try:
        cells = next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{place}: a quotation mark is never closed. Close it.") from error
    return [cell.strip() for cell in cells]


def _ragged(place: str, count: int, dialect: Dialect) -> InputError:
    if count < len(dialect.columns):
        advice = "Write nan for a missing value, or put # before a line that is not a row."
    elif dialect.delimiter == ",":
        advice = "Quote any cell that holds a comma, such as a number with a decimal comma."
    else:
        advice = "Name every column, and quote any cell that holds the delimiter."
    return InputError(
        f"{place} has {counted(count, 'cell')}, but the header on line "
        f"{dialect.header_line} has {len(dialect.columns)}. {advice}"
    )
