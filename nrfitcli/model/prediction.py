"""A prediction: the input checked, then each quantity with its interval and augmentation."""

from __future__ import annotations

import math

import numpy as np

from nrfitcli._types import Array
from nrfitcli.errors import InputError, warn
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.fit import Fit
from nrfitcli.model.precession import augment
from nrfitcli.model.predictor import Predictor
from nrfitcli.physics.binary import Binaries, has_equal_spins
from nrfitcli.physics.quantity import RADIATED_ENERGY, Quantity


def predict(
    predictor: Predictor,
    binaries: Binaries,
    interval: float | None = None,
    confidence: bool = False,
) -> dict[str, Array]:
    """Validate one-dimensional input, and return the flat columns that ``evaluate`` gives."""
    if interval is None and confidence:
        raise InputError("A confidence interval needs its level: give --interval too.")
    if interval is not None and not 0 < interval < 1:
        raise InputError(f"The interval is {interval}; give a level between 0 and 1, such as 0.9.")
    if len(binaries):
        extent = Coverage.of(binaries)
        _require_possible(binaries, extent)
        if not predictor.coverage.holds(binaries, extent):
            warn(
                f"{predictor.name} is extrapolating beyond its calibration runs "
                f"({predictor.coverage})."
            )
        _warn_of_missing_terms(predictor, binaries)

    values = predictor.values(binaries)
    widths = {} if interval is None else predictor.half_widths(binaries, interval, confidence)
    columns: dict[str, Array] = {}
    for quantity in predictor.quantities:
        band = _band(quantity, values[quantity.name], widths.get(quantity.name))
        band = augment(quantity, band, binaries)
        if quantity.name == RADIATED_ENERGY.name:
            columns |= _named("final_mass", [1 - energy for energy in (band[0], *band[:0:-1])])
        columns |= _named(quantity.name, band)
    return columns


def _require_possible(binaries: Binaries, extent: Coverage) -> None:
    """Refuse binaries that cannot exist. Their `extent` settles the usual case at no cost."""
    bounded = extent.max_q < math.inf and extent.min_spin >= -1 and extent.max_spin <= 1
    if bounded and binaries.in_plane is None:
        return
    for row in np.flatnonzero(binaries.impossible())[:1]:
        place = f"At index {row}, " if len(binaries) > 1 else ""
        raise InputError(f"{place}{binaries.why_impossible(int(row))}.")


def _warn_of_missing_terms(predictor: Predictor, binaries: Binaries) -> None:
    parts = predictor.fits.values() if isinstance(predictor, Fit) else ()
    for part in parts:
        blind = part.complete and not part.terms and "refine" not in part.steps
        if blind and not has_equal_spins(binaries).all():
            warn(
                f"{predictor.name} has no spin-difference terms for the {part.quantity.label}, "
                "so its values and intervals hold only for equal spins."
            )


def _band(quantity: Quantity, value: Array, width: Array | None) -> list[Array]:
    """Return the value, then any interval, cut off at the quantity's physical bounds."""
    if width is None:
        return [value]
    low, high = quantity.bounds
    lower = np.maximum(value - width, np.minimum(value, low))
    upper = np.minimum(value + width, np.maximum(value, high))
    return [value, lower, upper]


def _named(name: str, band: list[Array]) -> dict[str, Array]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), band, strict=False))
