"""Starting from another model's first steps, for catalogs too thin to redo them."""

from __future__ import annotations

from dataclasses import replace

from nrfitcli.errors import InputError
from nrfitcli.files.fields import Fields
from nrfitcli.formula.surface import SurfaceForm
from nrfitcli.hierarchy.options import FitOptions
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.fit import Fit
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step
from nrfitcli.physics.quantity import Quantity


def inherit(model: Fit, quantity: Quantity, coverage: Coverage, options: FitOptions) -> QuantityFit:
    """Return the 1D and limit steps of `model`, as the start of a new fit."""
    (source,) = model.narrowed([quantity.name]).require_complete().fits.values()
    for flag, asked, kept in (
        ("spin-parameter", options.spin_parameter, source.spin_parameter),
        ("combine", options.combine, source.quantity.combine),
    ):
        if asked not in (None, kept):
            raise InputError(
                f"--{flag} {asked} cannot go with --start-from {model.name}, whose "
                f"{quantity.label} has {kept}."
            )
    reason = f"Kept from {options.start_from}."
    steps = {
        name: replace(
            source.steps[name], reason=reason, forced=True, candidates=(), shortlist=(), warnings=()
        )
        for name in ("eta", "spin", "limit")
    }
    # The 2D step may run in a later command, which has only the fit file to go by.
    surface, final = source.steps["2d"], source.through("3d").coefficients
    fallback = {
        "chosen": surface.chosen,
        "coefficients": {g: final[g] for g in surface.coefficients},
    }
    steps["limit"] = replace(steps["limit"], details={"start_2d": fallback})
    return replace(source, coverage=coverage, steps=steps, noise_knee=0.0)


def inherited_surface(fit: QuantityFit, why: str) -> Step | None:
    """Return the other model's 2D step, if the fit started from one."""
    details = Fields(dict(fit.steps["limit"].details), "limit.details")
    if not details.has("start_2d"):
        return None
    surface = details.child("start_2d")
    form = SurfaceForm.parse(surface.get("chosen", str))
    reason = f"Kept from the starting model, {why}."
    return Step(form, reason, surface.numbers("coefficients"))
