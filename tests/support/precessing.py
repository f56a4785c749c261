"""The precessing SXS runs with their spin vectors, to measure predictions for such binaries."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

import numpy as np

from nrfitcli._types import Array, no_progress
from nrfitcli.catalog.cuts import MAX_IN_PLANE_SPIN, Cuts
from nrfitcli.catalog.reading import ColumnRequest
from nrfitcli.catalog.sources import open_source

_VECTORS = (
    "reference_dimensionless_spin1",
    "reference_dimensionless_spin2",
    "reference_orbital_frequency",
    "remnant_dimensionless_spin",
)
_COLUMNS = tuple(f"{vector}_{axis}" for vector in _VECTORS for axis in "xyz")


@dataclass(frozen=True, eq=False)
class PrecessingRuns:
    """Runs with bodies labelled as SXS has them, so q may be slightly below 1."""

    ids: tuple[str, ...]
    q: Array
    spin1: Array
    """Of shape (runs, 3), with z along the orbital frequency at the reference time."""
    spin2: Array
    final_spin: Array
    """The magnitude of the remnant's spin."""
    radiated_energy: Array


def precessing_runs(source: str | os.PathLike[str]) -> PrecessingRuns:
    """Return the runs of an SXS catalog that pass every cut but that on in-plane spin."""
    cuts = Cuts(max_in_plane_spin=math.inf)
    records = [
        run
        for run in open_source(source, ColumnRequest(_COLUMNS), no_progress).reading.records
        if run.in_plane > MAX_IN_PLANE_SPIN
        and cuts.verdict(run) is None
        and all(map(math.isfinite, (run.q, *run.values.values())))
    ]
    vectors = np.array([[run.values[column] for column in _COLUMNS] for run in records])
    spin1, spin2, frequency, remnant = vectors.reshape(-1, len(_VECTORS), 3).swapaxes(0, 1)
    return PrecessingRuns(
        tuple(run.id for run in records),
        np.array([run.q for run in records]),
        _in_orbital_frame(spin1, frequency),
        _in_orbital_frame(spin2, frequency),
        np.linalg.norm(remnant, axis=1),
        np.array([run.values["radiated_energy"] for run in records]),
    )


def _in_orbital_frame(vectors: Array, frequency: Array) -> Array:
    """Rotate so that z is along `frequency`, and y is normal to the catalog's x axis."""
    z = frequency / np.linalg.norm(frequency, axis=1, keepdims=True)
    y = np.cross(z, [1.0, 0.0, 0.0])
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    return np.stack([(vectors * axis).sum(axis=1) for axis in (np.cross(y, z), y, z)], axis=1)
