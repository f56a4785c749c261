"""Which column of a plain table holds what."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from nrfitcli.catalog.readers import spins
from nrfitcli.catalog.readers.metadata import REFERENCE_NOTE
from nrfitcli.catalog.readers.sheet import Sheet
from nrfitcli.catalog.record import Wanted
from nrfitcli.errors import InputError
from nrfitcli.files.cells import column_key, quoted

# Spellings are `column_key`s. Of those in one string, a table may use only one; an earlier
# string wins over a later one.
_SPELLINGS: dict[str, tuple[str, ...]] = {
    "id": ("id", "gtid", "runid", "simid", "tag", "name", "run", "simulation", "case", "label"),
    "code": ("code", "nrcode", "catalog"),
    "q": ("q", "m1/m2", "massratio"),
    "eta": ("eta", "nu symmetricmassratio"),
    **{f"m{i}": (f"m{i}", f"mass{i}", f"m{i}detectorframemsun") for i in "12"},
    "total_mass": ("totalmass", "mtot mtotal m"),
    **spins.SPELLINGS,
    "chi_p": ("chip",),
    "eccentricity": ("eccentricity", "ecc", "e", "e0"),
    "deprecated": ("deprecated",),
    "final_spin": (
        "finalspin",
        "chifz afz",
        "chif af chifinal afinal finalchi spinfinal remnantspin",
    ),
    "final_mass": ("finalmass", "mf mfinal massfinal remnantmass"),
    "radiated_energy": ("radiatedenergy", "erad energyradiated eradhorizon eradah"),
    "radiated_energy_waveform": ("radiatedenergywaveform", "eradwaveform eradwf eradgw"),
    "peak_luminosity": ("peakluminosity", "lpeak"),
    "weight": ("weight", "weights"),
}
_OF_THE_BINARY = ("q", "eta", "m1", "m2", "total_mass", "chi", "eccentricity")
_EPOCHS = ("reference", "relaxed", "", "initial")
_ENERGY = re.compile(r"(?<![A-Z])E[\W_0]*$")
"""A capital E is an energy, where a small e is an eccentricity."""
_ALTERNATIVES = (({"m1", "m2"}, {"q"}, {"eta"}), ({"radiated_energy"}, {"final_mass"}))

HEADER_KEYS = frozenset(
    epoch + column_key(spelling)
    for ranks in _SPELLINGS.values()
    for spelling in " ".join(ranks).split()
    for epoch in _EPOCHS
)


@dataclass(frozen=True)
class Columns:
    """The columns of one table that are used."""

    keys: Mapping[str, str]
    """From our name to the key of the field."""
    spelled: Mapping[str, str]
    """From our name to the table's."""
    renamed: Sequence[str]
    notes: Sequence[str]


def spellings(wanted: Wanted) -> dict[str, tuple[str, ...]]:
    """Return each of our column names, with the keys that it is looked for under."""
    known = {name: (column_key(name),) for name in wanted.columns} | _SPELLINGS
    for name in (*wanted.all_columns, "final_mass"):
        errors = (
            f"{key}{word} {word}{key}"
            for key in " ".join(known[name]).split()
            for word in ("error", "err", "sigma")
        )
        known[f"{name}_error"] = (column_key(f"{name}_error"), " ".join(errors))
        known[f"{name}_weight"] = (column_key(f"{name}_weight"),)
    return known


