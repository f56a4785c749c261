"""Reducing a tall matrix to a small triangle that poses the same least-squares problem.

With A = Q R and orthonormal Q, ‖A x‖ = ‖R x‖ for every x. So once R is known, the cost of a fit
no longer depends on the number of rows.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgeqrf, dpotrf

from nrfitcli._types import Array, Mask

_INDEPENDENT = 1e-5
"""The least share of a column's length that must lie outside the span of those before it."""


def triangle(columns: Array) -> Array:
    """Return R, by Householder's method. `columns` has shape (k, N)."""
    if not len(columns):
        return np.empty((0, 0))
    packed = dgeqrf(columns.T)[0][: len(columns)]
    return np.where(_upper(*packed.shape), packed, 0.0)


@cache
def _upper(rows: int, columns: int) -> Mask:
    return ~np.tri(rows, columns, -1, dtype=bool)


def rough_triangle(columns: Array) -> Array:
    """Return R much faster, from AᵀA, if that leaves enough digits to steer a descent."""
    gram = columns @ columns.T
    root, failed = dpotrf(gram)
    if failed or not (root.diagonal() ** 2 > _INDEPENDENT**2 * gram.diagonal()).all():
        return triangle(columns)
    return np.asarray(root)
