"""Predictions for runs that a fit did not see, and the statistics of their errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrfitcli._types import Array, Mask
from nrfitcli.assess.twins import Indices
from nrfitcli.fitting.statistics import median_and_p95, rms
from nrfitcli.model.runs import Sample
from nrfitcli.physics.quantity import Quantity

LEVEL = 0.9


class Predictions(NamedTuple):
    """A model's values at some runs, and the half widths of its intervals at `LEVEL`."""

    values: Array
    half_widths: Array


class Errors(NamedTuple):
    """The sizes of a model's errors on some runs, unweighted."""

    median: float
    p95: float
    rms: float
    worst: float
    worst_id: str


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The held-out runs of one quantity, and what each model predicts for them."""

    quantity: Quantity
    rows: Indices
    """Where in the catalog's runs they are."""
    sample: Sample
    models: Mapping[str, Predictions]

    @property
    def has_relative_errors(self) -> bool:
        """Whether the quantity is scaled by η, and so spans orders of magnitude."""
        return self.quantity.eta_power > 0 and bool(self.sample.values.all())

    @property
    def codes(self) -> list[str]:
        """The codes that have runs here, in alphabetical order."""
        return sorted(set(self.sample.codes.tolist()))

    def runs_of(self, code: str | None) -> Mask:
        """Return which runs are from `code`; all of them, for None."""
        mask: Mask = np.full(len(self.sample), True) if code is None else self.sample.codes == code
        return mask

    def errors(self, model: str, code: str | None = None, *, relative: bool = False) -> Errors:
        """Return the statistics of a model's errors, on the runs of one code or on all."""
        runs = self.runs_of(code)
        sizes = self._sizes(model)[runs] / (abs(self.sample.values[runs]) if relative else 1.0)
        worst_id = self.sample.ids[runs][sizes.argmax()]
        return Errors(*median_and_p95(sizes), rms(sizes), float(sizes.max()), worst_id)

    def coverage(self, model: str, code: str | None = None) -> float:
        """Return the fraction of runs that lie inside a model's prediction intervals."""
        inside = self._sizes(model) <= self.models[model].half_widths
        return float(inside[self.runs_of(code)].mean())

    def _sizes(self, model: str) -> Array:
        return abs(self.models[model].values - self.sample.values)
