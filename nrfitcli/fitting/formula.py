"""Refitting any formula, from coefficients that are already close."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import Inputs, differentiate, evaluate
from nrfitcli.algebra.expression import Expr
from nrfitcli.fitting.candidate import Candidate
from nrfitcli.fitting.least_squares import Problem, solve


def refit_formula(
    label: str, formula: Expr, start: Mapping[str, float], fixed: Inputs, y: Array, weights: Array
) -> Candidate:
    """Fit the coefficients of `start` to `y`. `fixed` gives every other symbol."""
    names = list(start)

    def inputs(theta: Array) -> Inputs:
        return {**fixed, **dict(zip(names, theta, strict=True))}

    problem = Problem(
        names,
        lambda theta: evaluate(formula, inputs(theta)),
        lambda theta: differentiate(formula, inputs(theta), names)[1],
        y,
        weights,
    )
    return solve(label, problem, [np.array(list(start.values()))])
