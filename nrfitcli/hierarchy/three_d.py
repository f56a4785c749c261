"""The 3D step: spin-difference terms, fitted together with the 2D coefficients.

Sections III D and IV C of the paper. It uses every run that the 1D steps did not.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import Inputs, differentiate
from nrfitcli.fitting.ranking import OK, POLE, UNDETERMINED, UNPHYSICAL, Candidate
from nrfitcli.fitting.rational import Design, fit_design
from nrfitcli.formula.spin_difference import KINDS, DifferenceForm, Term, difference
from nrfitcli.formula.surface import Denominator
from nrfitcli.hierarchy.choice import is_physical
from nrfitcli.hierarchy.task import MIN_MASS_RATIOS, Task
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step

_KIND_SETS = ((), ("lin",), ("lin", "quad"), ("lin", "mix"), KINDS)


class ThreeD:
    """The 3D candidates on one base, which is a fit through its 2D step."""

    def __init__(self, base: QuantityFit, task: Task) -> None:
        self.base, self._task, self._rows = base, task, task.beyond_1d
        self._surface = base.steps["2d"].coefficients
        fixed = base.before("2d").coefficients
        free = list(self._surface)
        self._design = Design.of(base.equal_spin, free, {**self._rows.inputs, **fixed})
        self._denominator = Denominator(base.surface, base.order, fixed, free)
        self._columns: dict[Term, Array] = {}

    def rank(self) -> list[Candidate]:
        """Fit and rank every candidate. Physical bounds are left to `screened`."""
        options, choices = self._task.options, term_choices(self._task)
        ranked = options.rule.rank(self.fit(terms) for terms in choices)
        usable = [row.form.terms for row in ranked if row.status == OK]
        # What follows is for runs too few, or at too few mass ratios, for the paper's forms.
        if not options.paper and not any(len(terms) == len(KINDS) for terms in usable):
            shorter = [terms for terms in _flat_choices(self._task) if terms not in choices]
            ranked += [self.fit(terms) for terms in shorter]
            choices += shorter
        inherited = self.base.steps["2d"].covariance is None
        if self._surface and (inherited or not (usable or options.paper)):
            ranked += [self.fit(terms, fixed_surface=True) for terms in choices]
        return options.rule.rank(ranked)

    def fit(self, terms: Sequence[Term], *, fixed_surface: bool = False) -> Candidate:
        """Fit one choice of terms."""
        form = DifferenceForm(tuple(terms), fixed_surface)
        surface, start = self._design, np.array(list(self._surface.values()))
        if fixed_surface:
            surface = surface.fixed_at(start)
        names = [name for term in terms for name in term.names]
        # Nominally equal spins or mass ratios differ by noise, which a test of rank would pass.
        no_difference = terms and not len(self._task.subsets["unequal_spin"])
        no_spread = self._rows.n_mass_ratios < MIN_MASS_RATIOS and not self._task.options.paper
        if no_difference or (no_spread and surface.names):
            return Candidate(form, len(surface.names) + len(names), UNDETERMINED)
        design = surface.with_linear(names, [self._term_columns(term) for term in terms])
        from_2d = np.concatenate([start[: len(surface.names)], np.zeros(len(names))])
        candidate = fit_design(form, design, self._rows.y, self._rows.weights, [from_2d])
        values = {**self._surface, **candidate.coefficients}
        if candidate.status == OK and self._denominator.zero(values):
            return candidate.rejected(POLE)
        return candidate

    def complete(self, candidate: Candidate) -> QuantityFit:
        """Return the base with `candidate` as a bare 3D step: enough to evaluate."""
        return self.base.with_step("3d", Step(candidate.form, "", candidate.coefficients))

    def screened(self, candidate: Candidate) -> Candidate:
        """Reject a candidate that would otherwise be admissible, if it is unphysical."""
        if candidate.status == OK and not is_physical(self.complete(candidate)):
            return candidate.rejected(UNPHYSICAL)
        return candidate

    def _term_columns(self, term: Term) -> Array:
        if term not in self._columns:
            inputs: Inputs = {**self._rows.inputs, **dict.fromkeys(term.names, 0.0)}
            formula = difference([term], self.base.surface.spin)
            self._columns[term] = differentiate(formula, inputs, term.names)[1].T
        return self._columns[term]


def term_choices(task: Task) -> list[tuple[Term, ...]]:
    """Return the choices of terms that are ranked: the paper's sets, and any that is forced."""
    lowest = _lowest_power(task)
    powers = {kind: list(range(lowest, lowest + 3)) for kind in KINDS}
    if task.options.paper:
        powers = {term.kind: [term.power] for term in task.published.terms}
    return [
        terms
        for kinds in dict.fromkeys([*_KIND_SETS, forced_kinds(task) or ()])
        for terms in product(*([Term(kind, power) for power in powers[kind]] for kind in kinds))
    ]


def _flat_choices(task: Task) -> list[tuple[Term, ...]]:
    """Return terms of one coefficient each, for runs at too few mass ratios to fit more.

    Such runs cannot tell one power of η from another, so each kind of term gets a fixed power.
    """
    lowest = _lowest_power(task)
    terms = {kind: Term(kind, lowest + (kind != "lin"), flat=kind != "quad") for kind in KINDS}
    kind_sets = dict.fromkeys([*_KIND_SETS, ("quad",), forced_kinds(task) or ()])
    return [tuple(terms[kind] for kind in kinds) for kinds in kind_sets]


def _lowest_power(task: Task) -> int:
    """Return the lowest power of η that a spin-difference term may have.

    A term linear in η would make a known test-particle limit depend on the small body's spin.
    The paper's radiated energy has such a term.
    """
    return 2 if len(task.quantity.eta_series) > 1 else 1


def forced_kinds(task: Task) -> tuple[str, ...] | None:
    """Return the kinds of term that the options force, if they do."""
    wanted = task.options.kinds
    if wanted is None:
        return KINDS if task.options.paper else None
    return tuple(kind for kind in KINDS if kind in wanted)


def is_allowed(terms: Sequence[Term], task: Task) -> bool:
    """Tell whether the options let `terms` be chosen."""
    return forced_kinds(task) in (None, tuple(term.kind for term in terms))
