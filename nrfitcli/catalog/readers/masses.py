"""The masses of a plain table: their units, and whether its redundant columns agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nrfitcli._types import Array
from nrfitcli.catalog.cuts import BOUNDS
from nrfitcli.catalog.readers import agreement, physical
from nrfitcli.catalog.readers.columns import Columns
from nrfitcli.catalog.record import Wanted
from nrfitcli.errors import InputError

Row = tuple[str, Mapping[str, float]]
"""Where a row is, for messages, and its numbers by our names."""

_REMNANT = ("final_mass", "radiated_energy")


@dataclass(frozen=True)
class Units:
    """Which of a table's columns are in the units of its masses. The others are fractions."""

    final_mass: bool = True
    radiated_energy: bool = False

    def to_fractions(self, numbers: dict[str, float]) -> None:
        """Give a row its energy, and the error of that, as fractions of m1 + m2."""
        total = _total(numbers)
        if self.radiated_energy:
            for name in numbers.keys() & {"radiated_energy", "radiated_energy_error"}:
                numbers[name] = physical.ratio(numbers[name], total)
        unit = total if self.final_mass else 1.0
        if "final_mass" in numbers:
            energy = physical.radiated_energy(numbers["final_mass"], unit)
            numbers.setdefault("radiated_energy", energy)
        if "final_mass_error" in numbers:
            error = physical.ratio(numbers.pop("final_mass_error"), unit)
            numbers.setdefault("radiated_energy_error", error)
        if "final_mass_weight" in numbers:
            numbers.setdefault("radiated_energy_weight", numbers.pop("final_mass_weight"))


def is_redundant(columns: Columns) -> bool:
    """Return whether a table states its mass ratio, or its remnant's mass, more than once."""
    return bool(_redundant_ratios(columns)) or set(_REMNANT) <= set(columns.keys)


def cross_check(rows: Sequence[Row], columns: Columns, wanted: Wanted) -> Units:
    """Return the units in which a redundant table adds up. A contradiction is an `InputError`."""

    def arrays(names: Sequence[str]) -> dict[str, Array]:
        return {name: np.array([numbers[name] for _, numbers in rows]) for name in names}

    if ratios := _redundant_ratios(columns):
        wrong = agreement.ratios_disagree(arrays(ratios))
        if wrong.any():
            place, numbers = rows[int(wrong.argmax())]
            stated = {name: numbers[name] for name in ratios}
            raise InputError(f"{place}: {agreement.ratio_conflict(stated, columns.spelled)}.")
    if not set(_REMNANT) <= set(columns.keys):
        return Units()
    final_mass, energy = arrays(_REMNANT).values()
    total = np.array([_total(numbers) for _, numbers in rows])
    scaled = agreement.scaled_by_mass(final_mass, energy, total)
    wrong = agreement.unbalanced(final_mass, energy, total, scaled) & (total > 0)
    if wrong.any() and "radiated_energy" in wanted.columns:
        place, numbers = rows[int(wrong.argmax())]
        stated = {name: numbers[name] for name in _REMNANT}
        conflict = agreement.balance_conflict(stated, columns.spelled, _total(numbers))
        raise InputError(f"{place}: {conflict}.")
    return Units(*scaled)


def unit_notes(columns: Columns, units: Units) -> list[str]:
    """Say in which units the energy is read, if the table has masses that could be its unit."""
    name = columns.spelled.get("radiated_energy")
    if units.radiated_energy:
        return [f"{name} and the final mass add up to m1 + m2, so {name} is in the masses' units."]
    if name and "final_mass" not in columns.keys and columns.keys.keys() & {"m1", "total_mass"}:
        return [f"{name} is read as a fraction of m1 + m2, not in the masses' units."]
    return []


def impossible_final_mass(numbers: Mapping[str, float], columns: Columns) -> str:
    """Describe a final mass that gives no possible energy, which is mostly a matter of units."""
    low, high = BOUNDS["radiated_energy"]
    energy = numbers["radiated_energy"]
    if "radiated_energy" in columns.keys or not (energy < low or energy > high):
        return ""
    return (
        f"{columns.spelled['final_mass']} is {numbers['final_mass']:.7g} but m1 + m2 is "
        f"{_total(numbers):.7g}; they must be in the same units"
    )


def _redundant_ratios(columns: Columns) -> list[str]:
    """Return the columns that give the mass ratio, if there are rivals and the user chose none."""
    ways = [way for way in (("m1", "m2"), ("q",), ("eta",)) if set(way) <= set(columns.keys)]
    chosen = any(name in columns.renamed for name in agreement.RATIO_COLUMNS)
    return [] if chosen or len(ways) < 2 else [name for way in ways for name in way]


def _total(numbers: Mapping[str, float]) -> float:
    if "m1" in numbers and "m2" in numbers:
        return numbers["m1"] + numbers["m2"]
    return numbers.get("total_mass", 1.0)
