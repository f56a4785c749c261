"""The test-particle limit: the slope in η at η = 0, fitted to its analytic value.

Sections III C and IV B of the paper. The fit is exact at spin 0 and at spin 1, which keeps
the final spin within the Kerr bound. It depends on the form of the spin ansatz, and on no run.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from nrfitcli.fitting.ansatz import Ansatz
from nrfitcli.fitting.poles import has_root
from nrfitcli.fitting.ranking import OK, POLE, Candidate
from nrfitcli.fitting.rational import Design, fit_design
from nrfitcli.formula.spin_difference import NO_TERMS
from nrfitcli.formula.surface import Surface, product_name
from nrfitcli.hierarchy.task import Task
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step
from nrfitcli.physics import kerr
from nrfitcli.physics.quantity import SPIN_LIMITS

GRID_POINTS = 1001
"""Uniform in spin. The paper does not give its grid, so its coefficients differ from ours."""


def fit_limit(fit: QuantityFit, task: Task) -> list[Step]:
    """Fit the limit, shortening its denominator only if that has a pole."""
    if fit.quantity.spin_limit is None:
        return [Step(NO_TERMS, "The quantity has no known limit with spin.", {})]
    # The fit in η plays no part, so every choice of it shares one limit.
    tried = _candidates(replace(fit.surface, eta_ansatz=Ansatz(1)), fit.quantity.spin_limit)
    choice = tried[-1]
    reason = "It has the form of the 1D spin fit, and is exact at spin 0 and spin 1."
    if len(tried) > 1:
        reason = (
            f"The form of the 1D spin fit, {tried[0].ansatz}, fails here ({tried[0].status}), so "
            "the highest powers of its denominator start at the next order in η."
        )
    return [
        Step(
            choice.form,
            reason,
            choice.coefficients,
            choice.covariance,
            n_data=GRID_POINTS,
            candidates=tried,
        )
    ]


@cache
def _candidates(surface: Surface, spin_limit: str) -> tuple[Candidate, ...]:
    """Return fits with ever shorter denominators, up to the first that can be used."""
    spin = np.linspace(-1, 1, GRID_POINTS)
    exact = kerr.at(SPIN_LIMITS[spin_limit], spin)
    free = surface.limit_names[1:]
    design = Design.of(surface.limit(free), free, {surface.spin.name: spin})
    tried = []
    for form in surface.spin_ansatz.with_shorter_denominators():
        names = surface.limit_free_names(form.k)
        polynomial = np.zeros(len(names))
        candidate = fit_design(form, design.keeping(names), exact, np.ones_like(spin), [polynomial])
        below = [
            candidate.coefficients.get(product_name(i, 0), 0.0) for i in form.denominator_indices
        ]
        tried.append(candidate.rejected(POLE) if has_root([1.0, *below], -1, 1) else candidate)
        if tried[-1].status == OK:
            break
    return tuple(tried)
