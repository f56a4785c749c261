"""The final choice, among every combination of the earlier steps' shortlists.

The best 1D fit can be a bad base for the surface, so the shortlists are carried to the end
and complete models are compared on all the runs. Each base is first tried with one full set
of spin-difference terms, and only the most promising get the whole 3D ranking.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from nrfitcli._types import Progress
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.errors import InputError
from nrfitcli.fitting.least_squares import score
from nrfitcli.fitting.ranking import OK, Candidate
from nrfitcli.formula.spin_difference import Term
from nrfitcli.hierarchy.choice import chosen_step, last_resort_step
from nrfitcli.hierarchy.task import MIN_RUNS, Task
from nrfitcli.hierarchy.three_d import ThreeD, forced_kinds, is_allowed, term_choices
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step

_MIN_FINALISTS = 3
_MAX_ATTEMPTS = 10
_MUCH_WORSE = 4.0
"""A ratio of χ²: twice the scatter."""


@dataclass(frozen=True, eq=False)
class _Entry:
    """A complete model, and its score on all the runs."""

    stage: ThreeD
    choice: Candidate
    overall: Candidate
    ranked: Sequence[Candidate] = ()


def choose_model(bases: Sequence[QuantityFit], task: Task, progress: Progress) -> QuantityFit:
    """Return the best complete model on any of `bases`, the first being the default one."""
    if len(task.beyond_1d) < MIN_RUNS:
        raise InputError(
            f"The 3D fit of {task.quantity.label} needs at least {MIN_RUNS} spinning runs with "
            f"unequal masses or spins, and the catalog has {len(task.beyond_1d)}. Add runs with -c."
        )
    rule, label = task.options.rule, f"{task.quantity.label}: 3D"
    terms = _trial_terms(task)
    trials = []
    for done, base in enumerate(bases):
        progress(label, done, len(bases))
        stage = ThreeD(base, task)
        (candidate,) = rule.rank([stage.fit(terms)])
        trials.append(_entry(stage, stage.screened(candidate), task))
    trials.sort(key=lambda trial: (trial.choice.status != OK, rule.score(trial.overall)))

    finalists = _finalists(trials, task)
    if not finalists:
        return _last_resort(ThreeD(bases[0], task), task)
    winner = rule.choose(rule.rank(finalist.overall for finalist in finalists))
    entry = next(finalist for finalist in finalists if finalist.overall is winner)
    return entry.stage.base.with_step("3d", _record(entry, task))


def _finalists(trials: Sequence[_Entry], task: Task) -> list[_Entry]:
    """Finish the first few bases, and later ones whose trial was faulty but scored better."""
    rule, finalists = task.options.rule, list[_Entry]()
    attempts = 0
    for trial in trials:
        if attempts >= _MAX_ATTEMPTS and (finalists or task.options.forces_a_choice):
            break
        beaten = any(rule.score(other.overall) <= rule.score(trial.overall) for other in finalists)
        if len(finalists) < _MIN_FINALISTS or not beaten:
            attempts += 1
            finalists += filter(None, [_finish(trial.stage, task)])
    return finalists


def _trial_terms(task: Task) -> tuple[Term, ...]:
    """Return the fullest terms that can be fitted, with the lowest powers of η."""
    allowed = [terms for terms in term_choices(task) if is_allowed(terms, task)]
    return max(allowed, key=len) if len(task.subsets["unequal_spin"]) else allowed[0]


def _entry(stage: ThreeD, choice: Candidate, task: Task) -> _Entry:
    if choice.rmse is None:
        return _Entry(stage, choice, choice)
    model, rows = stage.complete(choice), task.everything
    fitted = evaluate(model.fitted, {**rows.inputs, **model.coefficients})
    overall = score(choice.form, len(model.calibrated_names), rows.y, fitted, rows.weights)
    return _Entry(stage, choice, overall)


def _allowed(ranked: Sequence[Candidate], task: Task) -> list[Candidate]:
    return [row for row in ranked if is_allowed(row.form.terms, task)]


def _finish(stage: ThreeD, task: Task) -> _Entry | None:
    """Rank every 3D candidate on one base, and return its best admissible model."""
    rule, ranked, passed = task.options.rule, stage.rank(), set[Candidate]()
    # Screening is the dearest part, so only those in contention get it.
    while doubtful := set(rule.plateau(_allowed(ranked, task))) - passed:
        ranked = [stage.screened(row) if row in doubtful else row for row in ranked]
        passed |= doubtful
    choice = rule.choose(_allowed(ranked, task))
    return None if choice is None else replace(_entry(stage, choice, task), ranked=ranked)


def _record(entry: _Entry, task: Task) -> Step:
    forced = forced_kinds(task) is not None
    ranked = [entry.stage.screened(candidate) for candidate in entry.ranked]
    if task.options.paper:
        reason = "The options force this choice."
    else:
        reason = task.options.rule.explain(entry.choice, _allowed(ranked, task))
        reason = "The options force these terms. " * forced + reason
    step = chosen_step(entry.choice, ranked, task.beyond_1d, reason, forced=forced)
    doubts = _doubts(entry.choice, _allowed(ranked, task), task)
    return replace(step, warnings=(*step.warnings, *doubts))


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


def _last_resort(stage: ThreeD, task: Task) -> QuantityFit:
    ranked = [stage.screened(candidate) for candidate in stage.rank()]
    step = last_resort_step("3d", _allowed(ranked, task), ranked, task.beyond_1d, task)
    return stage.base.with_step("3d", step)
