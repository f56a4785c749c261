"""The per-mass-ratio analysis: what the 2D step leaves of the unequal-spin runs, at fixed q.

Sections III D and IV C of the paper. It is a cross-check of the 3D step, and no model depends
on it. First come the fits in Δχ at each mass ratio. Their amplitudes A_i(η) are then estimated
in the three ways that Figure 10 compares: from those fits, from the residuals of the 2D step at
all mass ratios together, and directly, as in the 3D step.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrfitcli._types import Array, Mask
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.algebra.expression import Expr, as_expr, symbol, total
from nrfitcli.fitting.ansatz import Ratio
from nrfitcli.fitting.least_squares import Problem, solve
from nrfitcli.fitting.ranking import Candidate, Rule
from nrfitcli.fitting.rational import Design, fit_design, linear_fit
from nrfitcli.formula.spin_difference import DifferenceForm, Term
from nrfitcli.hierarchy.task import Rows, Task, task_of
from nrfitcli.hierarchy.three_d import ThreeD
from nrfitcli.model.fit import Fit
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.physics.binary import DELTA, MASS_RATIO_TOLERANCE, Binaries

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
    rows = Rows(runs.measured, residuals, runs.inputs)
    q = runs.measured.binaries.q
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
    binaries = group.rows.measured.binaries
    spins = np.round(np.column_stack([binaries.chi1, binaries.chi2]) / _SAME_SPIN).astype(int)
    return len(np.unique(np.sort(spins) if group.mirrored else spins, axis=0))


@dataclass(frozen=True, eq=False)
class Amplitude:
    """One A_i at each mass ratio that measures it, and its fits in η."""

    term: Term
    binaries: Binaries
    values: Array
    errors: Array
    weights: Array
    """As in the paper: 1/error², times the mean weight of the runs at that mass ratio."""
    rule: Rule

    @classmethod
    def of(cls, term: Term, family: str, groups: Sequence[MassRatio], rule: Rule) -> Amplitude:
        """Collect the results of one family of fits for `term`."""
        points = [
            (group.q, found.value, found.error, group.rows.weights.mean())
            for group in groups
            if (found := group.amplitudes(family).get(term.amplitude.name)) and found.error
        ]
        q, values, errors, run_weights = np.array(points).reshape(-1, 4).T
        binaries = Binaries.broadcast(q, 0, 0)
        return cls(term, binaries, values, errors, run_weights / errors**2, rule)

    @cached_property
    def fixed_exponents(self) -> Candidate:
        """The fit of the model's own form, Eq. (19)."""
        ratio = Ratio(self.term.amplitude, as_expr(1.0))
        design = Design.of(ratio, self.term.names, self.binaries.inputs)
        return self.rule.rank([fit_design(self.term.kind, design, self.values, self.weights)])[0]

    @cached_property
    def free_exponents(self) -> Candidate:
        """The fit of η^p δ^q (d + h η) for an odd term, or of η^p (d + h δ^q) for the even one.

        These are Eqs. (17) and (18).
        """
        i = self.term.number
        problem = Problem(
            [f"d{i}0", f"h{i}1", f"p{i}", f"q{i}"],
            lambda theta: self._columns(*theta[2:]) @ theta[:2],
            self._jacobian,
            self.values,
            self.weights,
        )
        exponents = [(self.term.power + shift, q) for shift in (0, -1, 1) for q in (1.0, 2.0)]
        starts = (
            np.array([*linear_fit(self._columns(p, q), self.values, self.weights), p, q])
            for p, q in exponents
        )
        return self.rule.rank([solve(self.term.kind, problem, starts)])[0]

    @cached_property
    def _delta(self) -> Array:
        return self.binaries.value_of(DELTA)

    def _columns(self, p: float, q: float) -> Array:
        """Return what d and h multiply."""
        eta, root = self.binaries.eta, self._delta**q
        columns = [root, root * eta] if self.term.odd else [np.ones_like(eta), root]
        result: Array = np.column_stack(columns) * eta[:, None] ** p
        return result

    def _jacobian(self, theta: Array) -> Array:
        columns = self._columns(*theta[2:])
        whole = columns @ theta[:2]
        with_root = whole if self.term.odd else columns[:, 1] * theta[1]
        log_delta = np.log(np.where(self._delta > 0, self._delta, 1.0))  # δ^q ln δ → 0
        return np.column_stack([columns, whole * np.log(self.binaries.eta), with_root * log_delta])


@dataclass(frozen=True, eq=False)
class Family:
    """The three estimates of one set of terms, all with the same powers of η."""

    amplitudes: tuple[Amplitude, ...]
    to_residuals: Candidate
    direct: Candidate


@dataclass(frozen=True, eq=False)
class Analysis:
    """The per-mass-ratio analysis of one quantity."""

    fit: QuantityFit
    n_unequal: int
    """How many runs have unequal spins, at any mass ratio."""
    mass_ratios: Sequence[MassRatio]
    families: Mapping[str, Family]
    """By the names in `FAMILIES`. Empty if no mass ratio has enough runs."""


def analyse(whole: Fit, name: str) -> Analysis:
    """Analyse the quantity `name` of a fit that has its 2D step."""
    fit = whole.fits[name]
    task = task_of(whole, fit.quantity)
    groups, families = mass_ratios(fit, task), {}
    if groups:
        stage = ThreeD(fit.through("2d"), task)
        for family, (terms, fixed_surface) in _best_forms(fit, stage, task).items():
            families[family] = Family(
                tuple(Amplitude.of(term, family, groups, task.options.rule) for term in terms),
                stage.fit(DifferenceForm(terms, fixed_surface=True)),
                stage.fit(DifferenceForm(terms, fixed_surface)),
            )
    return Analysis(fit, len(task.subsets["unequal_spin"]), groups, families)


def _best_forms(fit: QuantityFit, stage: ThreeD, task: Task) -> dict[str, DifferenceForm]:
    """Return a 3D ansatz for each family: the model's own, or else the best of that family."""
    step = fit.steps.get("3d")
    ranked = step.candidates if step and step.candidates else stage.rank(stage.fit)
    forms = {}
    for family in FAMILIES:
        rivals = [row for row in ranked if row.form.family == family]
        if step and step.form.family == family:
            forms[family] = step.form
        elif rivals:
            forms[family] = (task.options.rule.choose(rivals) or rivals[0]).form
    return forms
