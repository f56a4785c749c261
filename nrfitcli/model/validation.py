"""The ranges that the input of a prediction must keep to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nrfitcli._types import Array, Mask
from nrfitcli.errors import InputError
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.precession import InPlaneSpins
from nrfitcli.physics.binary import Binaries

MAX_SPIN = 1 + 1e-12
"""An extremal spin may round to a little over 1, once it is split into components."""


def as_arrays(given: Mapping[str, Any]) -> tuple[tuple[int, ...], list[Array]]:
    """Return the shape that the values broadcast to, and each as a flat array of floats."""
    arrays = []
    for name, value in given.items():
        try:
            arrays.append(np.asarray(value).astype(float, casting="same_kind", copy=False))
        except (TypeError, ValueError):
            raise InputError(f"{name} should be real numbers, not {value!r:.40}.") from None
    try:
        arrays = list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(given, arrays, strict=True))
        raise InputError(f"The shapes do not broadcast together: {shapes}.") from None
    return arrays[0].shape, [array.reshape(-1) for array in arrays]


def invalid_rows(binaries: Binaries, in_plane: InPlaneSpins | None) -> Mask:
    """Return which binaries cannot exist."""
    spin1, spin2 = _spins(binaries, in_plane)
    valid = (binaries.q > 0) & np.isfinite(binaries.q)
    return ~(valid & (abs(spin1) <= MAX_SPIN) & (abs(spin2) <= MAX_SPIN))


def describe_invalid(binaries: Binaries, in_plane: InPlaneSpins | None, row: int) -> str:
    """Say what is wrong with one of the `invalid_rows`."""
    q = float(binaries.q[row])
    if not 0 < q < math.inf:
        return f"q is {q}; it must be a finite number above 0"
    spins = [float(spin[row]) for spin in _spins(binaries, in_plane)]
    body = int(abs(spins[0]) <= MAX_SPIN)
    if in_plane is None:
        return f"chi{body + 1} is {spins[body]}; it must be from -1 to 1"
    aligned = (binaries.chi1, binaries.chi2)[body]
    vector = ",".join(f"{part[row]:g}" for part in (*in_plane[2 * body : 2 * body + 2], aligned))
    return f"chi{body + 1} is {vector}, of magnitude {spins[body]:.6g}; that must be from 0 to 1"


def require_valid(binaries: Binaries, in_plane: InPlaneSpins | None, extent: Coverage) -> None:
    """Refuse binaries that cannot exist. Their `extent` settles the usual case at no cost."""
    bounded = extent.max_q < math.inf and extent.min_spin >= -1 and extent.max_spin <= 1
    if bounded and in_plane is None:
        return
    rows = np.flatnonzero(invalid_rows(binaries, in_plane))
    if rows.size:
        place = f"At index {rows[0]}, " if len(binaries) > 1 else ""
        raise InputError(f"{place}{describe_invalid(binaries, in_plane, int(rows[0]))}.")


def _spins(binaries: Binaries, in_plane: InPlaneSpins | None) -> tuple[Array, Array]:
    if in_plane is None:
        return binaries.chi1, binaries.chi2
    with np.errstate(over="ignore"):
        return (
            np.sqrt(in_plane.x1**2 + in_plane.y1**2 + binaries.chi1**2),
            np.sqrt(in_plane.x2**2 + in_plane.y2**2 + binaries.chi2**2),
        )
