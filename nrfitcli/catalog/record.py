"""What a reader makes of a file: a record per run, before any cut or weight."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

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
class Record:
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

    def heavier_first(self) -> Record:
        """Return the run with m1 ≥ m2, and with χ1 ≥ χ2 if the masses are equal."""
        if 0 < self.q < 1 or (self.q == 1 and self.chi1 < self.chi2):
            return replace(self, q=1 / self.q, chi1=self.chi2, chi2=self.chi1)
        return self

    def sort_key(self) -> tuple[object, ...]:
        """Return the run's place in the canonical order. The heavier body must be first.

        The last digits of q play no part, because relabelling the bodies changes them.
        """
        numbers = [self.q, self.chi1, self.chi2, *(self.values.get(c, 0.0) for c in CARRIED)]
        numbers += [self.values[c] for c in sorted(self.values) if c not in CARRIED]
        exact = [math.inf if math.isnan(x) else x for x in numbers]
        return [round(x, 9) for x in exact], self.id, self.code, exact[1:]


@dataclass(frozen=True)
class Wanted:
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
    records: Sequence[Record]
    notes: Sequence[str] = ()
    """How the source was understood, where the user could have expected otherwise."""
    renamed: Sequence[str] = ()
    """The keys of `Wanted.renamed` that the source has a column for."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """From each column of a plain table to our name for it, which is empty if it is ignored."""
