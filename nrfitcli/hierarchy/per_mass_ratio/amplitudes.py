"""The amplitudes A_i(η) of the spin-difference terms, estimated in the paper's three ways.

They are fitted to the results at each mass ratio, to the residuals of the 2D step at all
mass ratios together, and directly, as in the 3D step. Figure 10 compares them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.expression import as_expr
from nrfitcli.fitting.ansatz import Ratio
from nrfitcli.fitting.candidate import Candidate
from nrfitcli.fitting.least_squares import Problem, solve
from nrfitcli.fitting.ranking import Rule
from nrfitcli.fitting.rational import Design, fit_design, linear_fit
from nrfitcli.hierarchy.per_mass_ratio.fixed_q import FAMILIES, MassRatio, mass_ratios
from nrfitcli.hierarchy.pipeline import task_of
from nrfitcli.hierarchy.task import Task
from nrfitcli.hierarchy.three_d.terms import ThreeD
from nrfitcli.model.fit import Fit
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.spin_difference import FIXED_SURFACE, Term, parse_terms
from nrfitcli.physics.binary import DELTA, Binaries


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
        for family, label in _best_labels(fit, stage, task).items():
            terms = parse_terms(label)
            families[family] = Family(
                tuple(Amplitude.of(term, family, groups, task.options.rule) for term in terms),
                stage.fit(terms, fixed_surface=True),
                stage.fit(terms, fixed_surface=label.endswith(FIXED_SURFACE)),
            )
    return Analysis(fit, len(task.subsets["unequal_spin"]), groups, families)


def _best_labels(fit: QuantityFit, stage: ThreeD, task: Task) -> dict[str, str]:
    """Return a 3D ansatz for each family: the model's own, or else the best of that family."""
    step = fit.steps.get("3d")
    ranked = step.candidates if step and step.candidates else stage.rank()
    labels = {}
    for family in FAMILIES:
        rivals = [row for row in ranked if _family(row.ansatz) == family]
        if step and _family(step.chosen) == family:
            labels[family] = step.chosen
        elif rivals:
            labels[family] = (task.options.rule.choose(rivals) or rivals[0]).ansatz
    return labels


def _family(label: str) -> str:
    return "+".join(term.kind for term in parse_terms(label))
