"""Plain tables, with a row per run. The paper's own table of runs is one."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from nrfitcli.catalog.readers import physical
from nrfitcli.catalog.readers.columns import Columns, find_columns
from nrfitcli.catalog.readers.masses import (
    Units,
    cross_check,
    impossible_final_mass,
    is_redundant,
    unit_notes,
)
from nrfitcli.catalog.readers.sheet import Entry, Sheet
from nrfitcli.catalog.readers.spins import MAX_TILT
from nrfitcli.catalog.record import IMPOSSIBLE, KNOWN_CODES, Reading, Record, Wanted
from nrfitcli.errors import InputError
from nrfitcli.files.cells import is_number, quoted
from nrfitcli.physics.binary import EQUAL_MASS_ETA, mass_ratio

FORMAT = "table"

_NOT_NUMBERS = ("id", "code", "eccentricity", "deprecated")
_CODES = {code.lower(): code for code in KNOWN_CODES}
_ETA_ROUNDING = 1e-6
_ALIAS_KEY = "gttag"
_POLAR_NAMES = [(f"a{i}", f"tilt{i}", f"cos_tilt{i}", f"chi{i}", f"chi{i}_perp") for i in "12"]
_POLAR_RANGES = {
    name + body: limits
    for name, limits in {
        "a": (0.0, math.inf, "cannot be the magnitude of a spin, which a tilt goes with."),
        "tilt": (0.0, MAX_TILT, "cannot be a tilt. Give it in radians, from 0 to π."),
        "cos_tilt": (-1.0, 1.0, "cannot be the cosine of a tilt."),
    }.items()
    for body in "12"
}


def read(sheet: Sheet, wanted: Wanted) -> Reading:
    """Return the runs of a plain table."""
    reading = read_as_written(sheet, wanted)
    return replace(reading, records=name_unnamed(list(reading.records)))


def read_as_written(sheet: Sheet, wanted: Wanted) -> Reading:
    """Return the runs of a plain table, with an empty id where it gives none."""
    columns = find_columns(sheet, wanted)
    by_masses = {"m1", "m2"} <= set(columns.keys) and not {"q", "eta"} & set(columns.renamed)
    mass_columns = ("m1", "m2") if by_masses else ("q",) if "q" in columns.keys else ("eta",)
    optional = _optional_columns(columns, wanted)
    rows: Iterable[tuple[Entry, dict[str, float]]]
    rows = ((entry, _numbers(entry, columns, optional, sheet.name)) for entry in sheet.entries)
    units = Units()
    if is_redundant(columns):
        rows = list(rows)
        units = cross_check([(_place(sheet.name, e), row) for e, row in rows], columns, wanted)
    records = []
    for entry, numbers in rows:
        units.to_fractions(numbers)
        masses = {name: numbers[name] for name in mass_columns}
        records.append(_record(entry, columns, numbers, masses, wanted))
    notes = [*columns.notes, *unit_notes(columns, units)]
    ratios = [record.q for record in records if record.q > 0]
    if mass_columns == ("q",) and ratios and min(ratios) < 1 and max(ratios) <= 1:
        if columns.keys["q"] == "massratio" and "q" not in columns.renamed:
            records = [replace(r, q=1 / r.q) if r.q > 0 else r for r in records]
            notes.append(
                "mass_ratio never exceeds 1, so it is read as m2/m1, with body 1 the heavier. "
                f"If it is m1/m2, pass --column q={columns.spelled['q']}."
            )
        else:
            notes.append(
                "q never exceeds 1. It is read as m1/m2, so chi1 belongs to the lighter body. "
                "If your code means m2/m1, name the column mass_ratio."
            )
    ours = {theirs: name for name, theirs in columns.spelled.items()}
    roles = {column: ours.get(column, "") for column in sheet.columns if column}
    return Reading(FORMAT, records, notes, columns.renamed, roles)


def name_unnamed(records: list[Record]) -> list[Record]:
    """Name each run without an id by its binary, so that the order of rows does not matter."""
    unnamed = {i: r.heavier_first() for i, r in enumerate(records) if not r.id}
    seen: Counter[str] = Counter()
    for index in sorted(unnamed, key=lambda i: (unnamed[i].sort_key(), str(unnamed[i].weighting))):
        run = unnamed[index]
        name = "q{:g}_{:g}_{:g}".format(*(round(x, 3) + 0.0 for x in (run.q, run.chi1, run.chi2)))
        seen[name] += 1
        name += f"_{seen[name]}" if seen[name] > 1 else ""
        records[index] = replace(records[index], id=name, local_id=True)
    return records


def _optional_columns(columns: Columns, wanted: Wanted) -> set[str]:
    """Return the columns whose cells may be unreadable, because no fit will use them."""
    unneeded = set(wanted.all_columns) - set(wanted.columns)
    if "radiated_energy" in unneeded or "radiated_energy" in columns.keys:
        unneeded.add("final_mass")
    return {name + suffix for name in unneeded for suffix in ("", "_error", "_weight")}


def _numbers(entry: Entry, columns: Columns, optional: set[str], name: str) -> dict[str, float]:
    numbers = {}
    for column, key in columns.keys.items():
        if column in _NOT_NUMBERS:
            continue
        cell = entry.fields.get(key)
        try:
            numbers[column] = entry.parse(cell)
            complaint = _complaint(column, numbers[column])
        except ValueError:
            complaint = _not_a_number(str(cell))
        if complaint and column in optional:
            numbers[column] = math.nan
        elif complaint:
            place = _place(name, entry)
            raise InputError(
                f"{place}, column {columns.spelled[column]}: {quoted(cell)} {complaint}"
            )
    return numbers


def _place(name: str, entry: Entry) -> str:
    return ", ".join(filter(None, (name, entry.place or entry.label)))


def _complaint(column: str, value: float) -> str:
    if column.endswith("weight") and (value < 0 or value == math.inf):
        return "cannot be a weight. Give a finite number, or 0 to leave the run out."
    if column.endswith("_error") and (value < 1e-100 or value > 1e100):
        return "cannot be a one-sigma error. Give a positive, finite number."
    if column in _POLAR_RANGES:
        low, high, complaint = _POLAR_RANGES[column]
        return complaint if value < low or value > high else ""
    return ""


def _not_a_number(cell: str) -> str:
    if is_number(cell.replace(",", "").replace(".", "")):
        return "is ambiguous. Use one decimal mark throughout, and no thousands separator."
    return "is not a number. Correct it, or write nan to leave the run out."


def _record(
    entry: Entry,
    columns: Columns,
    numbers: dict[str, float],
    masses: Mapping[str, float],
    wanted: Wanted,
) -> Record:
    keys = columns.keys
    name = entry.text(keys.get("id")) or entry.label
    code = entry.text(keys.get("code"))
    code = _CODES.get(code.lower(), code)
    _add_spin_components(numbers)
    numbers["peak_luminosity"] = numbers.get("peak_luminosity") or math.nan
    eccentricity, eccentricity_text = math.nan, ""
    if "eccentricity" in keys:
        eccentricity, eccentricity_text = physical.eccentricity(entry, keys["eccentricity"], code)
    impossible = _impossible_mass(masses)
    q = math.nan if impossible else _mass_ratio(masses)
    if "radiated_energy" in wanted.columns:
        impossible = impossible or impossible_final_mass(numbers, columns)
    return Record(
        id=name,
        local_id=name.isdecimal(),
        code=code,
        q=q,
        chi1=numbers["chi1"],
        chi2=numbers["chi2"],
        values={column: numbers[column] for column in wanted.all_columns if column in numbers},
        weighting={c: x for c, x in numbers.items() if c.endswith(("weight", "_error"))},
        in_plane=_in_plane(numbers),
        eccentricity=eccentricity,
        eccentricity_text=eccentricity_text,
        deprecated=physical.is_true(entry, keys.get("deprecated")),
        alias=entry.text(_ALIAS_KEY),
        place=entry.place,
        flaw=IMPOSSIBLE if impossible else "",
        flaw_detail=impossible,
    )


def _add_spin_components(numbers: dict[str, float]) -> None:
    """Resolve each spin that has a tilt, given its magnitude or else its aligned component."""
    for size, tilt, cosine, chi, in_plane in _POLAR_NAMES:
        if tilt not in numbers and cosine not in numbers:
            continue
        angle = numbers[tilt] if tilt in numbers else math.acos(numbers[cosine])
        if size in numbers:
            # A spin of zero has no direction, so its tilt may be blank.
            numbers[chi] = numbers[size] and numbers[size] * math.cos(angle)
        numbers.setdefault(in_plane, abs(numbers[chi] * math.tan(angle)))


def _impossible_mass(masses: Mapping[str, float]) -> str:
    for name, value in masses.items():
        if value <= 0 or value == math.inf:
            return f"{name} is {value:g}, not a positive number"
        if name == "eta" and value > EQUAL_MASS_ETA + _ETA_ROUNDING:
            return f"eta is {value:g}, above 0.25"
    return ""


def _mass_ratio(masses: Mapping[str, float]) -> float:
    if "eta" in masses:
        return float(mass_ratio(max(masses["eta"], 1e-300)))
    return masses["q"] if "q" in masses else masses["m1"] / masses["m2"]


def _in_plane(numbers: Mapping[str, float]) -> float:
    spins = [(numbers.get(f"chi{i}x", 0.0), numbers.get(f"chi{i}y", 0.0), 0.0) for i in "12"]
    spins += [(numbers[c], 0.0, 0.0) for c in ("chi1_perp", "chi2_perp", "chi_p") if c in numbers]
    return physical.in_plane(*spins)
