"""What a reader makes of a file: a record per run, before any cut or weight."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nrfitcli.physics.binary import Binaries
from nrfitcli.tables.layout import Remark

SXS, RIT, GATECH, BAM = "SXS", "RIT", "GaTech", "BAM"
SYNTHETIC = "synthetic"
"""The code of made-up runs. It marks them in exported tables and fit files too."""

KNOWN_CODES = (SXS, RIT, GATECH, BAM, SYNTHETIC)

CARRIED = ("final_spin", "radiated_energy", "peak_luminosity", "radiated_energy_waveform")
"""The value columns that are kept wherever a source has them."""

# Reasons for leaving a run out that are not cuts. Messages name such runs one by one.
IMPOSSIBLE = "impossible value"
MISSING = "missing value"
UNREADABLE = "unreadable"
DUPLICATE = "duplicate"


@dataclass(frozen=True, slots=True)
class Simulation:
    """One run, with its bodies labelled as in the source. A missing number is NaN."""

    id: str
    code: str = ""
    q: float = math.nan
    chi1: float = math.nan
    chi2: float = math.nan
    values: Mapping[str, float] = field(default_factory=dict)
    weighting: Mapping[str, float] = field(default_factory=dict)
    """The table's own ``weight``, ``<column>_weight`` and ``<column>_error``."""
    in_plane: float = 0.0
    """The larger in-plane spin. Infinite if the run precesses by an unstated amount."""
    eccentricity: float = math.nan
    """A value or an upper bound. Infinite if the orbit cannot be trusted to be circular."""
    eccentricity_text: str = ""
    deprecated: bool = False
    alias: str = ""
    """Another name of the run, which need not be unique."""
    local_id: bool = False
    """Whether another file may use this id for another run, as with row numbers."""
    resolution: int = 0
    place: str = ""
    """Where in the source the run is, such as ``line 12``."""
    flaw: str = ""
    """Why the run can never be used, if the reader knows a reason."""
    flaw_detail: str = ""

    def sort_key(self) -> tuple[object, ...]:
        """Return the run's place in the canonical order. The heavier body must be first.

        The last digits of q play no part, because relabelling the bodies changes them.
        """
        numbers = [self.q, self.chi1, self.chi2, *(self.values.get(c, 0.0) for c in CARRIED)]
        numbers += [self.values[c] for c in sorted(self.values) if c not in CARRIED]
        exact = [math.inf if math.isnan(x) else x for x in numbers]
        return [round(x, 9) for x in exact], self.id, self.code, exact[1:]


@dataclass(frozen=True)
class ColumnRequest:
    """What a reader is asked for, beyond the columns that it always looks for."""

    columns: tuple[str, ...] = CARRIED[:2]
    """The value columns that a run must have."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """From our name of a column to the user's."""

    @property
    def all_columns(self) -> tuple[str, ...]:
        """The value columns to read, the needed ones first."""
        return tuple(dict.fromkeys(self.columns + CARRIED))


@dataclass(frozen=True)
class Reading:
    """All that a reader found in one source."""

    format: str
    records: Sequence[Simulation]
    remarks: Sequence[Remark] = ()
    renamed: Sequence[str] = ()
    """The keys of `ColumnRequest.renamed` that the source has a column for."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """From each column of a plain table to our name for it, which is empty if it is ignored."""


def binaries_of(runs: Sequence[Simulation]) -> Binaries:
    """Return the binaries of some runs."""
    return Binaries(*np.array([(run.q, run.chi1, run.chi2) for run in runs]).reshape(-1, 3).T)


@np.errstate(all="ignore")
def heavier_first(runs: Sequence[Simulation]) -> list[Simulation]:
    """Return the runs with m1 ≥ m2, and with χ1 ≥ χ2 if the masses are equal."""
    given, relabelled = binaries_of(runs), list(runs)
    swap = (given.q > 0) & (given.q < 1) | (given.q == 1) & (given.chi1 < given.chi2)
    exchanged = np.transpose(list(given[swap].exchanged().inputs.values())).tolist()
    for index, (q, chi1, chi2) in zip(np.flatnonzero(swap).tolist(), exchanged, strict=True):
        relabelled[index] = replace(runs[index], q=q, chi1=chi1, chi2=chi2)
    return relabelled
