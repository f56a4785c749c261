"""The 3D step: spin-difference terms, fitted together with the 2D coefficients.

Sections III D and IV C of the paper. It uses every run that the 1D steps did not.

The candidates on one base differ only in terms that enter linearly. So one fit that has all
their terms, linearised about its optimum, estimates each of them at a fraction of the cost.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import Inputs, evaluate
from nrfitcli.algebra.expression import Expr
from nrfitcli.fitting.least_squares import score
from nrfitcli.fitting.linear_subsets import LinearSubsets
from nrfitcli.fitting.ranking import OK, POLE, UNDETERMINED, UNPHYSICAL, Candidate
from nrfitcli.fitting.rational import Design, fit_design, polish, rough_fit
from nrfitcli.formula.spin_difference import KINDS, DifferenceForm, Term, difference
from nrfitcli.formula.surface import Denominator
from nrfitcli.hierarchy.choice import is_physical
from nrfitcli.hierarchy.task import MIN_MASS_RATIOS, Task
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step

_KIND_SETS = ((), ("lin",), ("lin", "quad"), ("lin", "mix"), KINDS)
_CLOSE = 0.05
"""A relative difference in χ²."""


class ThreeD:
    """The 3D candidates on one base, which is a fit through its 2D step."""

    def __init__(self, base: QuantityFit, task: Task) -> None:
        self.base, self._task, self._rows = base, task, task.beyond_1d
        self._surface, self._fixed = base.steps["2d"].coefficients, base.before("2d").coefficients
        self._start = np.array(list(self._surface.values()))
        inputs: Inputs = {**task.everything.inputs, **self._fixed}
        self._on_all_runs = Design.of(base.equal_spin, list(self._surface), inputs)
        self._design = self._on_all_runs.at(task.is_beyond_1d)
        self._columns = term_columns(task, base.surface.spin)
        self._numbers = {part: n for n, part in enumerate(self._columns)}

    def rank(
        self, fit: Callable[[DifferenceForm], Candidate], known: Iterable[Candidate] = ()
    ) -> list[Candidate]:
        """Rank the candidates: those `known`, and the rest by `fit` or `estimate`."""
        ranked = self._task.options.rule.rank(known)
        while missing := self._missing(ranked):
            ranked = self._task.options.rule.rank([*ranked, *map(fit, missing)])
        return ranked

    def fit(self, form: DifferenceForm) -> Candidate:
        """Fit one candidate. Physical bounds are left to `screened`."""
        surface = self._design.fixed_at(self._start) if form.fixed_surface else self._design
        parts = form.parts
        if self._is_undetermined(form):
            return Candidate(form, len(surface.names) + len(parts), UNDETERMINED)
        design = surface.with_linear(list(parts), self._beyond_1d(parts.values()))
        candidate = self._optimum(form, design)
        values = {**self._surface, **candidate.coefficients}
        if candidate.status == OK and self._denominator.zero(values):
            return candidate.rejected(POLE)
        return candidate

    def estimate(self, form: DifferenceForm) -> Candidate:
        """Return nearly what `fit` would, but without a covariance or a test for poles."""
        if self._is_undetermined(form):
            return self.fit(form)
        kept = {name: self._numbers[part] for name, part in form.parts.items()}
        if form.fixed_surface:
            return self._on_fixed_surface.fit(form, kept)
        refitted = {name: len(self._numbers) + n for n, name in enumerate(self._surface)}
        return self._on_tangent.fit(form, refitted | kept)

    def screened(self, candidate: Candidate) -> Candidate:
        """Reject a fit that would otherwise be admissible, if it is unphysical."""
        step = Step(candidate.form, "", candidate.coefficients)
        if candidate.status == OK and not is_physical(self.base.with_step("3d", step)):
            return candidate.rejected(UNPHYSICAL)
        return candidate

    def overall(self, candidate: Candidate) -> Candidate:
        """Score the complete model that a fit or an estimate makes, on all the runs."""
        values, parts = {**self._surface, **candidate.coefficients}, candidate.form.parts
        theta = np.array([values[name] for name in self._surface])
        if candidate.covariance is None and not candidate.form.fixed_surface:
            offset, slopes = self._tangent
            fitted = offset + theta @ slopes
        else:
            fitted = self._on_all_runs.predict(theta)
        fitted += sum(values[name] * self._columns[part] for name, part in parts.items())
        rows, count = self._task.everything, len(self.base.calibrated_names) + len(parts)
        return score(candidate.form, count, rows.y, fitted, rows.weights)

    def _optimum(self, form: DifferenceForm, design: Design) -> Candidate:
        """Descend from the estimate. If that was not close, try the usual starts instead."""
        y, weights = self._rows.y, self._rows.weights
        if design.in_denominator.any() and (estimate := self.estimate(form)).chi2:
            near = polish(form, design, y, weights, np.array([*estimate.coefficients.values()]))
            if near.status == OK and np.isclose(near.chi2 or 0.0, estimate.chi2, _CLOSE, atol=0):
                return near
        from_2d = np.array([self._surface.get(name, 0.0) for name in design.names])
        return fit_design(form, design, y, weights, [from_2d])

    def _missing(self, ranked: Sequence[Candidate]) -> list[DifferenceForm]:
        """Return the next candidates that a ranking with these rows calls for."""
        options, tried = self._task.options, {row.form for row in ranked}
        free = [row for row in ranked if not row.form.fixed_surface]
        usable = [row.form.terms for row in free if row.status in (OK, UNPHYSICAL)]
        choices = term_choices(self._task)
        # What follows is for runs too few, or at too few mass ratios, for the paper's forms.
        lacks_a_kind = not any(len(terms) == len(KINDS) and terms in choices for terms in usable)
        flat = _flat_choices(self._task) if lacks_a_kind and not options.paper else []
        inherited = self.base.steps["2d"].covariance is None
        fix_surface = self._surface and (inherited or not (usable or options.paper))
        for forms in (
            [DifferenceForm(terms) for terms in choices],
            [DifferenceForm(terms) for terms in flat],
            [DifferenceForm(terms, fixed_surface=True) for terms in choices + flat if fix_surface],
            [options.difference_form] if options.difference_form else [],
        ):
            if missing := [form for form in dict.fromkeys(forms) if form not in tried]:
                return missing
        return []

    def _is_undetermined(self, form: DifferenceForm) -> bool:
        # Nominally equal spins or mass ratios differ by noise, which a test of rank would pass.
        no_difference = form.terms and not len(self._task.subsets["unequal_spin"])
        no_spread = self._rows.n_mass_ratios < MIN_MASS_RATIOS and not self._task.options.paper
        return bool(no_difference or (no_spread and self._surface and not form.fixed_surface))

    def _beyond_1d(self, parts: Iterable[Term]) -> list[Array]:
        return [self._columns[part][None, self._task.is_beyond_1d] for part in parts]

    @cached_property
    def _denominator(self) -> Denominator:
        return Denominator(self.base.surface, self.base.order, self._fixed, list(self._surface))

    @cached_property
    def _tangent(self) -> tuple[Array, Array]:
        """The surface at all the runs, as ``offset + theta @ slopes``."""
        theta, rows, names = self._start, self._rows, list(map(str, self._columns))
        widest = self._design.with_linear(names, self._beyond_1d(self._columns))
        if widest.in_denominator.any() and len(rows) > 2 * len(widest.names):
            start = np.concatenate([theta, np.zeros(len(names))])
            theta = rough_fit(widest, rows.y, rows.weights, start)[: len(theta)]
        slopes = self._on_all_runs.jacobian(theta).T
        return self._on_all_runs.predict(theta) - theta @ slopes, slopes

    @cached_property
    def _on_tangent(self) -> LinearSubsets:
        return self._with_terms(*self._tangent)

    @cached_property
    def _on_fixed_surface(self) -> LinearSubsets:
        return self._with_terms(self._on_all_runs.predict(self._start), ())

    def _with_terms(self, offset: Array, slopes: Iterable[Array]) -> LinearSubsets:
        rows = self._task.is_beyond_1d
        columns = np.array([column[rows] for column in (*self._columns.values(), *slopes)])
        return LinearSubsets(offset[rows], columns, self._rows.y, self._rows.weights)


@lru_cache(maxsize=1)  # every base of a search has the same
def term_columns(task: Task, spin: Expr) -> dict[Term, Array]:
    """Return each of the candidates' `DifferenceForm.parts` at all the runs."""
    forms = [DifferenceForm(terms) for terms in term_choices(task) + _flat_choices(task)]
    forms.append(task.options.difference_form or DifferenceForm())
    parts = dict.fromkeys(part for form in forms for part in form.parts.values())
    inputs = task.everything.inputs
    return {p: evaluate(difference([p], spin), {**inputs, p.names[0]: 1.0}) for p in parts}


@lru_cache(maxsize=1)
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


def is_allowed(form: DifferenceForm, task: Task) -> bool:
    """Tell whether the options let `form` be chosen."""
    if task.options.difference_form:
        return form == task.options.difference_form
    return forced_kinds(task) in (None, tuple(term.kind for term in form.terms))
