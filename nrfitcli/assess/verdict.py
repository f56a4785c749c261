"""Whether to trust a fit: a verdict on each quantity, with its reasons and what to do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from nrfitcli.errors import warn
from nrfitcli.fitting.statistics import median_and_p95
from nrfitcli.model import conditions
from nrfitcli.model.builtin.uib2016 import published_part
from nrfitcli.model.fit import Fit
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Residuals
from nrfitcli.physics.runs import SUBSET_LABELS, Measurements, codes_by_size

SOUND, DOUBTFUL = "sound", "doubtful"

_THIN = 6
_SUBSET_OF = {"eta": "nonspinning", "spin": "equal_mass_equal_spin", "2d": "equal_spin"}


class Doubt(NamedTuple):
    """A reason not to trust a fit, and what to do about it. Each is a sentence."""

    reason: str
    advice: str


class Agreement(NamedTuple):
    """How closely a fit follows some of its own runs, and how closely the paper's fit does."""

    n_runs: int
    own: Residuals
    published: Residuals | None


@dataclass(frozen=True)
class Verdict:
    """The judgement of one quantity. Of an unfinished fit, it covers the steps so far."""

    doubts: tuple[Doubt, ...]
    overall: Agreement | None
    """None if the fit is unfinished."""
    by_code: Mapping[str, Agreement]

    def __str__(self) -> str:
        return DOUBTFUL if self.doubts else SOUND

    @property
    def reasons(self) -> list[str]:
        """Why the fit is doubtful."""
        return [doubt.reason for doubt in self.doubts]

    @property
    def advice(self) -> list[str]:
        """What to do about that, with nothing said twice."""
        return list(dict.fromkeys(doubt.advice for doubt in self.doubts))


def judge(fit: Fit) -> dict[str, Verdict]:
    """Return the verdict on each quantity. A model that does not carry its runs gets none."""
    if fit.runs is None:
        return {}
    return {
        name: _verdict(part, fit.runs.measurements(part.quantity))
        for name, part in fit.fits.items()
    }


def warn_of_doubts(fit: Fit, verdicts: Mapping[str, Verdict]) -> None:
    """Give a warning for each quantity that is doubtful."""
    for name, verdict in verdicts.items():
        if verdict.doubts:
            said = " ".join([*verdict.reasons, *verdict.advice])
            warn(f"The fit of {fit.fits[name].quantity.label} is doubtful. {said}")


def _verdict(fit: QuantityFit, measured: Measurements) -> Verdict:
    if not fit.complete:
        return Verdict(tuple(_thin_subsets(fit)), None, {})
    by_code = {
        code: _agreement(fit, measured[measured.codes == code])
        for code in codes_by_size(measured.codes)
    }
    return Verdict((*_unphysical(fit), *_thin_subsets(fit)), _agreement(fit, measured), by_code)


def _agreement(fit: QuantityFit, measured: Measurements) -> Agreement:
    def residuals(model: QuantityFit) -> Residuals:
        return Residuals(*median_and_p95(measured.values - model.values(measured.binaries)))

    published = published_part(fit.quantity)
    return Agreement(len(measured), residuals(fit), residuals(published) if published else None)


def _unphysical(fit: QuantityFit) -> Iterator[Doubt]:
    name = fit.quantity.name
    found = [*conditions.findings([fit.quantity], lambda grid: {name: fit.values(grid)})]
    if fit.steps:
        found.append(conditions.poles(fit))
    if failed := conditions.failed_conditions(found):
        yield Doubt(f"It is unphysical ({', '.join(failed)}).", "'nrfit check' shows where.")


def _thin_subsets(fit: QuantityFit) -> Iterator[Doubt]:
    for name, subset in _SUBSET_OF.items():
        step = fit.steps.get(name)
        if step and step.candidates and step.n_data < _THIN:
            yield Doubt(
                f"It rests on only {step.n_data} {SUBSET_LABELS[subset]} runs.",
                "Add runs with -c, or keep another model's first steps with --start-from.",
            )
