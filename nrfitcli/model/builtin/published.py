"""A model that is a formula from the literature, and not a hierarchical fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from nrfitcli._types import Array
from nrfitcli.algebra.expression import Expr, substitute, symbol
from nrfitcli.algebra.program import Program
from nrfitcli.errors import InputError
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.fit import select_quantities
from nrfitcli.physics.binary import TOTAL_SPIN, Binaries
from nrfitcli.physics.quantity import Quantity

REMNANT_SPIN = symbol("chif")
"""The final spin, where it stands on the right-hand side of an implicit formula."""

_ITERATIONS = 36
"""Enough to reach rounding everywhere. A fixed count gives one binary the digits of a batch."""


@dataclass(frozen=True, eq=False)
class Formula:
    """The published formula of one quantity."""

    quantity: Quantity
    formula: Expr
    """In q, χ1 and χ2, with symbols for its coefficients."""
    coefficients: Mapping[str, float]
    """Those that runs determined, which are the ones that the paper counts."""

    @property
    def calibrated_names(self) -> list[str]:
        """The names of `coefficients`."""
        return list(self.coefficients)

    @cached_property
    def numeric(self) -> Expr:
        """`formula`, with numbers for its coefficients."""
        return substitute(self.formula, self.coefficients)


@dataclass(frozen=True, eq=False)
class PublishedFit:
    """A `Predictor` without uncertainties. Its formulas hold in either body order."""

    name: str
    citation: str
    coverage: Coverage
    formulas: tuple[Formula, ...]
    drew_on: tuple[str, ...]
    """The sets of early public runs that it may have been calibrated to."""
    refittable: bool = False
    """Whether the paper's tables refit it."""
    implicit: Expr | None = None
    """What `REMNANT_SPIN` must equal, if the formulas have it."""

    @property
    def synthetic(self) -> bool:
        """Never: each was fitted to real runs."""
        return False

    @property
    def fits(self) -> dict[str, Formula]:
        """The formula of each quantity, by name."""
        return {formula.quantity.name: formula for formula in self.formulas}

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        """What it predicts."""
        return tuple(formula.quantity for formula in self.formulas)

    def narrowed(self, names: Sequence[str]) -> PublishedFit:
        """Return the model of only the quantities `names`; all, if there are none."""
        chosen = select_quantities(self.name, self.quantities, names)
        return replace(self, formulas=tuple(self.fits[quantity.name] for quantity in chosen))

    def values(self, binaries: Binaries) -> dict[str, Array]:
        """Return each quantity at one-dimensional `binaries`."""
        inputs = binaries.inputs
        if self.implicit is not None:
            inputs[REMNANT_SPIN.name] = binaries.value_of(TOTAL_SPIN)
            improve = Program([self.implicit])
            for _ in range(_ITERATIONS):
                (inputs[REMNANT_SPIN.name],) = improve(inputs)
        return dict(zip(self.fits, self._program(inputs), strict=True))

    def half_widths(self, binaries: Binaries, level: float, confidence: bool) -> dict[str, Array]:
        """Refuse, since nrfit has only the values of the coefficients."""
        raise InputError(
            f"{self.name} comes without uncertainties, so it has no intervals. Leave out "
            "--interval, or use nrfit2026, uib2016 or a fit file."
        )

    @cached_property
    def _program(self) -> Program:
        return Program([formula.numeric for formula in self.formulas])
