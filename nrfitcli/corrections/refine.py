"""The refine step: correction terms that go past the paper's ansatz.

The candidates are the lengths of the correction, on the hierarchy's formula and, where the
quantity has a test-particle limit, on a base that has it exactly. All are scored with one set
of weights: those that the robust fits learn from the runs.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from nrfitcli.corrections.lengths import Path
from nrfitcli.corrections.noise import NoiseModel
from nrfitcli.errors import FitError
from nrfitcli.fitting.ranking import OK, RMSE_PLATEAU, TOO_FEW_RUNS, UNPHYSICAL, Candidate, Rule
from nrfitcli.fitting.statistics import median_and_p95
from nrfitcli.formula.refinement import POWERS, has_exact_limit, term_values
from nrfitcli.hierarchy.choice import is_physical
from nrfitcli.hierarchy.task import Task
from nrfitcli.model.correction_record import CorrectionRecord, Residuals
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step

TOO_LONG = "too long"

_FEW_RUNS = 50
_RECORDED_LENGTHS = (0, 5, 10, 15, 20, 30, 40, 60, 80, len(POWERS))

# Both are by whether the limit is exact.
_Paths = Mapping[bool, Path]
_Rankings = Mapping[bool, Sequence[Candidate]]


def refine(fit: QuantityFit, task: Task) -> list[Step]:
    """Rank the corrections to a complete `fit`, and return the step for the choice."""
    rows, rule = task.everything, task.options.rule
    design, noise = term_values(fit.quantity, rows.measured.binaries), NoiseModel(rows.measured)
    limits = (False, True) if fit.quantity.spin_limit else (False,)
    paths = {exact: Path(fit, rows, design, noise, exact_limit=exact) for exact in limits}
    weights = np.mean([path.weights for path in paths.values()], axis=0)
    weights /= weights.max()

    unscreened = {
        exact: rule.rank(_limited(row, task) for row in path.candidates(weights))
        for exact, path in paths.items()
    }
    screened = {
        exact: _screened(ranked, paths[exact], rule) for exact, ranked in unscreened.items()
    }
    # If none is physical, then the user has forced a base that is not, and has been told.
    for rankings in (screened, unscreened):
        if choices := [choice for ranked in rankings.values() if (choice := rule.choose(ranked))]:
            return [_record(_preferred(choices, len(rows)), rankings, paths, noise, task)]
    raise FitError(f"{fit.quantity.label}: {len(rows)} runs are too few to refine.")


def _record(
    choice: Candidate, rankings: _Rankings, paths: _Paths, noise: NoiseModel, task: Task
) -> Step:
    exact, n_runs = has_exact_limit(choice.ansatz), len(task.everything)
    path, listed = paths[exact], _listed(rankings, choice, task)
    covariance, left_out = path.uncertainty(choice.n_coefficients)
    codes = noise.by_code(path.posterior, path.unit)
    residuals = {row.ansatz: _residuals(row, paths, task, noise, codes[0].code) for row in listed}
    few = f"{n_runs} runs are too few to learn the noise from, so the intervals may be too narrow."
    return Step(
        chosen=choice.ansatz,
        reason=_reason(choice, rankings[exact], task),
        coefficients=path.model(choice.n_coefficients).steps["refine"].coefficients,
        covariance=covariance,
        n_data=n_runs,
        noise_variance=codes[0].typical_scale ** 2,
        candidates=tuple(listed),
        warnings=(few,) if n_runs < _FEW_RUNS else (),
        details=CorrectionRecord(
            codes, noise.growth(path.posterior), residuals, left_out
        ).to_json(),
    )


def _limited(candidate: Candidate, task: Task) -> Candidate:
    most = task.options.max_terms
    if candidate.bic is None or 2 * candidate.n_coefficients > len(task.everything):
        return candidate.rejected(TOO_FEW_RUNS)
    if most is not None and candidate.n_coefficients > most:
        return candidate.rejected(TOO_LONG)
    return candidate


def _screened(ranked: list[Candidate], path: Path, rule: Rule) -> list[Candidate]:
    """Reject the rule's choice, again and again, until it is physical."""
    while (choice := rule.choose(ranked)) and not is_physical(path.model(choice.n_coefficients)):
        ranked = [row.rejected(UNPHYSICAL) if row is choice else row for row in ranked]
    return ranked


def _preferred(rivals: Sequence[Candidate], n_runs: int) -> Candidate:
    """Take the exact limit, unless it costs as much in BIC as 5% more scatter would.

    The runs say little about the limit, so the criterion alone would leave it to chance.
    """
    allowance = 2 * n_runs * np.log1p(RMSE_PLATEAU)
    return min(rivals, key=lambda c: (c.bic or 0.0) - allowance * has_exact_limit(c.ansatz))


def _listed(rankings: _Rankings, choice: Candidate, task: Task) -> list[Candidate]:
    """Return enough of the candidates to show what length buys, ranked."""
    rule, ranked = task.options.rule, rankings[has_exact_limit(choice.ansatz)]
    scored = [row for rows in rankings.values() for row in rows if row.bic is not None]
    listed = {}
    for length in _RECORDED_LENGTHS:
        if rivals := [row for row in scored if row.n_coefficients == length]:
            listed[length] = _preferred(rivals, len(task.everything))
    best_admissible = next(row for row in ranked if row.status == OK)
    for row in (ranked[0], best_admissible, choice):
        listed[row.n_coefficients] = row
    return rule.rank(listed.values())


def _residuals(
    candidate: Candidate, paths: _Paths, task: Task, noise: NoiseModel, code: str
) -> Residuals:
    fitted = paths[has_exact_limit(candidate.ansatz)].fitted(candidate.n_coefficients)
    return Residuals(*median_and_p95((task.everything.y - fitted)[noise.members[code]]))


def _reason(choice: Candidate, ranked: Sequence[Candidate], task: Task) -> str:
    reason = task.options.rule.explain(choice, ranked)
    if task.quantity.spin_limit and not has_exact_limit(choice.ansatz):
        reason += " The exact test-particle limit would fit these runs worse, or be unphysical."
    return reason
