"""Cross-validation of the whole procedure: each fold ranks, chooses and fits afresh."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from joblib import Parallel, delayed

from nrfitcli._cores import available_cores
from nrfitcli._types import Array, Progress, no_progress
from nrfitcli.assess.folds import Fold
from nrfitcli.assess.held_out import LEVEL, HeldOut, Predictions
from nrfitcli.assess.overlap import overlap
from nrfitcli.assess.published import published_part
from nrfitcli.errors import LOGGER, NrfitError, NrfitWarning, notice, warn
from nrfitcli.hierarchy.pipeline import run_all, with_runs
from nrfitcli.model import uib2016
from nrfitcli.model.fit import Fit
from nrfitcli.model.intervals import half_width
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.quantity import Quantity

REFIT = "refit"


@dataclass(frozen=True, eq=False)
class Attempt:
    """The fit of one quantity to one fold's training runs."""

    fold: Fold
    quantity: Quantity
    predictions: Predictions | None = None
    """At the fold's test runs, unless the fit failed."""
    chosen: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    error: NrfitError | None = None


@dataclass(frozen=True, eq=False)
class Validation:
    """Every fit that was made, and what they predicted for the runs that they did not see."""

    folds: Sequence[Fold]
    attempts: Sequence[Attempt]
    held_out: Mapping[str, HeldOut]
    """By quantity. It lacks the runs of a fold that failed, and a quantity if all did."""
    synthetic: bool

    @property
    def failures(self) -> list[Attempt]:
        """The fits that failed."""
        return [attempt for attempt in self.attempts if attempt.error]


def validate(
    start: Fit, folds: Sequence[Fold], *, jobs: int = 1, progress: Progress = no_progress
) -> Validation:
    """Carry `start`, as `pipeline.begin` made it, through every step on each fold.

    A fit that fails is recorded in the result. If all fail, the first one's error is raised.
    """
    parts = [replace(start, fits={name: fit}) for name, fit in start.fits.items()]
    work = [delayed(_attempt)(part, fold) for fold in folds for part in parts]
    cores = available_cores()
    if jobs > cores:
        notice(f"--jobs is {jobs}, but this process was given {cores} of the machine's cores.")
    attempts: list[Attempt] = []
    progress("Fitting", 0, len(work))
    for attempt in Parallel(min(jobs, cores, len(work)), return_as="generator")(work):
        attempts.append(attempt)
        progress("Fitting", len(attempts), len(work))
    fitted = {attempt.quantity.name for attempt in attempts if not attempt.error}
    if not fitted and (error := attempts[0].error):
        raise type(error)(f"Without {folds[0].label}, the runs cannot be fitted. {error}")
    held_out = {name: _gather(start, name, attempts) for name in start.fits if name in fitted}
    return Validation(folds, attempts, held_out, start.synthetic)


def warn_of_seen_runs(start: Fit, model: Fit) -> None:
    """Warn if `model`, whose first steps `start` keeps, was calibrated to the runs under test."""
    for name, part in start.fits.items():
        sample = start.require_runs().sample(part.quantity)
        seen = overlap(model, name, sample, start.provenance["sources"]).n_runs
        if seen != 0:
            warn(
                f"{model.name} was calibrated to {'an unknown number' if seen is None else seen} "
                "of these runs, and every fold keeps its first steps. So those runs are not "
                "wholly held out, and the errors may look too small."
            )


def _attempt(start: Fit, fold: Fold) -> Attempt:
    runs, (quantity,) = start.require_runs(), start.quantities
    with _muted() as caught:
        try:
            fit = run_all(with_runs(start, runs[fold.train])).fits[quantity.name]
            predictions = _predict(fit, runs.binaries[fold.test])
        except NrfitError as error:
            return Attempt(fold, quantity, error=error)
    chosen = {name: step.chosen for name, step in fit.steps.items()}
    said = dict.fromkeys(str(w.message) for w in caught if w.category is NrfitWarning)
    return Attempt(fold, quantity, predictions, chosen, tuple(said))


def _predict(fit: QuantityFit, binaries: Binaries) -> Predictions:
    return Predictions(fit.values(binaries), half_width(fit, binaries, LEVEL, confidence=False))


def _gather(start: Fit, name: str, attempts: Sequence[Attempt]) -> HeldOut:
    """Put the folds' predictions of one quantity back in the order of the runs."""
    runs, quantity = start.require_runs(), start.fits[name].quantity
    columns: Array = np.full((2, len(runs)), np.nan)
    tested = np.zeros(len(runs), dtype=bool)
    for attempt in attempts:
        if attempt.quantity.name == name and attempt.predictions is not None:
            columns[:, attempt.fold.test] = attempt.predictions
            tested |= attempt.fold.test
    tested &= np.isfinite(runs.values[quantity.column]) & (runs.weights[quantity.column] > 0)
    sample = runs[tested].sample(quantity)
    models = {REFIT: Predictions(*columns[:, tested])}
    if published := published_part(quantity):
        with _muted():
            models[uib2016.NAME] = _predict(published, sample.binaries)
    return HeldOut(quantity, np.flatnonzero(tested), sample, models)


@contextmanager
def _muted() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings and drop notices, which every fold would repeat."""
    disabled, LOGGER.disabled = LOGGER.disabled, True
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    finally:
        LOGGER.disabled = disabled
