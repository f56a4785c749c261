"""The joint refit: every calibrated coefficient at once, to all the runs.

The "refit" rows of the paper's comparison tables. The limit stays as it was fitted.
"""

from __future__ import annotations

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import differentiate, evaluate
from nrfitcli.fitting.candidate import POLE, UNPHYSICAL
from nrfitcli.fitting.least_squares import Problem, solve
from nrfitcli.hierarchy import record
from nrfitcli.hierarchy.screen import is_physical
from nrfitcli.hierarchy.task import Task
from nrfitcli.model.physical import poles
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step

LABEL = "all coefficients"


def refit_jointly(fit: QuantityFit, task: Task) -> list[Step]:
    """Refit the ansatz of a complete `fit`, starting from its coefficients."""
    rows, names = task.everything, fit.calibrated_names

    def inputs(theta: Array) -> dict[str, Array | float]:
        return {**rows.inputs, **fit.coefficients, **dict(zip(names, theta, strict=True))}

    problem = Problem(
        names,
        lambda theta: evaluate(fit.fitted, inputs(theta)),
        lambda theta: differentiate(fit.fitted, inputs(theta), names)[1],
        rows.y,
        rows.weights,
    )
    candidate = solve(LABEL, problem, [np.array([fit.coefficients[name] for name in names])])
    refitted = fit.with_step("joint", Step(LABEL, "", candidate.coefficients))
    if not poles(refitted).passed:
        candidate = candidate.rejected(POLE)
    elif not is_physical(refitted):
        candidate = candidate.rejected(UNPHYSICAL)
    return [record.forced("joint", LABEL, [candidate], rows, task)]
