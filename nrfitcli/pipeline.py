"""Running the steps in order, from a catalog or from a fit that has some of them."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nrfitcli._types import Progress, no_progress
from nrfitcli._version import __version__
from nrfitcli.catalog.table import Catalog, origin_of, runs_of
from nrfitcli.corrections.extend import extend
from nrfitcli.corrections.refine import refine
from nrfitcli.corrections.update import update
from nrfitcli.errors import InputError, NrfitError, notice, warn
from nrfitcli.formula.spin_difference import DifferenceForm
from nrfitcli.hierarchy.choice import is_physical
from nrfitcli.hierarchy.contest import BASE_STEPS, bases, choose_model
from nrfitcli.hierarchy.joint import refit_jointly
from nrfitcli.hierarchy.options import FitOptions, check_max_terms, write_options
from nrfitcli.hierarchy.start import (
    inherit,
    say_what_is_kept,
    warn_of_counting_twice,
    warn_of_lost_extensions,
)
from nrfitcli.hierarchy.task import Task, options_of, require_even, task_of
from nrfitcli.hierarchy.two_d import bare_surface
from nrfitcli.model import conditions
from nrfitcli.model.builtin.registry import load_fit
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.extension import EXTENSIONS
from nrfitcli.model.fit import START_SOURCES, UNSAVED, Fit
from nrfitcli.model.intervals import noise_knee
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import STEP_TITLES, STEPS, Step
from nrfitcli.physics.quantity import FINAL_KICK, Quantity
from nrfitcli.physics.runs import Runs

_STEPS: dict[str, Callable[[QuantityFit, Task], list[Step]]] = {
    **BASE_STEPS,
    "joint": refit_jointly,
    "refine": refine,
}
_BARE_ATTEMPTS = 4


def begin(catalog: Catalog, quantities: Sequence[Quantity], options: FitOptions) -> Fit:
    """Return a fit of `catalog` that has no steps yet, but for those of ``--start-from``."""
    everything, origin = runs_of(catalog), origin_of(catalog)
    runs = everything.aligned()
    if len(everything) and not len(runs):
        raise InputError(
            "The hierarchy is fitted to aligned runs, and all of these precess. Add aligned runs "
            "with -c, or fit these on top of a model, as in 'nrfit fit-precession nrfit2026'."
        )
    start = load_fit(options.start_from).require_hierarchy() if options.start_from else None
    if start is not None:
        options = replace(options, start_from=os.path.basename(start.name))
        origin["synthetic"] |= start.synthetic
        warn_of_lost_extensions(start, refitted=runs is not everything)
    names = [quantity.name for quantity in quantities]
    own, fits = {name: options.of_quantity(name, names) for name in names}, {}
    for quantity in quantities:
        measured = runs.measurements(quantity)
        require_even(quantity, measured)
        coverage = Coverage.of_runs(measured.binaries, measured.relative_weights)
        if start is None:
            variant = replace(quantity, combine=options.combine or quantity.combine)
            fits[quantity.name] = QuantityFit(variant, options.spin_parameter or "s-hat", coverage)
        else:
            fits[quantity.name] = inherit(start, quantity, coverage, options)
    fit = Fit(
        UNSAVED, fits, origin, runs, precessing_runs=None if runs is everything else everything
    )
    if start is not None and any(part.start for part in fits.values()):
        origin[START_SOURCES] = [*start.start_sources, *start.provenance["sources"]]
        warn_of_counting_twice(fit, start)
    return _with_options(fit, own)


def with_runs(fit: Fit, runs: Runs) -> Fit:
    """Return a fit that `begin` has just made, for other runs: those of a fold, say."""
    precessing_runs, runs = (None if fit.precessing_runs is None else runs), runs.aligned()
    fits = {
        name: part.calibrated_to(runs.measurements(part.quantity))
        for name, part in fit.fits.items()
    }
    return replace(fit, fits=fits, runs=runs, precessing_runs=precessing_runs)


def run_all(fit: Fit, progress: Progress = no_progress) -> Fit:
    """Run every step that the options of `fit` call for."""
    refined = any(options_of(fit, name).refine for name in fit.fits)
    fit = advance(fit, "refine" if refined else "3d", progress)
    return fit if fit.precessing_runs is None else run_extensions(fit, progress)


def run_extensions(fit: Fit, progress: Progress = no_progress) -> Fit:
    """Run the precession step, and the recoil step if the runs have kicks."""
    fit = advance_extension(fit, "precession", progress)
    if np.isnan(fit.require_all_runs().column(FINAL_KICK.column)).all():
        notice("No run has a final_kick, so there is no recoil step.")
        return fit
    return advance_extension(fit, "recoil", progress)


def advance_extension(
    fit: Fit,
    target: str,
    progress: Progress = no_progress,
    *,
    catalog: Catalog | None = None,
    max_terms: int | None = None,
) -> Fit:
    """Run the step ``precession`` or ``recoil``, and any earlier one that is missing.

    It is fitted to `catalog`, or else to the runs that `fit` carries.
    """
    if target not in EXTENSIONS:
        raise InputError(f"There is no step {target!r:.40}. Choose {' or '.join(EXTENSIONS)}.")
    check_max_terms(max_terms)
    if not fit.complete:
        fit = advance(fit, "3d", progress)
    provenance = {**fit.provenance, "program_version": __version__}
    if catalog is not None:
        if target in fit.extensions:
            notice(
                f"The {target} step of {fit.name} is replaced, not updated: the new one knows "
                "only these runs."
            )
        provenance["synthetic"] |= catalog.synthetic
        provenance["precessing_sources"] = origin_of(catalog)["sources"]
        fit = replace(fit, precessing_runs=runs_of(catalog))
    sources = provenance.get("precessing_sources", provenance["sources"])
    rule = options_of(fit, next(iter(fit.fits))).rule
    with threadpool_limits(1, user_api="blas"):
        result = extend(
            replace(fit, provenance=provenance), target, sources, rule, max_terms, progress
        )
    _say_discarded(fit, result)
    for name in new_extensions(fit, result):
        for step in result.extensions[name].steps.values():
            for message in step.warnings:
                warn(f"{name}: {message}")
    return result


def _say_discarded(before: Fit, after: Fit) -> None:
    if discarded := [name for name in before.extensions if name not in after.extensions]:
        notice(f"Discarded the later steps, which rested on the old ones: {', '.join(discarded)}.")


def advance(
    fit: Fit,
    target: str,
    progress: Progress = no_progress,
    *,
    only: Sequence[str] = (),
    changes: Mapping[str, Any] | None = None,
) -> Fit:
    """Run the step `target` and any earlier one that is missing, and discard later ones.

    `only` names the quantities to work on, if not all. `changes` are new options.
    """
    options, fits = {name: options_of(fit, name) for name in fit.fits}, dict(fit.fits)
    with threadpool_limits(1, user_api="blas"):
        for name, before in fit.narrowed(only).fits.items():
            changed = replace(options[name].through(target), **(changes or {}))
            options[name] = changed.of_quantity(name, fit.narrowed(only).fits)
            task = replace(task_of(fit, before.quantity), options=options[name])
            fits[name] = _with_reach(_advance(before, target, task, progress), task)
            _repeat_warnings(before, fits[name])
            say_what_is_kept(fits[name], options[name])
    result = _with_options(replace(fit, fits=fits, extensions={}), options)
    _say_discarded(fit, result)
    _warn_of_violations(result)
    return result


def _with_options(fit: Fit, options: Mapping[str, FitOptions]) -> Fit:
    recorded = {**fit.provenance["options"], **write_options(options)}
    provenance = {**fit.provenance, "program_version": __version__, "options": recorded}
    return replace(fit, provenance=provenance)


def _advance(fit: QuantityFit, target: str, task: Task, progress: Progress) -> QuantityFit:
    if _is_inherited(fit, target, task):
        return fit.through("limit")
    if target == "refine" and fit.start:
        progress(f"{task.quantity.label}: update", 0, None)
        return replace(fit, steps=fit.start.steps).with_step(target, update(fit.start, task))
    if fit.is_update:  # its 2D and 3D steps are the start's, and no base for a fit of these runs
        fit = fit.through("limit")
    fit = fit.before(target)
    position = STEPS.index("joint" if target == "3d" else target)
    if position >= len(BASE_STEPS) and "3d" not in fit.steps:
        kept = fit.before("2d" if _is_inherited(fit, "limit", task) else "eta")
        try:
            fit = choose_model(kept, task, progress)
        except NrfitError:
            if target != "refine" or (refined := _refine_without_surface(kept, task)) is None:
                raise
            return refined
    for name in STEPS[: position + 1]:
        if name not in fit.steps and (name != "joint" or task.options.joint):
            progress(f"{task.quantity.label}: {STEP_TITLES[name]}", 0, None)
            fit = fit.with_step(name, _STEPS[name](fit, task)[0])
    return fit


def _with_reach(fit: QuantityFit, task: Task) -> QuantityFit:
    """Record where the runs lie, for the warning of extrapolation and for the intervals."""
    knee = noise_knee(fit.quantity, task.measured) if fit.complete else 0.0
    if fit.is_update and fit.start and fit.start.noise_knee:
        knee = fit.start.noise_knee  # the noise in its intervals is still that of the start's runs
    return replace(fit.calibrated_to(task.measured), noise_knee=knee)


def _refine_without_surface(start: QuantityFit, task: Task) -> QuantityFit | None:
    """Return a physical refined fit whose 2D and 3D steps fit nothing, if there is one.

    Corrections on the exact limit use neither step, so a failure there need not be the end.
    """
    if task.options.surface_ansatz or task.options.terms or task.options.joint:
        return None
    reason = "The runs support no choice here, so nothing is fitted. The corrections stand in."
    skipped = "the runs support no 2D and 3D fit, so the corrections stand in for both."
    for base in islice(bases(start, task, "limit"), _BARE_ATTEMPTS):
        bare = base.with_step("2d", bare_surface(base, reason))
        bare = bare.with_step("3d", Step(DifferenceForm(), reason, {}, warnings=(skipped,)))
        refined = bare.with_step("refine", refine(bare, task)[0])
        if is_physical(refined):
            return refined
    return None


def _is_inherited(fit: QuantityFit, name: str, task: Task) -> bool:
    return bool(task.options.start_from) and name in ("eta", "spin", "limit") and name in fit.steps


def new_steps(before: QuantityFit, after: QuantityFit) -> list[str]:
    """Return the steps of `after` that `before` lacks, or has with another outcome."""

    def outcome(step: Step | None) -> object:
        return step and (step.chosen, step.coefficients)

    return [
        name
        for name, step in after.steps.items()
        if outcome(step) != outcome(before.steps.get(name))
    ]


def new_extensions(before: Fit, after: Fit) -> list[str]:
    """Return the steps for precession and recoil that were fitted on the way to `after`."""
    earlier = before.extensions
    return [name for name, step in after.extensions.items() if step is not earlier.get(name)]


def _repeat_warnings(before: QuantityFit, after: QuantityFit) -> None:
    for name in dict.fromkeys([*new_steps(before, after), list(after.steps)[-1]]):
        for message in after.steps[name].warnings:
            warn(f"{after.quantity.label}, {STEP_TITLES[name]}: {message}")


def _warn_of_violations(fit: Fit) -> None:
    """Test the quantities together, since each was screened alone, or forced and not screened."""
    if fit.complete:
        findings = conditions.findings(fit.quantities, fit.values)
        if failed := conditions.failed_conditions(findings):
            warn(f"The model is unphysical ({', '.join(failed)}). 'nrfit check' shows where.")