def find_columns(sheet: Sheet, wanted: Wanted) -> Columns:
    """Return the columns to use. Raises `InputError` if one is absent or ambiguous."""
    named = {ours: column_key(theirs) for ours, theirs in wanted.renamed.items()}
    renamed = {ours: key for ours, key in named.items() if key in sheet.keys}
    available = sheet.keys - set(renamed.values())
    keys = dict(renamed)
    for name, ranks in spellings(wanted).items():
        if name not in keys and (key := best_key(sheet, available, name, ranks)):
            keys[name] = key
    for choices in _ALTERNATIVES:  # a column that the user names wins over its alternatives
        if any(choice & set(renamed) for choice in choices):
            unused = {name for choice in choices if not choice & set(renamed) for name in choice}
            keys = {n: key for n, key in keys.items() if n not in unused - {"m1", "m2"}}
    for body in "12":
        unused = _unused_spin_columns(sheet, body, keys, renamed)
        keys = {name: key for name, key in keys.items() if name not in unused}
    spelled = {name: only_spelling(sheet, key) for name, key in keys.items()}
    _require_columns(sheet, wanted, keys)
    aligned = [name for name in ("chi1", "chi2") if name in keys]
    notes = spins.unit_notes(spelled[name] for name in aligned)
    if any(keys[name].startswith(_EPOCHS[:2]) for name in aligned):
        notes.append(REFERENCE_NOTE)
    return Columns(keys, spelled, list(renamed), notes)


def best_key(sheet: Sheet, available: frozenset[str], name: str, ranks: Sequence[str]) -> str:
    """Return the key of the column `name` among those `available`, or "" if there is none."""
    if name == "eccentricity":
        available &= {column_key(c) for c in sheet.columns if not _ENERGY.search(c)}
    for epoch in _EPOCHS if name.startswith(_OF_THE_BINARY) else ("",):
        for rank in ranks:
            found = sorted(available & {epoch + column_key(key) for key in rank.split()})
            if len(found) > 1:
                first, second = (only_spelling(sheet, key) for key in found[:2])
                raise InputError(
                    f"{sheet.name}: both {quoted(first)} and {quoted(second)} could be {name}. "
                    f"Choose with --column {name}=NAME."
                )
            if found:
                return found[0]
    return ""


def only_spelling(sheet: Sheet, key: str) -> str:
    """Return the name of a column as the table spells it. Two of one key are an error."""
    first, *others = (column for column in sheet.columns if column_key(column) == key)
    if others:
        raise InputError(
            f"{sheet.name} has two columns of one name, {quoted(first)} and {quoted(others[0])}. "
            "Rename or remove one."
        )
    return first


def _unused_spin_columns(
    sheet: Sheet, body: str, keys: Mapping[str, str], renamed: Mapping[str, str]
) -> set[str]:
    """Choose between a body's aligned spin and its magnitude, and between two forms of tilt."""
    chi, size, angles = f"chi{body}", f"a{body}", (f"tilt{body}", f"cos_tilt{body}")
    tilt = next((name for given in (renamed, keys) for name in angles if name in given), "")
    unused = set(angles) - {tilt}
    if tilt and size in keys and chi not in renamed:
        return unused | {chi}
    has_components = any(chi + part in keys for part in ("x", "y", "_perp"))
    if chi in keys and chi not in renamed and not has_components:
        spins.refuse_magnitude(sheet, body, keys[chi], keys.get(tilt, ""))
    return unused | {size}


def _require_columns(sheet: Sheet, wanted: Wanted, keys: Mapping[str, str]) -> None:
    found = set(keys) | {f"chi{body}" for body in "12" if f"a{body}" in keys}
    if "eta" in found or {"m1", "m2"} <= found:
        found.add("q")
    if "final_mass" in found:
        found.add("radiated_energy")
    for name in ("q", "chi1", "chi2", *wanted.columns):
        if name not in found:
            raise _absent(sheet, wanted, name, found)


def _absent(sheet: Sheet, wanted: Wanted, name: str, found: set[str]) -> InputError:
    others = {"q": " (or eta, or m1 and m2)", "radiated_energy": " (or final_mass)"}
    what = quoted(wanted.renamed[name]) if name in wanted.renamed else name + others.get(name, "")
    has_another = name in wanted.columns and not found.isdisjoint(wanted.all_columns)
    return sheet.lacks(what, name, ", or choose what the table has with --quantity" * has_another)
