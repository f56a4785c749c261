"""Extending an aligned model by the precession step or the recoil step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nrfitcli._types import Progress
from nrfitcli.corrections.precession import FEWEST_RUNS, EvolvedRuns, fit_remnant, with_frequencies
from nrfitcli.corrections.recoil import fit_aligned_kick, fit_recoil
from nrfitcli.errors import InputError, notice, warn
from nrfitcli.fitting.ranking import Rule
from nrfitcli.model.extension import Extension, end_stage
from nrfitcli.model.fit import Fit
from nrfitcli.physics.evolution import ALIGNED_END, CALIBRATED, evolve
from nrfitcli.physics.quantity import REMNANT
from nrfitcli.physics.runs import Runs


def extend(
    fit: Fit,
    target: str,
    sources: Sequence[Mapping[str, Any]],
    rule: Rule,
    max_terms: int | None,
    progress: Progress,
) -> Fit:
    """Return a complete `fit` with the step `target`, fitted to its runs, which are of `sources`.

    Recoil runs the precession step too, if it needs it. A new precession step discards recoil.
    """
    fit.narrowed([quantity.name for quantity in REMNANT])  # refuses a model that lacks one
    runs = with_frequencies(fit.require_all_runs())
    kept = dict(fit.extensions) if target == "recoil" else {}
    precessing = int(runs.binaries.tilted.sum())
    if target == "precession" and precessing < FEWEST_RUNS:
        raise InputError(
            f"The precession step needs at least {FEWEST_RUNS} precessing runs, and there are "
            f"{precessing}. Give a catalog with -c, or start the fit with --precessing."
        )
    if target == "recoil" and not _has_phases(runs):
        runs, stage = runs[~runs.binaries.tilted], end_stage(fit.fits, ALIGNED_END)
        evolved = EvolvedRuns(runs, stage, rule, max_terms, progress)
        kick = Extension(target, fit_aligned_kick(evolved), evolved.coverage, sources)
        return replace(fit, extensions=kept | {target: kick})

    constants = (kept["precession"].constants if "precession" in kept else None) or CALIBRATED
    evolved = EvolvedRuns(runs, end_stage(fit.fits, evolve(constants)), rule, max_terms, progress)
    known = evolved.coverage, sources, evolved.frequencies
    if "precession" not in kept:
        kept["precession"] = Extension("precession", fit_remnant(evolved), *known, constants)
    if target == "recoil":
        kept[target] = Extension(target, fit_recoil(evolved), *known)
    return replace(fit, extensions=kept)


def _has_phases(runs: Runs) -> bool:
    """Tell whether enough precessing runs have what the phase is fitted to, and say if not."""
    tilted = runs.binaries.tilted
    usable = tilted & np.isfinite(runs.column("final_kick_z"))
    enough = (usable & np.isfinite(runs.column("orbits"))).sum() >= FEWEST_RUNS
    if tilted.any() and not enough:
        warn(
            "Too few precessing runs give their kick as a vector and their count of orbits, so "
            "the recoil step uses only the aligned runs, and holds only for aligned spins."
        )
    elif (unused := int((tilted & ~usable).sum())) > 0:
        notice(
            f"The recoil step leaves out {unused} precessing runs that give no vector of the kick."
        )
    return bool(enough)
