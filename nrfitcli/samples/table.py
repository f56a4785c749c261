"""A table of samples in any format, read a batch of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa

from nrfitcli._types import Array
from nrfitcli.errors import InputError
from nrfitcli.samples.arrow import to_floats

BATCH_CELLS = 1 << 17
"""About how many cells a reader hands over at once. This is what bounds the memory."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive rows."""

    cells: Sequence[pa.Array]
    """Every column, as the file has it."""
    numbers: Mapping[int, Array]
    """The columns that were asked for, by position. A cell that is no number is NaN."""
    lines: Sequence[int] = ()
    """The line number of each row, if the file is text."""

    def __len__(self) -> int:
        return len(self.cells[0])


@dataclass(frozen=True)
class SampleTable:
    """An open file of samples, to be read once."""

    name: str
    columns: tuple[str, ...]
    batches: Callable[[Collection[int]], Iterator[Batch]]
    """Yields the rows, given the positions of the columns that are wanted as numbers."""
    progress: Callable[[int], tuple[int, int | None]]
    """From the number of rows read so far to the amount done, and the total if it is known."""
    typed: bool = True
    """False if the file is text, so that its numbers are text too."""


def batch_rows(columns: Sequence[str]) -> int:
    """Return how many rows make a batch."""
    return max(BATCH_CELLS // len(columns), 2048)


def typed_table(
    name: str, columns: Sequence[str], length: int, parts: Iterable[Sequence[pa.Array]]
) -> SampleTable:
    """Return the table of a binary file, given its columns in consecutive `parts`."""

    def batches(used: Collection[int]) -> Iterator[Batch]:
        for cells in parts:
            yield Batch(cells, {position: to_floats(cells[position]) for position in used})

    return SampleTable(name, tuple(columns), batches, lambda rows: (rows, length))


@contextmanager
def damage_named(name: str, kind: str) -> Iterator[None]:
    """Turn the many ways in which a library refuses a binary file into one error."""
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, KeyError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"Cannot read {name} as {kind}: it is damaged or cut short ({str(error).strip()})."
        ) from error
