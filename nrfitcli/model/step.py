"""The record that one step of the hierarchy hands to the next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nrfitcli._types import Array
from nrfitcli.fitting.ranking import Candidate

STEP_TITLES = {
    "eta": "1D in η",
    "spin": "1D in spin",
    "limit": "test-particle limit",
    "2d": "2D",
    "3d": "3D",
    "joint": "joint refit",
    "refine": "corrections",
}
STEPS = tuple(STEP_TITLES)
HIERARCHY = STEPS[:5]
"""The steps that every complete fit has. The rest are optional."""


@dataclass(frozen=True, eq=False)
class Step:
    """A ranking, the choice made from it, and the chosen fit."""

    chosen: str
    reason: str
    coefficients: Mapping[str, float]
    covariance: Array | None = None
    """In the order of `coefficients`. None for a published fit that gives none."""
    n_data: int = 0
    noise_variance: float | None = None
    """The paper's σ̂²: the scatter about the fit of one of the best-weighted runs."""
    forced: bool = False
    """Whether the user made the choice, so that no later step may revise it."""
    candidates: tuple[Candidate, ...] = ()
    shortlist: tuple[str, ...] = ()
    """The candidates that the 3D step tries as a base."""
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    """What only this kind of step has, as plain JSON."""

    @property
    def standard_errors(self) -> dict[str, float]:
        """By coefficient. Empty without a covariance."""
        if self.covariance is None:
            return {}
        errors = np.sqrt(np.diag(self.covariance)).tolist()
        return dict(zip(self.coefficients, errors, strict=True))

    @property
    def chosen_candidate(self) -> Candidate | None:
        """The chosen row of the ranking, if the step has one."""
        return next((row for row in self.candidates if row.ansatz == self.chosen), None)
