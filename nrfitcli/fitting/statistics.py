"""The sizes of residuals, unweighted."""

from __future__ import annotations

import numpy as np

from nrfitcli._types import Array


def rms(residuals: Array) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(residuals**2)))


def median_size(residuals: Array) -> float:
    """Return the median of the absolute values."""
    return float(np.median(abs(residuals)))


def median_and_p95(residuals: Array) -> tuple[float, float]:
    """Return the median and the 95th percentile of the absolute values."""
    median, p95 = np.percentile(abs(residuals), [50, 95]).tolist()
    return median, p95
