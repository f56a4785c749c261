"""Step records in the fit file, and the proof on reading that they make one formula."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from nrfitcli.errors import InputError
from nrfitcli.files.fields import Fields
from nrfitcli.fitting.ansatz import Ansatz
from nrfitcli.fitting.ranking import Candidate
from nrfitcli.formula.spin_difference import FIXED_SURFACE
from nrfitcli.formula.surface import dropped_names
from nrfitcli.model.correction_record import checked_terms
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import HIERARCHY, STEPS, Step

_STATISTICS = ("rmse", "aicc", "bic", "max_relative_error")


def write_step(step: Step) -> dict[str, Any]:
    """Return a step as plain JSON."""
    return {
        "chosen": step.chosen,
        "reason": step.reason,
        "forced": step.forced,
        "n_data": step.n_data,
        "candidates": [_write_candidate(candidate) for candidate in step.candidates],
        "shortlist": list(step.shortlist),
        "names": list(step.coefficients),
        "coefficients": dict(step.coefficients),
        "standard_errors": step.standard_errors,
        "covariance": None if step.covariance is None else step.covariance.tolist(),
        "noise_variance": step.noise_variance,
        "warnings": list(step.warnings),
        "details": dict(step.details),
    }


def read_steps(steps: Fields, fit: QuantityFit) -> QuantityFit:
    """Return `fit` with the recorded steps, each checked against those before it."""
    steps.refuse_others(STEPS)
    last = max((STEPS.index(name) for name in steps), default=0)
    for name in STEPS[: last + 1]:
        if name in HIERARCHY or name in steps.raw:
            fields = steps.child(name)
            fit = fit.with_step(name, _read_step(fields))
            expected = _expected_names(name, fit)
            if set(fit.steps[name].coefficients) != set(expected):
                raise fields.fault("names", f"{list(expected)}, for {fit.steps[name].chosen}")
    return fit


def _expected_names(name: str, fit: QuantityFit) -> Collection[str]:
    """Return the coefficients that the choice in the last step, `name`, calls for."""
    chosen = fit.steps[name].chosen
    match name:
        case "eta":
            return Ansatz.parse(chosen).names("a", len(fit.quantity.eta_series))
        case "spin":
            return Ansatz.parse(chosen).names("b", 1)
        case "limit":
            names = fit.surface.limit_names
            return names[1 : sum(Ansatz.parse(chosen))] if names else []
        case "2d":
            if fit.order < fit.quantity.order - 1:
                raise InputError(f"the 2D ansatz {chosen} is of too low an order")
            return [g for g in fit.surface.free_names(fit.order) if g not in dropped_names(chosen)]
        case "3d":
            refitted = [] if chosen.endswith(FIXED_SURFACE) else fit.steps["2d"].coefficients
            return [*refitted, *(name for term in fit.terms for name in term.names)]
        case "joint":
            return fit.before(name).calibrated_names
        case "refine":
            return checked_terms(fit.quantity, fit.steps[name])
    raise InputError(f"there is no step named {name}")


def _read_step(fields: Fields) -> Step:
    names, coefficients = fields.texts("names"), fields.numbers("coefficients")
    if sorted(names) != sorted(coefficients):
        raise fields.fault("coefficients", f"values of {names}")
    covariance = None
    if fields.has("covariance"):
        covariance = fields.array("covariance", len(names), len(names))
        if (np.diag(covariance) < 0).any():
            raise fields.fault("covariance", "without negative variances")
    noise_variance = fields.optional_number("noise_variance")
    if (noise_variance or 0.0) < 0:
        raise fields.fault("noise_variance", "positive")
    return Step(
        chosen=fields.get("chosen", str),
        reason=fields.get("reason", str),
        coefficients={name: coefficients[name] for name in names},
        covariance=covariance,
        n_data=fields.integer("n_data"),
        noise_variance=noise_variance,
        forced=fields.get("forced", bool),
        candidates=tuple(_read_candidate(row) for row in fields.children("candidates")),
        shortlist=tuple(fields.texts("shortlist")),
        warnings=tuple(fields.texts("warnings")),
        details=fields.child("details").raw,
    )


def _write_candidate(candidate: Candidate) -> dict[str, Any]:
    return {
        "ansatz": candidate.ansatz,
        "n_coefficients": candidate.n_coefficients,
        **{name: getattr(candidate, name) for name in _STATISTICS},
        "status": candidate.status,
        "coefficients": dict(candidate.coefficients),
    }


def _read_candidate(fields: Fields) -> Candidate:
    rmse, aicc, bic, max_relative_error = (fields.optional_number(name) for name in _STATISTICS)
    return Candidate(
        fields.get("ansatz", str),
        fields.integer("n_coefficients"),
        fields.get("status", str),
        rmse,
        aicc,
        bic,
        max_relative_error,
        fields.numbers("coefficients"),
    )
