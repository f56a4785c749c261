"""What the refine step records beside its coefficients, and the uncertainty that follows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nrfitcli._types import Array
from nrfitcli.errors import InputError
from nrfitcli.files.fields import Fields
from nrfitcli.formula.refinement import POWERS, correction_label, has_exact_limit
from nrfitcli.model.step import Step
from nrfitcli.physics.binary import DELTA, M1, M2, Binaries
from nrfitcli.physics.quantity import Quantity

DEGREES_OF_FREEDOM = 4.0
"""Of the Student's t that the runs scatter by. Twins differ with tails about this heavy."""

GROWTH = ("mass_difference", "spin_squared")
"""The columns of `growth_features`."""

_MAX_MODES = len(POWERS) + 1
_MAX_GROWTH = 100.0


def growth_features(binaries: Binaries) -> Array:
    """Return what the logarithm of the noise grows with: |δ|, and the mass-weighted χ²."""
    m1, m2 = binaries.value_of(M1), binaries.value_of(M2)
    spin_squared = m1 * binaries.chi1**2 + m2 * binaries.chi2**2
    return np.column_stack([abs(binaries.value_of(DELTA)), spin_squared])


class CodeNoise(NamedTuple):
    """The scatter of one code's runs, as the scale of a Student's t."""

    code: str
    n_runs: int
    scale: float
    """At equal masses and no spin."""
    typical_scale: float
    """The median over its runs."""
    share: float
    """Of the fit's total weight."""


class Residuals(NamedTuple):
    """The absolute residuals of one candidate, on the runs of the leading code."""

    median: float
    percentile_95: float


@dataclass(frozen=True, eq=False)
class CorrectionRecord:
    """The ``details`` of a refine step."""

    noise: tuple[CodeNoise, ...]
    """By falling share. Intervals are those of a further run of the first, leading code."""
    growth: Array
    """ln σ² rises by ``growth_features @ growth``."""
    residuals: Mapping[str, Residuals]
    """By candidate."""
    left_out: Array
    """Shape (modes, terms): the error that comes of leaving terms out, over all of `POWERS`."""

    def to_json(self) -> dict[str, Any]:
        """Return the record as plain JSON."""
        return {
            "noise": [code._asdict() for code in self.noise],
            "noise_growth": dict(zip(GROWTH, self.growth.tolist(), strict=True)),
            "residuals": {label: row._asdict() for label, row in self.residuals.items()},
            "n_left_out_modes": len(self.left_out),
            "left_out_modes": self.left_out.tolist(),
        }

    @classmethod
    def from_json(cls, details: Mapping[str, Any]) -> CorrectionRecord:
        """Return the record in a step's `details`, or say what is wrong with it."""
        fields = Fields(dict(details), "refine.details")
        noise = tuple(_read_noise(row) for row in fields.children("noise"))
        if not noise:
            raise fields.fault("noise", "the noise of at least one code")
        growth = np.array([fields.child("noise_growth").number(name) for name in GROWTH])
        if abs(growth).max() > _MAX_GROWTH:
            raise fields.fault("noise_growth", f"within ±{_MAX_GROWTH:g}")
        rows = fields.child("residuals")
        residuals = {
            label: Residuals(*map(rows.child(label).number, Residuals._fields)) for label in rows
        }
        n_modes = fields.integer("n_left_out_modes", 0, _MAX_MODES)
        return cls(noise, growth, residuals, fields.array("left_out_modes", n_modes, len(POWERS)))

    def noise_variance(self, binaries: Binaries) -> Array:
        """Return σ² of a further run of the leading code, at one-dimensional `binaries`."""
        variance: Array = np.exp(growth_features(binaries) @ self.growth)
        return variance * self.noise[0].scale * self.noise[0].scale


def checked_terms(quantity: Quantity, step: Step) -> list[str]:
    """Return the terms of a refine step from a file, or refuse a step that is not whole."""
    CorrectionRecord.from_json(step.details)
    names = [name for name in step.coefficients if name in POWERS]
    for candidate in step.candidates:
        has_exact_limit(candidate.ansatz)
    exact_limit = has_exact_limit(step.chosen) and quantity.spin_limit is not None
    if step.chosen != correction_label(len(step.coefficients), exact_limit):
        raise InputError(f"refine.chosen is {step.chosen!r:.40}, which its coefficients are not")
    if step.covariance is None:
        raise InputError("refine.covariance is missing")
    return names


def _read_noise(fields: Fields) -> CodeNoise:
    numbers = map(fields.number, CodeNoise._fields[2:])
    return CodeNoise(fields.get("code", str), fields.integer("n_runs"), *numbers)
