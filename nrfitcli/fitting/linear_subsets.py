"""Linear fits that each keep some of one set of columns. One factorisation serves them all."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.linalg.lapack import dtrtri

from nrfitcli._types import Array
from nrfitcli.fitting.least_squares import RANK_TOLERANCE, ROUNDING, largest_relative_error
from nrfitcli.fitting.ranking import TOO_FEW_RUNS, UNDETERMINED, Candidate
from nrfitcli.fitting.statistics import aicc, bic
from nrfitcli.fitting.triangle import triangle


class LinearSubsets:
    """The fits of ``y = offset + theta @ columns``, at a cost that does not grow with the rows."""

    def __init__(self, offset: Array, columns: Array, y: Array, weights: Array) -> None:
        stacked = np.vstack([columns, y - offset])
        self._weighted, self._plain = triangle(stacked * np.sqrt(weights)).T, triangle(stacked).T
        self._least = RANK_TOLERANCE * np.linalg.norm(self._weighted, axis=1)
        self._n, self._rounding = len(y), ROUNDING**2 * float(weights @ y**2)

    def fit(self, form: object, kept: Mapping[str, int]) -> Candidate:
        """Fit the columns `kept`, by each coefficient's name. The result has no covariance."""
        n, k, rows = self._n, len(kept), np.array([*kept.values(), -1])
        if n <= k + 1:
            return Candidate(form, k, TOO_FEW_RUNS)
        reduced = triangle(self._weighted[rows])
        if not (abs(reduced.diagonal()) > self._least[rows])[:k].all():
            return Candidate(form, k, UNDETERMINED)
        inverse = dtrtri(reduced[:k, :k])[0] if k else np.empty((0, 0))
        theta = inverse @ reduced[:k, k]
        chi2 = max(float(reduced[k, k]) ** 2, self._rounding)
        residuals = self._plain[-1] - theta @ self._plain[rows[:k]]
        variances = (inverse * inverse).sum(axis=1) * (chi2 / (n - k))
        return Candidate(
            form,
            k,
            rmse=math.sqrt(residuals @ residuals / n),
            aicc=aicc(chi2, n, k),
            bic=bic(chi2, n, k),
            max_relative_error=largest_relative_error(theta, variances),
            coefficients=dict(zip(kept, theta.tolist(), strict=True)),
            chi2=chi2,
        )
