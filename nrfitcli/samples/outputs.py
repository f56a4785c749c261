"""The flat keys of ``evaluate``, which are the same for one binary and for a file."""

from __future__ import annotations

from collections.abc import Mapping

from nrfitcli._types import Array

Cell = str | bool | int | float

BOUNDS = ("_lower", "_upper")
_MASSES = ("final_mass", "radiated_energy")


def in_mass_units(
    outputs: Mapping[str, Array], total_mass: Array | float, suffix: str = ""
) -> dict[str, Array]:
    """Return those of `outputs` that are masses, in the units of `total_mass`.

    The radiated energy is one, so that it and the final mass add up to m1 + m2.
    """
    return {
        name + suffix + bound: outputs[name + bound] * total_mass
        for name in _MASSES
        for bound in ("", *BOUNDS)
        if name + bound in outputs
    }
