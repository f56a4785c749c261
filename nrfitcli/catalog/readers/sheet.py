"""The three layouts of a catalog file, as one: JSON, ``key = value`` lines and tables.

Any catalog may come in any of them, so the readers see only entries with named fields.
"""

from __future__ import annotations

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from nrfitcli._text import printable
from nrfitcli.errors import InputError
from nrfitcli.files.cells import column_key, parse_number, quoted, unescape_label
from nrfitcli.files.dialect import Dialect, sniff
from nrfitcli.files.json_input import parse_json
from nrfitcli.files.limits import HEAD_BYTES, MAX_RUNS
from nrfitcli.files.rows import read_rows

Vector = tuple[float, float, float]

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_ASSIGNMENT = re.compile(r"^[ \t]*([A-Za-z][\w-]{0,99})[ \t]*=(.*)$", re.MULTILINE)
_LATE_JSON = re.compile(r'\s*+((?://|#|```).*+)\s*+(\{\s*+"|\[\s*+\{)')
_AXES = "xyz"
_OTHER_WAYS = {
    "q": ", or the masses with --column m1=NAME --column m2=NAME",
    **{
        f"chi{i}": " if it is the component along the orbital angular momentum; "
        f"for a magnitude, pass --column a{i}=NAME --column tilt{i}=NAME"
        for i in "12"
    },
}


@dataclass(frozen=True, slots=True)
class Entry:
    """One run as its file states it. Fields are named by `column_key`."""

    fields: Mapping[str, Any]
    place: str = ""
    label: str = ""
    """The key of the run in a JSON object of runs."""
    decimal_comma: bool = False

    def text(self, key: str | None) -> str:
        """Return a field as one line of printable text, which is empty if it is absent."""
        value = None if key is None else self.fields.get(key)
        return "" if value is None else clean_label(str(value))

    def parse(self, value: Any) -> float:
        """Return a value as a number, or NaN if it is missing. Else raise `ValueError`."""
        if isinstance(value, float):
            return value
        return math.nan if value is None else parse_number(str(value), self.decimal_comma)

    def number(self, key: str) -> float:
        """Return a field as a number, or NaN if it is not one.

        A suffix ``x``, ``y``, ``z`` or ``mag`` picks that from a vector.
        """
        if key in self.fields:
            return self._lenient(self.fields[key])
        if key.endswith("mag"):
            return math.hypot(*self.vector(key.removesuffix("mag")))
        if key[:-1] in self.fields and key.endswith(tuple(_AXES)):
            return self.vector(key[:-1])[_AXES.index(key[-1])]
        return math.nan

    def has_vector(self, key: str) -> bool:
        """Return whether a vector is given, whole or by components."""
        return key in self.fields or key + "z" in self.fields

    def vector(self, key: str) -> Vector:
        """Return a vector from its components, a list, or the text of a list."""
        parts = [self.fields.get(key + axis) for axis in _AXES]
        if math.isnan(self._lenient(parts[2])) and key in self.fields:
            whole = self.fields[key]
            if isinstance(whole, str):
                whole = re.findall(r"[^\s,;()\[\]]+", re.sub(r"np\.float64|array", "", whole))
            parts = whole if isinstance(whole, list) and len(whole) == 3 else [None] * 3
        x, y, z = map(self._lenient, parts)
        return x, y, z

    def _lenient(self, value: Any) -> float:
        try:
            return self.parse(value)
        except ValueError:
            return math.nan


@dataclass(frozen=True)
class Sheet:
    """The entries of one file, to be read once."""

    name: str
    columns: tuple[str, ...]
    """The names of the fields as the file spells them."""
    entries: Iterable[Entry]

    @property
    def keys(self) -> frozenset[str]:
        """The `column_key` of each field that any entry has."""
        return frozenset(map(column_key, self.columns))

    def lacks(self, what: str, ours: str, alternative: str = "") -> InputError:
        """Return the error for a missing column, which ``--column`` knows as `ours`."""
        columns = [quoted(column, 24) for column in self.columns if column]
        listed = ", ".join(columns[:15]) + (", ..." if len(columns) > 15 else "")
        return InputError(
            f"{self.name} has no column {what}. Its columns are {listed}. "
            f"Name it with --column {ours}=NAME{_OTHER_WAYS.get(ours, alternative)}."
        )


