"""The range of the runs that a model was calibrated to."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nrfitcli.physics.binary import Binaries

_SLACK = 2e-3
"""Relaxed masses and spins miss the round values that a run aims for by about this much."""


class Coverage(NamedTuple):
    """The largest mass ratio, taken as ≥ 1, and the extreme spins of either body."""

    max_q: float
    min_spin: float
    max_spin: float

    def __str__(self) -> str:
        return f"q up to {self.max_q:.3g}, spins from {self.min_spin:.3g} to {self.max_spin:.3g}"

    @classmethod
    def of(cls, binaries: Binaries) -> Coverage:
        """Return the range of at least one binary. Invalid input gives NaN or infinity."""
        q, chi1, chi2 = binaries.q, binaries.chi1, binaries.chi2
        least = float(q.min())
        return cls(
            max(float(q.max()), 1 / least) if least > 0 else math.inf,
            float(np.minimum(chi1.min(), chi2.min())),
            float(np.maximum(chi1.max(), chi2.max())),
        )

    @classmethod
    def common(cls, coverages: Iterable[Coverage]) -> Coverage:
        """Return the range that all of `coverages` have."""
        max_q, min_spin, max_spin = zip(*coverages, strict=True)
        return cls(min(max_q), max(min_spin), min(max_spin))

    def holds(self, other: Coverage) -> bool:
        """Tell whether `other` lies inside this range."""
        return (
            other.max_q <= self.max_q * (1 + _SLACK)
            and other.min_spin >= self.min_spin - _SLACK
            and other.max_spin <= self.max_spin + _SLACK
        )
