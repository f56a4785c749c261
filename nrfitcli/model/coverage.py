"""The range of the runs that a model was calibrated to."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nrfitcli.physics.binary import Binaries, is_spinning

_SLACK = 2e-3
"""Relaxed masses and spins miss the round values that a run aims for by about this much."""


class Coverage(NamedTuple):
    """The largest mass ratio, taken as ≥ 1, and the extreme spins of either body."""

    max_q: float
    min_spin: float
    max_spin: float
    max_spinning_q: float = math.inf
    """The largest mass ratios are often run only without spin."""

    def __str__(self) -> str:
        less = f" ({self.max_spinning_q:.3g} with spin)" if self._spins_end_sooner else ""
        spins = f"spins from {self.min_spin:.3g} to {self.max_spin:.3g}"
        return f"q up to {self.max_q:.3g}{less}, {spins}"

    @classmethod
    def of_runs(cls, binaries: Binaries) -> Coverage:
        """Return the range that a model calibrated to `binaries` records."""
        spinning = binaries.heavier_first().q[is_spinning(binaries)]
        exact = cls.of(binaries)._replace(max_spinning_q=float(spinning.max(initial=1.0)))
        return cls(*(round(bound, 4) for bound in exact))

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
        max_q, min_spin, max_spin, max_spinning_q = zip(*coverages, strict=True)
        return cls(min(max_q), max(min_spin), min(max_spin), min(max_spinning_q))

    def holds(self, binaries: Binaries, extent: Coverage) -> bool:
        """Tell whether `binaries`, whose range is `extent`, lie inside this one."""
        if (
            extent.max_q > self.max_q * (1 + _SLACK)
            or extent.min_spin < self.min_spin - _SLACK
            or extent.max_spin > self.max_spin + _SLACK
        ):
            return False
        reach = self.max_spinning_q * (1 + _SLACK)
        if extent.max_q <= reach:
            return True
        return not is_spinning(binaries[(binaries.q > reach) | (binaries.q < 1 / reach)]).any()

    @property
    def _spins_end_sooner(self) -> bool:
        return self.max_spinning_q * (1 + _SLACK) < self.max_q
