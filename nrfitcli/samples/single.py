"""One binary as the flat record of ``evaluate``, whose keys a file's rows share.

Nothing on this path imports more than numpy.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from nrfitcli._types import Array
from nrfitcli.errors import InputError
from nrfitcli.model.fit import Fit, about
from nrfitcli.model.outputs import BOUND_SUFFIXES
from nrfitcli.model.prediction import PhaseChoice, predict
from nrfitcli.model.ringdown import DAMPING_TIME, FREQUENCY, require_suns
from nrfitcli.physics.binary import Binaries, orbital_frequency

Cell = str | bool | int | float

FREQUENCIES = ["omega_ref", "f_ref"]
"""The ways to say when the spins are given: Mω, or the wave's frequency in Hz."""

_MASS_POWERS = {"final_mass": 1, "radiated_energy": 1, FREQUENCY: -1, DAMPING_TIME: 1}


def in_mass_units(
    outputs: Mapping[str, Array], total_mass: Array | float, suffix: str = ""
) -> dict[str, Array]:
    """Return those of `outputs` that scale with the mass, for `total_mass` and in its units.

    The radiated energy is a mass, so that it and the final mass add up to m1 + m2.
    """
    return {
        name + suffix + bound: outputs[name + bound] * total_mass**power
        for name, power in _MASS_POWERS.items()
        for bound in ("", *BOUND_SUFFIXES)
        if name + bound in outputs
    }


Spin = tuple[float, ...]
"""The aligned component alone, or x, y and z."""


class Binary(NamedTuple):
    """A binary as the user gave it."""

    masses: Mapping[str, float]
    """Either ``q``, or ``m1`` and ``m2``."""
    spin1: Spin
    spin2: Spin
    frequency: Mapping[str, float]
    """Empty, or one of `FREQUENCIES`."""

    @property
    def in_plane(self) -> dict[str, float]:
        """The in-plane components of both spins, if either is a vector."""
        if len(self.spin1) == len(self.spin2) == 1:
            return {}
        parts = [part for spin in (self.spin1, self.spin2) for part in spin[:-1] or (0.0, 0.0)]
        return dict(zip(("chi1x", "chi1y", "chi2x", "chi2y"), parts, strict=True))


def evaluate_one(
    predictor: Fit,
    binary: Binary,
    interval: float | None,
    confidence: bool,
    phase: PhaseChoice,
    ringdown: bool = False,
) -> dict[str, Cell]:
    """Return the model's name, the binary, and what the model predicts for it."""
    q, total_mass = _ratio_and_total(binary.masses)
    if ringdown:
        require_suns(None if "q" in binary.masses else total_mass, "Give --m1 and --m2, not --q.")
    chi1, chi2 = binary.spin1[-1], binary.spin2[-1]
    others = binary.in_plane | _omega_ref(binary, total_mass)
    binaries = Binaries.broadcast([q], chi1, chi2, **others)
    outputs = predict(
        predictor, binaries, interval, confidence, phase, with_kick_range=True, ringdown=ringdown
    )
    outputs |= in_mass_units(outputs, total_mass)
    given = {**binary.masses, "chi1": chi1, "chi2": chi2, **others}
    values = {key: float(v[0]) for key, v in outputs.items()}
    return {**about(predictor), **given, **values}


def require_frequency(name: str, value: float) -> float:
    """Return a frequency, or refuse one that cannot be."""
    if not 0 < value < math.inf:
        raise InputError(f"{name} is {value:g}; a frequency must be a finite number above 0.")
    return value


def _omega_ref(binary: Binary, total_mass: float) -> dict[str, float]:
    if "f_ref" not in binary.frequency:
        return dict(binary.frequency)
    if "q" in binary.masses:
        raise InputError(
            "--f-ref is in Hz, so it needs the detector-frame masses in suns. "
            "Give --m1 and --m2, or give Mω with --omega-ref."
        )
    return {"omega_ref": float(orbital_frequency(binary.frequency["f_ref"], total_mass))}


def reference_frequency(omega_ref: float | None, f_ref: float | None) -> dict[str, float]:
    """Return whichever of the two was given, by its name."""
    given = {n: x for n, x in zip(FREQUENCIES, (omega_ref, f_ref), strict=True) if x is not None}
    if len(given) > 1:
        raise InputError("Give either --omega-ref or --f-ref, not both.")
    return {n: require_frequency("--" + n.replace("_", "-"), x) for n, x in given.items()}


def _ratio_and_total(masses: Mapping[str, float]) -> tuple[float, float]:
    if "q" in masses:
        return masses["q"], 1.0
    m1, m2 = masses["m1"], masses["m2"]
    for name, mass in (*masses.items(), ("m1 + m2", m1 + m2)):
        if not 0 < mass < math.inf:
            raise InputError(f"{name} is {mass}; it must be a finite number above 0.")
    return m1 / m2, m1 + m2
