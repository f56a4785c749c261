"""The 2D step: the surface of equal spins, fitted to the equal-spin runs at unequal masses.

Sections III C and IV B of the paper. The candidates are the order J, and at each order the
chain of fits that drop the worst-constrained coefficient in turn.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from nrfitcli.errors import FitError, InputError
from nrfitcli.fitting.ranking import OK, POLE, Candidate
from nrfitcli.fitting.rational import Design, fit_design
from nrfitcli.formula.surface import Denominator, SurfaceForm
from nrfitcli.hierarchy.choice import automatic_steps, forced_step, last_resort_step
from nrfitcli.hierarchy.start import inherited_surface
from nrfitcli.hierarchy.task import MIN_MASS_RATIOS, Rows, Task
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step

SHORTLIST = 3
MIN_RUNS_TO_REPLACE = 12
"""With fewer equal-spin runs, the 2D step of ``--start-from`` is the safer choice."""


def rank_2d(fit: QuantityFit, task: Task) -> list[Step]:
    """Rank the 2D ansätze that extend the 1D and limit steps of `fit`."""
    if task.options.surface_ansatz:
        return [_forced(fit, SurfaceForm.parse(task.options.surface_ansatz), task)]
    rows = task.subsets["equal_spin"]
    thin = len(rows) < MIN_RUNS_TO_REPLACE or rows.n_mass_ratios < MIN_MASS_RATIOS
    why = "since the equal-spin runs are too few, or at too few mass ratios, to rank this step"
    if thin and (kept := inherited_surface(fit, why)):
        return [kept]
    rival = inherited_surface(fit, "whose surface makes the better complete model")
    return _rank(fit, task) + ([rival] if rival and not task.options.paper else [])


def _orders(task: Task) -> list[int]:
    """Return the orders J that are ranked: the paper's, and one either side."""
    order = task.quantity.order
    return [order] if task.options.paper else [order - 1, order, order + 1]


def highest_order(task: Task) -> int:
    """Return the highest order J that can be chosen."""
    forced = task.options.surface_ansatz
    return SurfaceForm.parse(forced).order if forced else max(_orders(task))


def bare_surface(fit: QuantityFit, reason: str) -> Step:
    """Return the step that fits nothing, and just joins the limit to the equal-mass fit."""
    order = fit.quantity.order
    return Step(SurfaceForm(order, tuple(fit.surface.free_names(order))), reason, {})


def _rank(fit: QuantityFit, task: Task) -> list[Step]:
    rows, rule = task.require("equal_spin"), task.options.rule
    if task.options.paper and _has_published_form(fit, task):
        return [_forced(fit, task.published.steps["2d"].form, task)]
    ranked = rule.rank(_candidates(fit, task))
    if rule.choose(ranked) is None:
        return [last_resort_step("2d", ranked, ranked, rows, task)]
    return automatic_steps("2d", rule.shortlist(ranked, SHORTLIST), ranked, rows, task)


def _candidates(fit: QuantityFit, task: Task) -> list[Candidate]:
    rows = task.subsets["equal_spin"]
    return [row for j in _orders(task) for row in _Order(fit, rows, j).eliminate()]


def _forced(fit: QuantityFit, form: SurfaceForm, task: Task) -> Step:
    """Return the step for `form`, or a `FitError` if it belongs to another fit in spin."""
    lowest, free = fit.quantity.order - 1, fit.surface.free_names(form.order)
    if form.order < lowest:
        raise InputError(f"The 2D ansatz of {fit.quantity.label} needs J={lowest} or more.")
    if not set(form.dropped) <= set(free):
        raise FitError(
            f"{fit.quantity.label}, 2D: {form} drops a coefficient that it does not have. On the "
            f"spin fit {fit.surface.spin_ansatz} those are "
            f"{' '.join('f' + name[1:] for name in free) or 'none'}."
        )
    rows = task.require("equal_spin")
    choice = _Order(fit, rows, form.order).without(form.dropped)
    if not task.options.surface_ansatz:
        task.require("equal_spin", choice.n_coefficients + 2, "paper's 2D fit")
    others = [row for row in _candidates(fit, task) if row.form != choice.form]
    return forced_step("2d", choice.form, task.options.rule.rank([choice, *others]), rows, task)


class _Order:
    """The candidates of one order J."""

    def __init__(self, fit: QuantityFit, rows: Rows, order: int) -> None:
        self._fit, self._rows, self._order = fit, rows, order
        self._free = fit.surface.free_names(order)
        ratio = fit.surface.ratio(order, [*fit.coefficients, *self._free])
        self._design = Design.of(ratio, self._free, {**rows.inputs, **fit.coefficients})
        self._denominator = Denominator(fit.surface, order, fit.coefficients, self._free)

    def eliminate(self) -> Iterator[Candidate]:
        """Yield the full fit, then fits without one more coefficient each, down to none."""
        dropped: list[str] = []
        for _ in range(len(self._free)):
            candidate = self.without(dropped)
            yield candidate
            dropped.append(self._weakest(candidate, dropped))
        yield self.without(dropped)

    def without(self, dropped: Sequence[str]) -> Candidate:
        """Fit with the coefficients `dropped` set to zero."""
        kept = [name for name in self._free if name not in dropped]
        form = SurfaceForm(self._order, tuple(name for name in self._free if name in dropped))
        candidate = fit_design(form, self._design.keeping(kept), self._rows.y, self._rows.weights)
        if candidate.status == OK and self._denominator.zero(candidate.coefficients):
            return candidate.rejected(POLE)
        return candidate

    def _weakest(self, candidate: Candidate, dropped: Sequence[str]) -> str:
        """Return the coefficient to drop next: as in the paper, a denominator's after a pole."""
        kept = [name for name in self._free if name not in dropped]
        if candidate.covariance is None:
            return max(kept, key=lambda name: (name[-1], kept.index(name)))
        values = np.abs(list(candidate.coefficients.values()))
        significance = values / np.sqrt(np.diag(candidate.covariance))
        in_denominator = self._design.keeping(kept).in_denominator
        if candidate.status == POLE and in_denominator.any():
            significance[~in_denominator] = np.inf
        return kept[int(np.argmin(significance))]


def _has_published_form(fit: QuantityFit, task: Task) -> bool:
    """Tell whether the coefficients that the paper drops exist in this fit."""
    published = task.published
    same_ansatz = fit.surface.spin_ansatz == published.surface.spin_ansatz
    return same_ansatz and fit.quantity.combine == published.quantity.combine
