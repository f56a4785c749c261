"""A few flat records as CSV. Long tables go through `samples.writers`."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence

from nrfitcli.files.cells import escape_label
from nrfitcli.samples.outputs import Cell


def records_csv(records: Sequence[Mapping[str, Cell]]) -> str:
    """Return a header, and a row for each record with its numbers at full precision."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(records[0])
    writer.writerows(map(_spelled, record.values()) for record in records)
    return text.getvalue()


def _spelled(cell: Cell) -> str:
    return escape_label(cell) if isinstance(cell, str) else repr(cell).lower()
