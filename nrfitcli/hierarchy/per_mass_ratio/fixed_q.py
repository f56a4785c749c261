"""The per-mass-ratio analysis: what the 2D step leaves of the unequal-spin runs, at fixed q.

Sections III D and IV C of the paper. It is a cross-check of the 3D step, and no model
depends on it. This file has the fits in Δχ; `amplitudes` fits their results in η.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrfitcli._types import Array, Mask
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.algebra.expression import Expr, as_expr, symbol, total
from nrfitcli.fitting.ansatz import Ratio
from nrfitcli.fitting.candidate import Candidate
from nrfitcli.fitting.rational import Design, fit_design
from nrfitcli.hierarchy.task import Rows, Task
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.spin_difference import Term
from nrfitcli.physics.subsets import MASS_RATIO_TOLERANCE

LINEAR, ALL_TERMS = "lin", "lin+quad+mix"
FAMILIES = (LINEAR, "lin+quad", "lin+mix", ALL_TERMS)
"""The paper's four fits in Δχ, by the kinds of term that they have."""

MIN_CONFIGURATIONS = 5
"""Three amplitudes can be ranked on no fewer. Repeated spins count once."""

_WINDOW = 0.005
"""Runs share a mass ratio if their q differ by no more than this share."""
_SAME_SPIN = 0.01


class Estimate(NamedTuple):
    """A fitted value. The error is None where the value is exact or its error unknown."""

    value: float
    error: float | None


def estimates(candidate: Candidate) -> dict[str, Estimate]:
    """Return a fit's coefficients with their errors, or nothing if they are undetermined."""
    if candidate.covariance is None:
        return {}
    errors = np.sqrt(np.diag(candidate.covariance)).tolist()
    pairs = zip(candidate.coefficients.items(), errors, strict=True)
    return {name: Estimate(value, error) for (name, value), error in pairs}


@dataclass(frozen=True, eq=False)
class MassRatio:
    """The unequal-spin runs of one mass ratio. Their y is the residual of the 2D step."""

    q: float
    rows: Rows
    spin: Expr

    @property
    def mirrored(self) -> bool:
        """Whether each run stands for its mirror image too, which has the opposite Δχ."""
        return self.q == 1

    @cached_property
    def fits(self) -> dict[str, Candidate]:
        """The fit of each of `FAMILIES`, Eq. (15) with constant A_i.

        With mirror duplicates, the odd terms are orthogonal to the data and to the even
        term. So they are zero, and the even term is that of the runs taken once. Fitting
        it so keeps the duplicates from shrinking its error.
        """
        return {family: self._fit(family) for family in FAMILIES}

    def amplitudes(self, family: str) -> dict[str, Estimate]:
        """Return the A_i of one fit by name, but for any that the runs leave undetermined."""
        found = estimates(self.fits[family])
        for term in _terms(family):
            if term.odd and self.mirrored:
                found[term.amplitude.name] = Estimate(0.0, None)
        return dict(sorted(found.items()))

    def _fit(self, family: str) -> Candidate:
        terms = [term for term in _terms(family) if not (term.odd and self.mirrored)]
        names = [term.amplitude.name for term in terms]
        formula = total(symbol(term.amplitude.name) * term.factor(self.spin) for term in terms)
        design = Design.of(Ratio(formula, as_expr(1.0)), names, self.rows.inputs)
        return fit_design(family, design, self.rows.y, self.rows.weights)


def mass_ratios(fit: QuantityFit, task: Task) -> list[MassRatio]:
    """Return the mass ratios that have enough runs, by rising q. `fit` needs its 2D step."""
    base, runs = fit.through("2d"), task.subsets["unequal_spin"]
    residuals = runs.y - evaluate(base.equal_spin.expr, {**runs.inputs, **base.coefficients})
    rows = Rows(runs.sample, residuals, runs.inputs)
    q = runs.sample.binaries.q
    equal = q - 1 < MASS_RATIO_TOLERANCE
    groups = [MassRatio(1.0, rows[equal], base.surface.spin)]
    for members in _clusters(q, ~equal):
        mean = float(np.average(q[members], weights=runs.weights[members]))
        groups.append(MassRatio(mean, rows[members], base.surface.spin))
    enough = [group for group in groups if _configurations(group) >= MIN_CONFIGURATIONS]
    return sorted(enough, key=lambda group: group.q)


def _terms(family: str) -> list[Term]:
    return [Term(kind, 0) for kind in family.split("+")]


def _clusters(q: Array, available: Mask) -> Iterator[Mask]:
    """Yield the fullest window in q, then the fullest among the other runs, and so on."""
    left = available.copy()
    ordered = np.sort(q[left])
    while len(ordered):
        ends = np.searchsorted(ordered, ordered * (1 + _WINDOW), side="right")
        start = int(np.argmax(ends - np.arange(len(ordered))))
        end = int(ends[start])
        if end - start < MIN_CONFIGURATIONS:
            return
        members = left & (q >= ordered[start]) & (q <= ordered[end - 1])
        yield members
        left &= ~members
        ordered = np.delete(ordered, slice(start, end))


def _configurations(group: MassRatio) -> int:
    """Count distinct spins: a fit to repeats of too few would be exact, with no error to show."""
    binaries = group.rows.sample.binaries
    spins = np.round(np.column_stack([binaries.chi1, binaries.chi2]) / _SAME_SPIN).astype(int)
    return len(np.unique(np.sort(spins) if group.mirrored else spins, axis=0))