def read_sheet(text: str, name: str, is_column: Callable[[str], bool]) -> Sheet:
    """Return the entries of a file in any layout. `is_column` helps to find a table's header."""
    if _JSON_START.match(text):
        return _from_json(parse_json(text, name, allow_nan=True), name)
    head = text[:HEAD_BYTES]
    if stray := _LATE_JSON.match(head):
        raise InputError(f"{name} has {quoted(stray[1])} before its JSON. Remove that line.")
    assignments = _ASSIGNMENT.findall(head)
    lines = sum(1 for line in head.split("\n") if line.strip()[:1] not in ("", "#"))
    if len(assignments) > max(3, lines / 2):
        return _from_assignments(_ASSIGNMENT.findall(text), name)
    dialect = sniff(head, name, is_column)
    if text.count("\n") > MAX_RUNS + dialect.header_line:
        raise _too_many(name)
    return Sheet(name, dialect.columns, _table_entries(text, dialect, name))


def clean_label(text: str) -> str:
    """Return a name on one line, with any control character spelled out."""
    return printable(" ".join(unescape_label(text).split()))


def _table_entries(text: str, dialect: Dialect, name: str) -> Iterator[Entry]:
    keys = [column_key(column) for column in dialect.columns]
    number = 0
    for number, cells in read_rows(io.StringIO(text), dialect, name):
        fields = dict(zip(keys, cells, strict=True))
        yield Entry(fields, f"line {number}", decimal_comma=dialect.decimal_comma)
    if not number:
        raise InputError(f"{name} has a header, but no rows.")


def _too_many(name: str) -> InputError:
    return InputError(f"{name} is longer than the limit of {MAX_RUNS:,} runs. Split it.")


def _from_assignments(assignments: list[tuple[str, str]], name: str) -> Sheet:
    fields: dict[str, str] = {}
    for key, stated in assignments:
        value = stated.partition("#")[0].strip().strip("\"'")
        if fields.setdefault(column_key(key), value) != value and _is_physical(key):
            raise InputError(f"{name} gives {key} twice. Keep one run in each metadata file.")
    return Sheet(name, tuple(dict(assignments)), [Entry(fields)])


def _is_physical(key: str) -> bool:
    return column_key(key).startswith(("reference", "relaxed", "remnant", "final"))


def _from_json(document: Any, name: str) -> Sheet:
    if isinstance(document, dict) and document.get("format") == "nrfit":
        raise InputError(f"{name} is a fit file, not a catalog. Give the file of runs to -c.")
    if isinstance(document, dict) and isinstance(document.get("simulations"), dict | list):
        document = document["simulations"]
    if len(document) > MAX_RUNS:
        raise _too_many(name)
    if isinstance(document, list):
        runs = [("", f"entry {number}", run) for number, run in enumerate(document, start=1)]
    elif 2 * sum(isinstance(value, dict) for value in document.values()) >= len(document):
        runs = [(clean_label(label), "", run) for label, run in document.items()]
    else:
        runs = [("", "", document)]
    if not runs:
        raise InputError(f"{name} holds no runs.")
    for label, place, run in runs:
        if not isinstance(run, dict):
            raise InputError(f"{name}, {place or label}: a run must be a JSON object of fields.")
    columns = tuple({key: None for _, _, run in runs for key in run})
    entries = (
        Entry({column_key(key): value for key, value in run.items()}, place, label)
        for label, place, run in runs
    )
    return Sheet(name, columns, entries)
