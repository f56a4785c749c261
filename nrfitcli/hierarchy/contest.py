"""The final choice, among the complete models on every admissible pair of 1D fits.

The best 1D fit can be a bad base for the surface, so complete models are compared, on all the
runs. There are thousands. They form a tree, with a level for each step, and each branch has a
bound: a score that none of its models can beat. The branch with the lowest bound is always taken
next, and the search ends when no branch left can reach the plateau of the best model found.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from nrfitcli._types import Progress
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.errors import FitError, InputError
from nrfitcli.fitting.least_squares import score
from nrfitcli.fitting.ranking import OK, Candidate
from nrfitcli.fitting.rational import Design, rough_fit
from nrfitcli.fitting.statistics import aicc, bic
from nrfitcli.hierarchy.choice import chosen_step, last_resort_step
from nrfitcli.hierarchy.limit import fit_limit
from nrfitcli.hierarchy.one_d import rank_eta, rank_spin
from nrfitcli.hierarchy.task import MIN_RUNS, Task
from nrfitcli.hierarchy.three_d import ThreeD, forced_kinds, is_allowed, term_columns
from nrfitcli.hierarchy.two_d import bare_surface, highest_order, rank_2d
from nrfitcli.model import conditions
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step

BASE_STEPS: dict[str, Callable[[QuantityFit, Task], list[Step]]] = {
    "eta": rank_eta,
    "spin": rank_spin,
    "limit": fit_limit,
    "2d": rank_2d,
}
"""Each returns the step for its choice, then one for each other candidate on its shortlist."""

_MUCH_WORSE = 4.0
"""A ratio of χ²: twice the scatter."""


class _Standing(NamedTuple):
    """The best that a branch can do. Lower is better."""

    faults: int
    """Its steps with an inadmissible choice, which only the user's options can bring about."""
    score: float


class _Finalist(NamedTuple):
    """A base, and the score on all the runs of the model that the 3D step would choose on it."""

    stage: ThreeD
    overall: Candidate


_Branch = Iterator["_Standing | _Branch | _Finalist"]
"""Work in progress. It yields its standing before each dear step, and whatever grows from it."""


def choose_model(start: QuantityFit, task: Task, progress: Progress) -> QuantityFit:
    """Return the best complete model that has the steps of `start`, if that has any."""
    rule, finalists = task.options.rule, _search(start, task, progress)
    winner = rule.choose(rule.rank(finalist.overall for finalist in finalists))
    if winner is None:
        stage = ThreeD(next(bases(start, task, "2d")), task)
    else:
        stage = next(finalist.stage for finalist in finalists if finalist.overall is winner)
    return stage.base.with_step("3d", _record(stage, task))


def bases(fit: QuantityFit, task: Task, last: str) -> Iterator[QuantityFit]:
    """Yield every way on from `fit` through the step `last`, the default first, or fail."""
    if last in fit.steps:
        yield fit
        return
    name, failures = _next_step(fit), []
    steps = BASE_STEPS[name](fit, task)
    for step in steps:
        try:
            yield from bases(fit.with_step(name, step), task, last)
        except FitError as error:
            failures.append(error)
    if len(failures) == len(steps):
        raise failures[0]


def _next_step(fit: QuantityFit) -> str:
    return next(name for name in BASE_STEPS if name not in fit.steps)


def _search(start: QuantityFit, task: Task, progress: Progress) -> list[_Finalist]:
    """Return every finalist that may be on the plateau, and perhaps some others."""
    rule, finalists, tickets = task.options.rule, list[_Finalist](), count()
    queue = [(_Standing(0, -np.inf), next(tickets), _grow(start, task))]
    ceiling = _Standing(len(BASE_STEPS), np.inf)
    while queue and queue[0][0] <= ceiling:
        progress(f"{task.quantity.label}: complete models", 0, None)
        standing, _, branch = heapq.heappop(queue)
        for found in branch:
            if isinstance(found, _Standing):
                heapq.heappush(queue, (found, next(tickets), branch))
                break
            if isinstance(found, _Finalist):
                finalists.append(found)
                # The second plateau allows for the error of the bounds.
                edge = rule.plateau_edge(rule.plateau_edge(rule.score(found.overall)))
                ceiling = min(ceiling, _Standing(standing.faults, edge))
            else:
                heapq.heappush(queue, (standing, next(tickets), found))
    return finalists


def _grow(fit: QuantityFit, task: Task) -> _Branch:
    """Take `fit` one step further, in every way that the step shortlists."""
    if "2d" in fit.steps:
        yield from _finish(fit, task)
        return
    name = _next_step(fit)
    if name == "2d":
        if not _meets_the_limit(fit):
            return
        yield _Standing(_faults(fit), _widest_surface_bound(fit, task))
    elif fit.steps:
        yield _Standing(_faults(fit), _one_d_bound(fit, task))
    try:
        steps = BASE_STEPS[name](fit, task)
    except FitError:
        return  # if every branch ends so, `bases` raises the error of the default one
    yield from (_grow(fit.with_step(name, step), task) for step in steps)


