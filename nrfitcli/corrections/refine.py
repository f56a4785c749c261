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
from nrfitcli.hierarchy.task import Rows, Task
from nrfitcli.model import conditions
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step


def refine(fit: QuantityFit, task: Task) -> list[Step]:
    """Rank the corrections to a complete `fit`, and return the step for the choice."""
    rows, options = task.everything, task.options

    def admissible(step: Step) -> bool:
        return is_physical(fit.with_step("refine", step))

    limits = (False, True) if fit.quantity.spin_limit else (False,)
    bases = {exact: base_values(fit, rows, exact) for exact in limits}
    problem = refinement_problem(fit, rows)
    return [fit_layer(problem, bases, options.rule, options.max_terms, admissible)]


def refinement_problem(fit: QuantityFit, rows: Rows) -> LayerProblem:
    """Return what the corrections to `fit` are fitted to."""
    basis = refinement_basis(fit.quantity)
    return LayerProblem(
        fit.quantity.label,
        basis,
        basis.values(rows.inputs),
        rows.y,
        NoiseModel(rows.measured, basis.noise_values(rows.inputs)),
        basis.values(conditions.domain()[::23].variables),
    )


def base_values(fit: QuantityFit, rows: Rows, exact_limit: bool) -> Array:
    """Return one of the two bases of the corrections, at each row."""
    bare = fit.with_step("refine", Step(Length(0, exact_limit), "", {}))
    return evaluate(bare.fitted, {**rows.inputs, **fit.coefficients})
