"""The Georgia Tech table: a plain table with conventions of its own."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import replace

from nrfitcli.catalog.readers import plain
from nrfitcli.catalog.readers.sheet import Sheet
from nrfitcli.catalog.record import GATECH, Reading, Wanted

FORMAT = "gatech"

_NOTE = (
    "the GaTech table gives the final spin without its sign. "
    "`nrfit catalog audit` finds the runs where it should be negative."
)


def recognises(keys: Set[str]) -> bool:
    """Return whether these are the columns of the GaTech table."""
    return {"gtid", "a1z"} <= keys


def read(sheet: Sheet, wanted: Wanted) -> Reading:
    """Return the runs of the GaTech table. Body 1 is the heavier, whether it lists q or 1/q."""
    reading = plain.read_as_written(sheet, wanted)
    records = [
        replace(run, code=GATECH, q=1 / run.q if 0 < run.q < 1 else run.q)
        for run in reading.records
    ]
    return Reading(FORMAT, plain.name_unnamed(records), [_NOTE], reading.renamed)
