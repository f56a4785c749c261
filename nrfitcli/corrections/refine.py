"""The refine step: a layer of correction terms that go past the paper's ansatz."""

from __future__ import annotations

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.corrections.layer import fit_layer
from nrfitcli.corrections.lengths import LayerProblem
from nrfitcli.corrections.noise import NoiseModel
from nrfitcli.formula.basis import Length
from nrfitcli.formula.refinement import refinement_basis
from nrfitcli.hierarchy.choice import is_physical
from nrfitcli.hierarchy.task import Task
from nrfitcli.model import conditions
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step


def refine(fit: QuantityFit, task: Task) -> list[Step]:
    """Rank the corrections to a complete `fit`, and return the step for the choice."""
    rows, basis = task.everything, refinement_basis(fit.quantity)

    def base(exact_limit: bool) -> Array:
        bare = fit.with_step("refine", Step(Length(0, exact_limit), "", {}))
        return evaluate(bare.fitted, {**rows.inputs, **fit.coefficients})

    def admissible(step: Step) -> bool:
        return is_physical(fit.with_step("refine", step))

    problem = LayerProblem(
        fit.quantity.label,
        basis,
        basis.values(rows.inputs),
        rows.y,
        NoiseModel(rows.measured, basis.noise_values(rows.inputs)),
        basis.values(conditions.domain()[::23].variables),
    )
    limits = (False, True) if fit.quantity.spin_limit else (False,)
    return [fit_layer(problem, {exact: base(exact) for exact in limits}, task.options, admissible)]
