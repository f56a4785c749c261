"""The runs that lie far off the trend, and those whose sign looks wrong."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nrfitcli._types import Mask
from nrfitcli.assess.audit.trend import Trend, has_wrong_sign

THRESHOLD = 10.0
"""Under the t that runs scatter by, one good value in 1,800 scores more than this."""
SIGN_THRESHOLD = 5.0
"""Less is enough where the opposite sign explains the value."""


class Outlier(NamedTuple):
    """A value of one run that the other runs contradict."""

    id: str
    code: str
    q: float
    chi1: float
    chi2: float
    quantity: str
    value: float
    expected: float
    score: float
    sign_error: bool


def is_outlier(trend: Trend) -> Mask:
    """Return which runs are flagged."""
    wrong_sign = has_wrong_sign(trend.measured.values, trend.expected)
    return trend.scores > np.where(wrong_sign, SIGN_THRESHOLD, THRESHOLD)


def outliers(trends: Iterable[Trend]) -> list[Outlier]:
    """Return the flagged values of every quantity, the highest score first."""
    found: list[Outlier] = []
    for trend in trends:
        rows = is_outlier(trend)
        runs, expected = trend.measured[rows], trend.expected[rows]
        names = np.full(len(runs), trend.quantity.name)
        columns = [runs.ids, runs.codes, *runs.binaries.aligned().inputs.values(), names]
        columns += [
            runs.values,
            expected,
            trend.scores[rows],
            has_wrong_sign(runs.values, expected),
        ]
        found += map(Outlier._make, zip(*(column.tolist() for column in columns), strict=True))
    return sorted(found, key=lambda outlier: -outlier.score)
