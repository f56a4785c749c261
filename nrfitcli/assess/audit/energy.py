"""Radiated energy from the horizon against that from the waveform."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrfitcli.assess.audit.outliers import THRESHOLD
from nrfitcli.assess.audit.scatter import SIGMA_PER_MEDIAN
from nrfitcli.fitting.statistics import median_size, rms
from nrfitcli.physics.runs import Runs

HORIZON, WAVEFORM = "radiated_energy", "radiated_energy_waveform"

_FINEST = 2e-5
"""So that the last digit of a table with four decimals is never a mismatch."""


class Balance(NamedTuple):
    """Horizon minus waveform energy, over the runs of one code."""

    code: str
    n_runs: int
    median: float
    rms: float
    worst: float
    worst_id: str


class Mismatch(NamedTuple):
    """A run whose two energies differ by far more than is usual for its code."""

    id: str
    code: str
    horizon: float
    waveform: float
    score: float


@dataclass(frozen=True)
class Energies:
    """Both lists are empty if no run has both energies."""

    codes: list[Balance]
    mismatches: list[Mismatch]
    """The highest score first."""


def compare_energies(runs: Runs) -> Energies:
    """Compare the two energies, in the runs that have both."""
    if HORIZON not in runs.values or WAVEFORM not in runs.values:
        return Energies([], [])
    runs = runs[np.isfinite(runs.values[HORIZON] - runs.values[WAVEFORM])]
    rows_of: dict[str, list[int]] = {}
    for row, code in enumerate(runs.codes):
        rows_of.setdefault(code, []).append(row)
    balances, mismatches = [], []
    for code in sorted(rows_of):
        own = runs[np.array(rows_of[code])]
        horizon, waveform = own.values[HORIZON], own.values[WAVEFORM]
        differences = horizon - waveform
        median, size = float(np.median(differences)), rms(differences)
        worst = abs(differences).argmax()
        balances.append(
            Balance(code, len(own), median, size, float(differences[worst]), own.ids[worst])
        )
        usual = SIGMA_PER_MEDIAN * median_size(differences)
        scores = abs(differences) / max(usual, _FINEST)
        mismatches += [
            Mismatch(own.ids[row], code, *(float(x[row]) for x in (horizon, waveform, scores)))
            for row in np.flatnonzero(scores > THRESHOLD)
        ]
    return Energies(balances, sorted(mismatches, key=lambda run: -run.score))
