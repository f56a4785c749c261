"""Prediction and confidence intervals of an aligned model, as in the paper's appendix D."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import differentiate, evaluate
from nrfitcli.errors import InputError, notice
from nrfitcli.model.outputs import Bounds, Output, aligned_name
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import DEGREES_OF_FREEDOM, matrix_root
from nrfitcli.physics.binary import M1, M2, Binaries
from nrfitcli.physics.quantity import FINAL_SPIN, RADIATED_ENERGY, Quantity
from nrfitcli.physics.runs import Measurements

if TYPE_CHECKING:
    from nrfitcli.model.fit import Fit

_BLOCK = 8192
_LARGEST_KNEE = 0.04
"""About q = 23. As far as SXS runs reach, a smaller noise makes intervals hold too few of them."""
_WEIGHT_BELOW_KNEE = 0.05
AUGMENTATION_ERRORS = {FINAL_SPIN.name: 0.038, RADIATED_ENERGY.name: 0.0098}
"""The error of an aligned model for tilted spins is about a Gaussian whose width is one of these,
times 4η (m1² χ1⊥² + m2² χ2⊥²)^(3/4). They are measured on the precessing SXS runs."""


class Uncertainty(NamedTuple):
    """What a fit does not know at some binaries, in the units of its quantity."""

    modes: Array
    """Shape (N, k). The fit's error is ``modes @ z``, for k independent unit variables z."""
    noise: Array
    """The variance of one further run at each binary."""
    degrees_of_freedom: float


def uncertainty(fit: QuantityFit, binaries: Binaries) -> Uncertainty:
    """Propagate the covariance of every step to one-dimensional `binaries`."""
    if layer := fit.layer:  # it absorbs the errors of the earlier steps, so only its own count
        inputs, scaling = binaries.variables, binaries.eta**fit.quantity.eta_power
        noise = layer.noise_variance(inputs) * scaling**2
        return Uncertainty(layer.modes(inputs) * scaling[:, None], noise, DEGREES_OF_FREEDOM)
    names, covariance = block_covariance(fit)
    _, gradient = differentiate(fit.formula, {**binaries.inputs, **fit.coefficients}, names)
    last = list(fit.steps.values())[-1]
    noise = (last.noise_variance or 0.0) * binaries.eta ** (2 * fit.quantity.eta_power)
    degrees_of_freedom = max(last.n_data - len(last.coefficients), 1)
    return Uncertainty(gradient @ matrix_root(covariance), noise, degrees_of_freedom)


def half_width(fit: QuantityFit, binaries: Binaries, level: float, confidence: bool) -> Array:
    """Return the half width of Eq. (D1); with `confidence`, without its σ̂²."""
    _admit_missing_covariance(fit, confidence)
    _admit_constant_noise(fit, binaries, confidence)
    widths = np.empty(len(binaries))
    for start in range(0, len(binaries), _BLOCK):
        block = slice(start, start + _BLOCK)
        modes, noise, degrees_of_freedom = uncertainty(fit, binaries[block])
        if fit.noise_knee:
            noise = noise * np.minimum(binaries.eta[block] / fit.noise_knee, 1.0) ** 2
        variance = np.einsum("nk,nk->n", modes, modes) + (0.0 if confidence else noise)
        widths[block] = two_sided_t(level, degrees_of_freedom) * np.sqrt(variance)
    return widths


def aligned_bounds(model: Fit, binaries: Binaries, level: float, confidence: bool) -> Bounds:
    """Return the range of each output of the aligned model, as its quantity runs over its interval.

    For tilted spins that is widened by the error that such a model is known to have.
    """
    own = [each.name for each in model.quantities if not model.extends(each)]
    if not own:
        return {}
    plain, aligned, bounds = model, binaries.aligned(), {}
    if model.extensions:
        plain = replace(model, extensions={}, narrowed_from=None).narrowed(own)
    widths, values = plain.half_widths(aligned, level, confidence), plain.values(aligned)
    for output in plain.formulas_for(binaries).outputs:
        quantity = output.quantity
        value, width, (low, high) = values[quantity.name], widths[quantity.name], quantity.bounds
        lower = np.maximum(value - width, np.minimum(value, low))
        upper = np.minimum(value + width, np.maximum(value, high))
        ends = np.array([lower, upper, np.clip(0.0, lower, upper), value])  # a size turns at zero
        reached = evaluate(output.formula, {**binaries.inputs, aligned_name(quantity): ends})
        bounds[output.name] = reached.min(axis=0), reached.max(axis=0)
        if binaries.in_plane and quantity.name in AUGMENTATION_ERRORS:
            aligned_range = bounds[output.name]
            bounds[output.name] = _widened(output, reached[-1], aligned_range, binaries, level)
    return bounds


