"""A prediction: the input checked, then each output with its interval."""

from __future__ import annotations

import math

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.errors import InputError, notice, warn
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.fit import Fit
from nrfitcli.model.outputs import aligned_name
from nrfitcli.physics.binary import Binaries, has_equal_spins


def predict(
    model: Fit,
    binaries: Binaries,
    interval: float | None = None,
    confidence: bool = False,
) -> dict[str, Array]:
    """Validate one-dimensional input, and return the flat columns that ``evaluate`` gives."""
    if interval is None and confidence:
        raise InputError("A confidence interval needs its level: give --interval too.")
    if interval is not None and not 0 < interval < 1:
        raise InputError(f"The interval is {interval}; give a level between 0 and 1, such as 0.9.")
    if len(binaries):
        extent = Coverage.of(binaries)
        _require_possible(binaries, extent)
        if not model.coverage.holds(binaries, extent):
            runs = model.coverage.description
            warn(f"{model.name} is extrapolating beyond its calibration runs {runs}")
        _warn_of_missing_terms(model, binaries)

    values = model.outputs(binaries)
    bounds = {} if interval is None else _bounds(model, binaries, interval, confidence)
    if binaries.tilted.any():
        _explain_augmentation(model, bool(bounds))
    columns: dict[str, Array] = {}
    for name, value in values.items():
        keys = (name, f"{name}_lower", f"{name}_upper")
        columns |= zip(keys, (value, *bounds.get(name, ())), strict=False)
    return columns


def _require_possible(binaries: Binaries, extent: Coverage) -> None:
    """Refuse binaries that cannot exist. Their `extent` settles the usual case at no cost."""
    bounded = extent.max_q < math.inf and extent.min_spin >= -1 and extent.max_spin <= 1
    if bounded and binaries.in_plane is None:
        return
    for row in np.flatnonzero(binaries.impossible())[:1]:
        place = f"At index {row}, " if len(binaries) > 1 else ""
        raise InputError(f"{place}{binaries.why_impossible(int(row))}.")


def _warn_of_missing_terms(model: Fit, binaries: Binaries) -> None:
    for part in model.fits.values():
        blind = "3d" in part.steps and not part.terms and not part.layer
        if blind and not has_equal_spins(binaries).all():
            warn(
                f"{model.name} has no spin-difference terms for the {part.quantity.label}, "
                "so its values and intervals hold only for equal spins."
            )


def _explain_augmentation(model: Fit, with_intervals: bool) -> None:
    if with_intervals:
        warn("The intervals hold for aligned spins, and leave out the larger error of precession.")
    for quantity in model.quantities:
        notice(
            f"The {quantity.label} is augmented for precession: it is a magnitude, with the "
            "in-plane spin added in quadrature, capped at 1."
            if quantity.components
            else f"The {quantity.label} uses only the aligned components of the spins."
        )


def _bounds(
    model: Fit, binaries: Binaries, level: float, confidence: bool
) -> dict[str, tuple[Array, Array]]:
    """Return the range of each output, as its quantity runs over its own interval."""
    aligned, bounds = binaries.aligned(), {}
    widths, values = model.half_widths(aligned, level, confidence), model.values(aligned)
    for name, quantity, formula in model.formulas(binaries).outputs:
        value, width, (low, high) = values[quantity.name], widths[quantity.name], quantity.bounds
        lower = np.maximum(value - width, np.minimum(value, low))
        upper = np.minimum(value + width, np.maximum(value, high))
        ends = np.array([lower, upper, np.clip(0.0, lower, upper)])  # a magnitude turns at zero
        reached = evaluate(formula, {**binaries.inputs, aligned_name(quantity): ends})
        bounds[name] = reached.min(axis=0), reached.max(axis=0)
    return bounds
