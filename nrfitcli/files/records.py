"""Tables that fit in memory, as CSV that reads back to the last digit."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

from nrfitcli.files.cells import escape_label


def rows_csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Return the table. None and NaN are blank, and text is safe in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_spelled, header))
    writer.writerows(map(_spelled, row) for row in rows)
    return text.getvalue()


def records_csv(records: Sequence[Mapping[str, object]]) -> str:
    """Return the table of records that all have the same keys."""
    return rows_csv(records[0], (record.values() for record in records))


def _spelled(cell: object) -> str:
    if isinstance(cell, str):
        return escape_label(cell)
    return "" if cell is None or cell != cell else str(cell).lower()