def _finish(base: QuantityFit, task: Task) -> _Branch:
    """Find the 3D choice on `base`. Only the candidates in contention are fitted and screened."""
    if len(task.beyond_1d) < MIN_RUNS:
        raise InputError(
            f"The 3D fit of {task.quantity.label} needs at least {MIN_RUNS} spinning runs with "
            f"unequal masses or spins, and the catalog has {len(task.beyond_1d)}. Add runs with -c."
        )
    rule, stage, settled = task.options.rule, ThreeD(base, task), set[Candidate]()
    ranked = stage.rank(stage.estimate)
    while plateau := rule.plateau(_allowed(ranked, task)):
        standing = _Standing(_faults(base), min(rule.score(stage.overall(row)) for row in plateau))
        if not settled:
            del stage  # most bases wait here for good, and their tables would fill the memory
        yield standing
        if not settled:
            stage = ThreeD(base, task)
        choice = rule.choose(plateau) or plateau[0]
        doubtful = [row for row in (plateau[0], choice) if row not in settled]
        if not doubtful:
            yield _Finalist(stage, stage.overall(choice))
            return
        (fitted,) = rule.rank([stage.fit(doubtful[0].form)])
        settled.add(fitted := stage.screened(fitted))
        ranked = stage.rank(stage.estimate, [fitted, *(r for r in ranked if r is not doubtful[0])])


def _faults(fit: QuantityFit) -> int:
    rows = [step.chosen_candidate for step in fit.steps.values()]
    return sum(row.status != OK for row in rows if row)


def _meets_the_limit(fit: QuantityFit) -> bool:
    """Tell whether the limit step is close enough to be physical. No later step can mend it."""
    quantity, points = fit.quantity, conditions.limit_points()
    if quantity.spin_limit is None:
        return True
    bare = fit.with_step("2d", bare_surface(fit, ""))
    values = evaluate(bare.formula, {**points.variables, **bare.coefficients})
    return all(found.passed for found in conditions.limits(quantity, quantity.spin_limit, values))


def _one_d_bound(fit: QuantityFit, task: Task) -> float:
    """Return the score of a model that has these 1D fits, and meets every other run exactly."""
    rows = [fit.steps[name].chosen_candidate for name in ("eta", "spin") if name in fit.steps]
    chi2, n = sum(row.chi2 or 0.0 for row in rows if row), len(task.everything)
    k = sum(row.n_coefficients for row in rows if row)
    bound = Candidate("", k, rmse=0.0, aicc=aicc(chi2, n, k), bic=bic(chi2, n, k))
    return task.options.rule.score(bound)


def _widest_surface_bound(fit: QuantityFit, task: Task) -> float:
    """Return the score of a model that has every 2D and 3D coefficient, at no charge."""
    rule, rows = task.options.rule, task.everything
    order = max(highest_order(task), fit.quantity.order)
    free, terms = fit.surface.free_names(order), term_columns(task, fit.surface.spin)
    if len(task.beyond_1d) <= len(free) + len(terms) + 1:
        return -np.inf
    ratio = fit.surface.ratio(order, [*fit.coefficients, *free])
    surface = Design.of(ratio, free, {**rows.inputs, **fit.coefficients})
    design = surface.with_linear(list(map(str, terms)), [np.array(list(terms.values()))])
    weights = np.ones(len(rows)) if rule.criterion == "rmse" else rows.weights
    fitted = design.predict(rough_fit(design, rows.y, weights, np.zeros(len(design.names))))
    bound = rule.score(score("", len(fit.calibrated_names), rows.y, fitted, weights))
    return bound if np.isfinite(bound) else -np.inf


def _allowed(ranked: Sequence[Candidate], task: Task) -> list[Candidate]:
    return [row for row in ranked if is_allowed(row.form, task)]


def _record(stage: ThreeD, task: Task) -> Step:
    """Fit and screen every candidate on the chosen base, and return the step."""
    rule, forced = task.options.rule, forced_kinds(task) is not None
    ranked = [stage.screened(candidate) for candidate in stage.rank(stage.fit)]
    allowed = _allowed(ranked, task)
    choice = rule.choose(allowed)
    if choice is None:
        return last_resort_step("3d", allowed, ranked, task.beyond_1d, task)
    if task.options.paper or task.options.difference_form:
        reason = "The options force this choice."
    else:
        reason = "The options force these terms. " * forced + rule.explain(choice, allowed)
    step = chosen_step(choice, ranked, task.beyond_1d, reason, forced=forced)
    return replace(step, warnings=(*step.warnings, *_doubts(choice, allowed, task)))


def _doubts(choice: Candidate, ranked: Sequence[Candidate], task: Task) -> Iterator[str]:
    """Say so if the only admissible fits leave out much that the runs show."""
    best = ranked[0]
    if not len(task.subsets["unequal_spin"]):
        yield (
            "no run has unequal spins, so the spin-difference terms are undetermined and the "
            "model leaves them out."
        )
    elif best.chi2 and choice.chi2 and choice.chi2 > _MUCH_WORSE * best.chi2:
        yield (
            f"{choice.ansatz} misses the runs by {(choice.chi2 / best.chi2) ** 0.5:.1f} times as "
            f"much as {best.ansatz}, which cannot be chosen ({best.status}). Add runs."
        )
    elif not choice.form.terms and forced_kinds(task) is None:
        yield "the runs support no spin-difference term, so the model leaves them out."
