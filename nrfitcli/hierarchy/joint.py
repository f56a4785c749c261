"""The joint refit: every calibrated coefficient at once, to all the runs.

The "refit" rows of the paper's comparison tables. The limit stays as it was fitted.
"""

from __future__ import annotations

from nrfitcli.algebra.evaluation import Inputs
from nrfitcli.errors import FitError
from nrfitcli.fitting.least_squares import refit_formula
from nrfitcli.fitting.ranking import POLE, UNPHYSICAL
from nrfitcli.hierarchy.choice import forced_step, is_physical
from nrfitcli.hierarchy.task import Task
from nrfitcli.model.conditions import poles
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step

LABEL = "all coefficients"


def refit_jointly(fit: QuantityFit, task: Task) -> list[Step]:
    """Refit the ansatz of a complete `fit`, starting from its coefficients."""
    rows, start = task.everything, {name: fit.coefficients[name] for name in fit.calibrated_names}
    fixed: Inputs = {**rows.inputs, **fit.coefficients}
    candidate = refit_formula(LABEL, fit.fitted, start, fixed, rows.y, rows.weights)
    if candidate.covariance is None:
        raise FitError(
            f"{fit.quantity.label}: the runs do not determine all the coefficients at once "
            f"({candidate.status}). Leave out --joint, or force simpler 1D ansätze."
        )
    refitted = fit.with_step("joint", Step(LABEL, "", candidate.coefficients))
    if not poles(refitted).passed:
        candidate = candidate.rejected(POLE)
    elif not is_physical(refitted):
        candidate = candidate.rejected(UNPHYSICAL)
    return [forced_step("joint", LABEL, task.options.rule.rank([candidate]), rows, task)]
