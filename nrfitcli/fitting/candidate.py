"""The outcome of fitting one ansatz. A failure is a status, so it cannot end a scan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from nrfitcli._types import Array

OK = "ok"
TOO_FEW_RUNS = "too few runs"
NO_CONVERGENCE = "no convergence"
UNDETERMINED = "undetermined"
POLE = "pole"
ILL_CONSTRAINED = "ill-constrained"
UNPHYSICAL = "unphysical"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A row of a ranking. Statistics are None where they are undefined."""

    ansatz: str
    n_coefficients: int
    status: str = OK
    """`OK`, or the first reason found why this fit cannot be chosen automatically."""
    rmse: float | None = None
    aicc: float | None = None
    bic: float | None = None
    max_relative_error: float | None = None
    coefficients: Mapping[str, float] = field(default_factory=dict)

    # What follows is known only while fitting; the fit file does not keep it.
    chi2: float | None = None
    covariance: Array | None = None
    influence: Array | None = None
    """For each row, the share of χ² that would go if the row were left out."""

    def rejected(self, status: str) -> Candidate:
        """Return this candidate with `status`, unless it has already been rejected."""
        return replace(self, status=status) if self.status == OK else self
