"""Weighted nonlinear least squares.

For N rows with weights w = 1/σ² and k coefficients, χ² = Σ w r². Only ratios of weights
matter: the covariance is χ²/(N − k) · (JᵀWJ)⁻¹, as in the paper. The RMSE is unweighted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import Inputs, differentiate, evaluate
from nrfitcli.algebra.expression import Expr
from nrfitcli.fitting.ranking import NO_CONVERGENCE, TOO_FEW_RUNS, UNDETERMINED, Candidate
from nrfitcli.fitting.statistics import aicc, bic, rms

_TOLERANCE = 1e-14
_STEP_TOLERANCE = 1e-9
_MAX_EVALUATIONS = 400
_OUT_OF_EVALUATIONS = 5  # MINPACK's code
_RANK_TOLERANCE = 1e-11
_ROUNDING = 1e-12
"""Residuals below this share of the data are rounding, and must not decide a ranking."""


class Problem(NamedTuple):
    """A model of the data `y`, as functions of the coefficient vector."""

    names: Sequence[str]
    predict: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    y: Array
    weights: Array


def solve(form: object, problem: Problem, starts: Iterable[Array]) -> Candidate:
    """Descend from each of `starts`, and describe the best optimum found."""
    k = len(problem.names)
    if len(problem.y) <= k + 1:
        return Candidate(form, k, TOO_FEW_RUNS)
    with np.errstate(all="ignore"):
        optima = [_descend(problem, start) for start in starts]
        optima = [optimum for optimum in optima if np.isfinite(optimum.chi2)]
        if not optima:
            return Candidate(form, k, NO_CONVERGENCE)
        best = min(optima, key=lambda optimum: optimum.chi2)
        candidate = describe(form, problem, best.theta)
    same = [optimum for optimum in optima if optimum.chi2 <= best.chi2 * (1 + 1e-9)]
    converged = any(optimum.converged for optimum in same)
    return candidate if converged else candidate.rejected(NO_CONVERGENCE)


def score(form: object, n_coefficients: int, y: Array, fitted: Array, weights: Array) -> Candidate:
    """Return the RMSE, χ² and information criteria of fitted values."""
    residuals = y - fitted
    chi2 = float(max(weights @ residuals**2, _ROUNDING**2 * (weights @ y**2)))
    return Candidate(
        form,
        n_coefficients,
        rmse=rms(residuals),
        aicc=aicc(chi2, len(y), n_coefficients),
        bic=bic(chi2, len(y), n_coefficients),
        chi2=chi2,
    )


def describe(form: object, problem: Problem, theta: Array) -> Candidate:
    """Return the statistics and the uncertainty of the optimum `theta`."""
    y, weights = problem.y, problem.weights
    fitted = problem.predict(theta)
    candidate = replace(
        score(form, len(theta), y, fitted, weights),
        coefficients=dict(zip(problem.names, theta.tolist(), strict=True)),
    )
    inverse = _invert(problem.jacobian(theta) * np.sqrt(weights)[:, None])
    if inverse is None or not candidate.chi2:
        return candidate.rejected(UNDETERMINED)
    unscaled, leverage = inverse
    covariance = unscaled * candidate.chi2 / (len(y) - len(theta))
    relative = np.sqrt(np.diag(covariance)) / np.maximum(abs(theta), 1e-100)
    return replace(
        candidate,
        covariance=covariance,
        max_relative_error=float(relative.max(initial=0.0)),
        influence=weights * (y - fitted) ** 2 / np.maximum(1 - leverage, 1e-9) / candidate.chi2,
    )


class _Optimum(NamedTuple):
    theta: Array
    chi2: float
    converged: bool


def _descend(problem: Problem, start: Array) -> _Optimum:
    root = np.sqrt(problem.weights)

    def residuals(theta: Array) -> Array:
        return (problem.predict(theta) - problem.y) * root

    theta, converged = start, True
    if len(start) and np.isfinite(residuals(start)).all():
        theta, *_, code = leastsq(
            residuals,
            start,
            Dfun=lambda theta: problem.jacobian(theta).T * root,
            col_deriv=True,
            full_output=True,
            ftol=_TOLERANCE,
            xtol=_STEP_TOLERANCE,
            maxfev=_MAX_EVALUATIONS,
        )
        converged = code != _OUT_OF_EVALUATIONS
    return _Optimum(theta, float(np.sum(residuals(theta) ** 2)), converged)


def _invert(jacobian: Array) -> tuple[Array, Array] | None:
    """Return (JᵀJ)⁻¹ and the leverage of each row, or None if J lacks full rank.

    A pseudo-inverse would report a coefficient that nothing constrains with an error of zero.
    """
    scale = np.linalg.norm(jacobian, axis=0)
    if not (np.isfinite(scale).all() and scale.all()):
        return None
    left, singular, right = np.linalg.svd(jacobian / scale, full_matrices=False)
    if singular.size and singular[-1] < _RANK_TOLERANCE * singular[0]:
        return None
    half = right.T / singular / scale[:, None]
    return half @ half.T, np.sum(left**2, axis=1)


def refit_formula(
    form: object, formula: Expr, start: Mapping[str, float], fixed: Inputs, y: Array, weights: Array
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
    return solve(form, problem, [np.array(list(start.values()))])