def _widened(
    output: Output, value: Array, bounds: tuple[Array, Array], binaries: Binaries, level: float
) -> tuple[Array, Array]:
    from statistics import NormalDist

    (lower, upper), (one, two), tilted = bounds, binaries.in_plane_sizes, binaries.tilted
    tilt = np.hypot(binaries.value_of(M1) * one, binaries.value_of(M2) * two)
    sigma = AUGMENTATION_ERRORS[output.quantity.name] * 4 * binaries.eta * tilt**1.5
    error, (least, most) = sigma * NormalDist().inv_cdf((1 + level) / 2), output.bounds(tilted)
    return (
        np.where(tilted, np.maximum(value - np.hypot(value - lower, error), least), lower),
        np.where(tilted, np.minimum(value + np.hypot(upper - value, error), most), upper),
    )


def noise_knee(quantity: Quantity, measured: Measurements) -> float:
    """Return the η below which the noise should shrink with η, or 0 if it need not.

    What vanishes at η = 0 cannot keep there the scatter of runs at comparable masses. So that
    holds as far down as the runs that measured it, and then falls as the quantity does.
    """
    if not _vanishes_unscaled(quantity):
        return 0.0
    order = np.argsort(measured.binaries.eta)
    below = np.cumsum(measured.weights[order]) / measured.weights.sum()
    last = measured.binaries.eta[order[np.searchsorted(below, _WEIGHT_BELOW_KNEE)]]
    return min(float(f"{last:.2g}"), _LARGEST_KNEE)


def _vanishes_unscaled(quantity: Quantity) -> bool:
    """Tell whether the quantity vanishes at η = 0 with no scaling to take its noise along."""
    return quantity.vanishes and not quantity.eta_power


def block_covariance(fit: QuantityFit) -> tuple[list[str], Array]:
    """Return the coefficients and their covariance, with the steps taken as independent.

    A coefficient belongs to the last step that fitted it, so the 3D step replaces the 2D one.
    """
    names = list(fit.coefficients)
    covariance = np.zeros((len(names), len(names)))
    for step in fit.steps.values():
        rows = [names.index(name) for name in step.coefficients]
        covariance[rows, :] = covariance[:, rows] = 0.0
        if step.covariance is not None:
            covariance[np.ix_(rows, rows)] = step.covariance
    return names, covariance


def _admit_constant_noise(fit: QuantityFit, binaries: Binaries, confidence: bool) -> None:
    if confidence or fit.noise_knee or not _vanishes_unscaled(fit.quantity):
        return
    if (binaries.eta < _LARGEST_KNEE / 2).any():
        option = "--confidence" if any(fit.has_covariance) else "--model nrfit2026 --confidence"
        notice(
            "This model's prediction intervals keep the scatter of its runs at every mass ratio, "
            f"so they are too wide beyond q = 50. {option} gives the error of the formula alone."
        )


def _admit_missing_covariance(fit: QuantityFit, confidence: bool) -> None:
    known = fit.has_covariance
    if all(known) or fit.layer:
        return
    if any(known):
        notice(
            "The steps taken from a published fit have no covariance, so the intervals leave "
            "out their uncertainty."
        )
    elif confidence:
        raise InputError(
            "This model was published without its covariance, so it has no confidence "
            "interval. Ask for the prediction interval, or use nrfit2026 or a fit of your own."
        )
    else:
        notice(
            "This model was published without its covariance, so the intervals use its "
            "variance estimate alone, and do not widen away from the calibration runs."
        )


_GRID = np.arange(-200, 201) / 50
# The tanh-sinh rule on (0, 1), which is untroubled by a power law at either end.
_NODES = 1 / (1 + np.exp(-math.pi * np.sinh(_GRID)))
_WEIGHTS = math.pi * np.cosh(_GRID) * _NODES * _NODES[::-1] / 50


@lru_cache(maxsize=64)
def two_sided_t(level: float, degrees_of_freedom: float) -> float:
    """Return the t for which |T| < t has probability `level`, given ν ≥ 1 degrees of freedom.

    Importing scipy for it would take longer than a whole command. With T = √ν tan θ, the
    density of θ is proportional to cos^(ν − 1) θ. This bisects its integral.
    """

    def area(angle: float) -> float:
        return angle * float(_WEIGHTS @ np.cos(angle * _NODES) ** (degrees_of_freedom - 1))

    root = math.sqrt(degrees_of_freedom)
    low, high = 0.0, min(math.pi / 2, 12 / root)  # nothing lies past 12 standard deviations
    wanted = level * area(high)
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if area(middle) < wanted else (low, middle)
    return root * math.tan(low)
