"""The weight of each run: the table's own, 1/σ² of its errors, or the paper's scheme."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from nrfitcli.catalog.reading import KNOWN_CODES, SXS, Simulation
from nrfitcli.errors import InputError, notice

SCHEMES = ("paper", "uniform", "column")
ERRORS = "errors"

_SPECTRAL_CODES = (SXS.lower(), "spec", "spectre")


def paper_weight(code: str, q: float) -> float:
    """Return the heuristic weight of appendix A of arXiv:1611.00332v2.

    The paper has SXS and the puncture codes. Any other code counts as a puncture code.
    """
    eta = _eta(q)
    if code.lower() in _SPECTRAL_CODES:
        return 1 / 2**2 if eta < 0.1 else 1.0
    return 1 / (5 if eta < 0.05 else 3 if eta < 0.223 else 2) ** 2


@dataclass(frozen=True)
class Weighting:
    """Where one source's weights of one value column come from."""

    scheme: str
    """One of `SCHEMES`, or `ERRORS`."""
    column: str = ""
    eta_power: int = 0
    """Errors are of the value, but weights are of what is fitted: the value over η to this."""
    unit_variance: float = 1.0
    """The σ² that gets weight 1, if the weights are from errors."""

    def of(self, run: Simulation) -> float:
        """Return the weight of a run, or NaN if its cell is blank."""
        if self.scheme == "paper":
            return paper_weight(run.code, run.q)
        if self.scheme == "uniform":
            return 1.0
        if run.weighting.get("weight") == 0:
            return 0.0
        stated = run.weighting[self.column]
        if self.scheme != ERRORS:
            return stated
        scale = _eta(run.q) ** self.eta_power
        return self.unit_variance * scale**2 / stated**2 if 1e-150 < stated < 1e150 else math.nan


def choose_weighting(
    records: Sequence[Simulation], column: str, scheme: str | None, eta_power: int
) -> Weighting:
    """Return the weighting of `column` in one source, under the user's scheme if any."""
    if scheme in ("paper", "uniform"):
        return Weighting(scheme)
    options = (("column", f"{column}_weight"), (ERRORS, f"{column}_error"), ("column", "weight"))
    for kind, name in options:
        if any(not math.isnan(run.weighting.get(name, math.nan)) for run in records):
            return Weighting(kind, name, eta_power)
    return Weighting("paper" if any(run.code for run in records) else "uniform")


def explain_weightings(
    name: str, records: Sequence[Simulation], weightings: Sequence[Weighting], scheme: str | None
) -> None:
    """Refuse a scheme that a source cannot follow, and say where a choice had to be made."""
    schemes = {weighting.scheme for weighting in weightings}
    if scheme == "column" and not schemes <= {"column", ERRORS}:
        raise InputError(
            f"{name} has no column of weights or errors for --weights column. "
            "Name one with --column weight=NAME, or drop the option."
        )
    if ERRORS in schemes and any("weight" in run.weighting for run in records):
        notice(f"{name} has both weights and errors. Where there are errors, weights are 1/σ².")
    strangers = {run.code for run in records if run.code.lower() not in _SPECTRAL_CODES}
    strangers -= set(KNOWN_CODES)
    if "paper" in schemes and strangers:
        listed = ", ".join(code or "(blank)" for code in sorted(strangers)[:5])
        notice(f"{name}: the paper has no weights for code {listed}; a puncture code's are used.")


def _eta(q: float) -> float:
    return q / (1 + q) ** 2
