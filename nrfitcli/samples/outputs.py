"""The flat keys of ``evaluate``, which are the same for one binary and for a file."""

from __future__ import annotations

from collections.abc import Mapping

from nrfitcli._types import Array
from nrfitcli.model.predictor import Predictor

Cell = str | bool | int | float

BOUNDS = ("_lower", "_upper")
_MASS_KEYS = frozenset(
    name + bound for name in ("final_mass", "radiated_energy") for bound in ("", *BOUNDS)
)


def about(predictor: Predictor) -> dict[str, Cell]:
    """Return the keys that say which model was used."""
    return {"model": predictor.name, "synthetic": predictor.synthetic}


def in_mass_units(outputs: Mapping[str, Array], total_mass: Array | float) -> dict[str, Array]:
    """Return those of `outputs` that are masses, in the units of `total_mass`.

    The radiated energy is one, so that it and the final mass add up to m1 + m2.
    """
    return {key: value * total_mass for key, value in outputs.items() if key in _MASS_KEYS}
