"""Cross-validation of the whole procedure: each fold ranks, chooses and fits afresh."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from nrfitcli._cores import available_cores
from nrfitcli._signals import cleaning_up
from nrfitcli._types import Array, Indices, Mask, Progress, no_progress
from nrfitcli.assess.folds import Fold
from nrfitcli.catalog.overlap import overlap
from nrfitcli.errors import LOGGER, FitError, NrfitError, NrfitWarning, notice, warn
from nrfitcli.fitting.statistics import median_and_p95, rms
from nrfitcli.model.builtin import uib2016
from nrfitcli.model.builtin.uib2016 import published_part
from nrfitcli.model.fit import Fit
from nrfitcli.model.intervals import half_width
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.quantity import Quantity
from nrfitcli.physics.runs import Measurements
from nrfitcli.pipeline import run_all, with_runs

LEVEL = 0.9


class Predictions(NamedTuple):
    """A model's values at some runs, and the half widths of its intervals at `LEVEL`."""

    values: Array
    half_widths: Array


class Errors(NamedTuple):
    """The sizes of a model's errors on some runs, unweighted."""

    median: float
    p95: float
    rms: float
    worst: float
    worst_id: str


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The held-out runs of one quantity, and what each model predicts for them."""

    quantity: Quantity
    rows: Indices
    """Where in the catalog's runs they are."""
    measured: Measurements
    models: Mapping[str, Predictions]

    @property
    def has_relative_errors(self) -> bool:
        """Whether the quantity is scaled by η, and so spans orders of magnitude."""
        return self.quantity.eta_power > 0 and bool(self.measured.values.all())

    @property
    def codes(self) -> list[str]:
        """The codes that have runs here, in alphabetical order."""
        return sorted(set(self.measured.codes.tolist()))

    def runs_of(self, code: str | None) -> Mask:
        """Return which runs are from `code`; all of them, for None."""
        mask: Mask = (
            np.full(len(self.measured), True) if code is None else self.measured.codes == code
        )
        return mask

    def errors(self, model: str, code: str | None = None, *, relative: bool = False) -> Errors:
        """Return the statistics of a model's errors, on the runs of one code or on all."""
        runs = self.runs_of(code)
        sizes = self._sizes(model)[runs] / (abs(self.measured.values[runs]) if relative else 1.0)
        worst_id = self.measured.ids[runs][sizes.argmax()]
        return Errors(*median_and_p95(sizes), rms(sizes), float(sizes.max()), worst_id)

    def coverage(self, model: str, code: str | None = None) -> float:
        """Return the fraction of runs that lie inside a model's prediction intervals."""
        inside = self._sizes(model) <= self.models[model].half_widths
        return float(inside[self.runs_of(code)].mean())

    def _sizes(self, model: str) -> Array:
        return abs(self.models[model].values - self.measured.values)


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
    with _workers(min(jobs, cores, len(work))) as parallel:
        for attempt in parallel(work):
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
        measured = start.require_runs().measurements(part.quantity)
        seen = overlap(model, name, measured, start.provenance["sources"]).n_runs
        if seen != 0:
            warn(
                f"{model.name} was calibrated to {'an unknown number' if seen is None else seen} "
                "of these runs, and every fold keeps its first steps. So those runs are not "
                "wholly held out, and the errors may look too small."
            )


@contextmanager
def _workers(count: int) -> Iterator[Parallel]:
    """Yield a pool whose processes end with this one, and whose loss is a `FitError`."""
    try:
        with cleaning_up() if count > 1 else nullcontext():
            yield Parallel(count, return_as="generator")
    except BrokenExecutor:
        raise FitError(
            "A worker process was killed, perhaps for lack of memory. Try fewer --jobs."
        ) from None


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
    tested &= runs.measures(quantity)
    measured = runs[tested].measurements(quantity)
    models = {REFIT: Predictions(*columns[:, tested])}
    if published := published_part(quantity):
        with _muted():
            models[uib2016.NAME] = _predict(published, measured.binaries)
    return HeldOut(quantity, np.flatnonzero(tested), measured, models)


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
