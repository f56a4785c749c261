"""What every step works from: one quantity's runs, divided into the paper's subsets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from nrfitcli._types import Array, Mask
from nrfitcli.errors import InputError
from nrfitcli.hierarchy.options import FitOptions
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.runs import Sample
from nrfitcli.model.uib2016 import published_fit
from nrfitcli.physics.binary import EQUAL_MASS_ETA
from nrfitcli.physics.quantity import Quantity
from nrfitcli.physics.subsets import SUBSET_LABELS, subsets

MIN_RUNS = 3
"""One coefficient can be ranked on no fewer."""
MIN_MASS_RATIOS = 2
"""Besides q = 1. Runs at fewer say nothing of how the surface bends in η."""

_SAME_ETA = 1e-3


@dataclass(frozen=True, eq=False)
class Rows:
    """Some runs, in the variables that are fitted."""

    sample: Sample
    y: Array
    inputs: dict[str, Array]
    """The binaries' variables, by the names that formulas know them by."""

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, mask: Mask) -> Rows:
        inputs = {name: values[mask] for name, values in self.inputs.items()}
        return Rows(self.sample[mask], self.y[mask], inputs)

    @cached_property
    def n_mass_ratios(self) -> int:
        """How many distinct mass ratios the runs have, besides q = 1."""
        count, last = 0, EQUAL_MASS_ETA
        for eta in sorted(self.sample.binaries.eta.tolist(), reverse=True):
            if eta < last - _SAME_ETA:
                count, last = count + 1, eta
        return count

    @property
    def weights(self) -> Array:
        """The weight of each y. A scaled quantity's weights apply to it as scaled."""
        return self.sample.weights


@dataclass(frozen=True, eq=False)
class Task:
    """The fit of one quantity to its runs."""

    quantity: Quantity
    sample: Sample
    options: FitOptions

    @cached_property
    def everything(self) -> Rows:
        """All the runs."""
        binaries = self.sample.binaries
        y = self.quantity.fitted_from(self.sample.values, binaries)
        return Rows(self.sample, y, binaries.variables)

    @cached_property
    def subsets(self) -> dict[str, Rows]:
        """The runs of each subset."""
        return {name: self.everything[mask] for name, mask in self._masks.items()}

    @cached_property
    def beyond_1d(self) -> Rows:
        """The runs that neither 1D step uses, to which the 3D step is fitted."""
        return self.everything[self._masks["equal_spin"] | self._masks["unequal_spin"]]

    @cached_property
    def published(self) -> QuantityFit:
        """The paper's fit of this quantity, whose choices ``--ansatz paper`` forces."""
        fits = published_fit().fits
        if self.quantity.name not in fits:
            raise InputError(
                f"The paper does not fit {self.quantity.label}, so --ansatz paper has no "
                "choices to force. Leave it out."
            )
        return fits[self.quantity.name]

    def require(self, subset: str, needed: int = MIN_RUNS, purpose: str = "fit") -> Rows:
        """Return a subset, or refuse it as too small."""
        rows = self.subsets[subset]
        if len(rows) < needed:
            raise InputError(
                f"The {purpose} of {self.quantity.label} needs at least {needed} "
                f"{SUBSET_LABELS[subset]} runs, and the catalog has {len(rows)}. Add runs with "
                "-c, or keep another model's first steps with --start-from uib2016."
            )
        return rows

    @cached_property
    def _masks(self) -> dict[str, Mask]:
        return subsets(self.sample.binaries)
