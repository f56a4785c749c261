"""Choosing a reader by what a file holds, never by its name."""

from __future__ import annotations

from nrfitcli.catalog.readers import columns, gatech, plain, rit, sxs
from nrfitcli.catalog.readers.sheet import Sheet, read_sheet
from nrfitcli.catalog.record import Reading, Wanted
from nrfitcli.files.cells import column_key
from nrfitcli.files.containers import unpack_bytes
from nrfitcli.files.text import decode

_READERS = (
    (sxs.recognises, sxs.read),
    (rit.recognises, rit.read),
    (gatech.recognises, gatech.read),
)
_HEADER_KEYS = columns.HEADER_KEYS | sxs.HEADER_KEYS | rit.HEADER_KEYS


def read_content(data: bytes, name: str, wanted: Wanted) -> Reading:
    """Return the runs in the bytes of a file. `name` is for messages."""
    sheet = open_sheet(data, name, wanted)
    read = next((read for recognises, read in _READERS if recognises(sheet.keys)), plain.read)
    return read(sheet, wanted)


def open_sheet(data: bytes, name: str, wanted: Wanted) -> Sheet:
    """Return the entries of a file, whatever its container, encoding and layout."""
    keys = _HEADER_KEYS | set(map(column_key, (*wanted.columns, *wanted.renamed.values())))
    text = decode(unpack_bytes(data, name), name)
    return read_sheet(text, name, lambda column: column_key(column) in keys)
