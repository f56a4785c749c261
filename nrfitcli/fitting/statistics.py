"""The statistics of a fit: information criteria, and the unweighted sizes of residuals.

The criteria follow the paper's tables. The variance counts as a parameter, and the likelihood
has no Σ ln w term, so they compare only fits to the same rows with the same weights.
"""

from __future__ import annotations

import math

import numpy as np

from nrfitcli._types import Array


def aicc(chi2: float, n_data: int, n_coefficients: int) -> float | None:
    """Return the corrected Akaike criterion, or None where it is undefined."""
    n, k = n_data, n_coefficients
    if n <= k + 1 or chi2 <= 0:
        return None
    return _deviance(chi2, n) + 2 * (k + 1) + 2 * k * (k + 1) / (n - k - 1)


def bic(chi2: float, n_data: int, n_coefficients: int) -> float | None:
    """Return the Bayesian criterion, or None where it is undefined."""
    if n_data <= n_coefficients + 1 or chi2 <= 0:
        return None
    return _deviance(chi2, n_data) + (n_coefficients + 1) * math.log(n_data)


def _deviance(chi2: float, n: int) -> float:
    """Return −2 ln L at the most likely variance."""
    return n * (math.log(2 * math.pi * chi2 / n) + 1)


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
