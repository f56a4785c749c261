"""The paper's augmentation of an aligned-spin fit for precessing binaries."""

from __future__ import annotations

import numpy as np

from nrfitcli._types import Array
from nrfitcli.errors import notice, warn
from nrfitcli.physics.binary import M1, M2, Binaries
from nrfitcli.physics.quantity import Quantity

_ALIGNED = 1e-5
"""Smaller in-plane components are rounding, such as the sine of a tilt of 3.14159."""


def augment(quantity: Quantity, band: list[Array], binaries: Binaries) -> list[Array]:
    """Apply Eq. (20), capped at 1, to a value and to any interval about it.

    The result is a magnitude. An aligned binary keeps its signed value, and so does every
    quantity that is not a spin.
    """
    in_plane = binaries.in_plane
    if in_plane is None:
        return band
    precessing = np.max(np.abs(in_plane), axis=0) > _ALIGNED
    if not precessing.any():
        return band
    if len(band) > 1:
        warn("The intervals hold for aligned spins, and leave out the larger error of precession.")
    if not quantity.subtract_spin:
        notice(f"The {quantity.label} uses only the aligned components of the spins.")
        return band
    notice(
        f"The {quantity.label} is augmented for precession: it is a magnitude, with the "
        "in-plane spin added in quadrature, capped at 1."
    )
    x1, y1, x2, y2 = in_plane
    share1, share2 = binaries.value_of(M1**2), binaries.value_of(M2**2)
    squared = (share1 * x1 + share2 * x2) ** 2 + (share1 * y1 + share2 * y2) ** 2
    aligned = band[:1]
    if len(band) > 1:
        _, lower, upper = band
        aligned += [np.clip(0.0, lower, upper), np.maximum(abs(lower), abs(upper))]
    return [
        np.where(precessing, np.minimum(np.sqrt(part**2 + squared), 1.0), signed)
        for part, signed in zip(aligned, band, strict=True)
    ]
