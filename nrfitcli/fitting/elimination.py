"""Backward elimination from a Gaussian posterior, without going back to the data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrfitcli._types import Array, Mask


class Reduced(NamedTuple):
    """A posterior, given that the coefficients not `kept` are zero."""

    kept: Mask
    mean: Array
    root: Array


def eliminate(mean: Array, root: Array) -> Iterator[Reduced]:
    """Yield the posterior ``mean + root @ z`` whole, then with one coefficient fewer each time.

    The least significant coefficient goes, and the others move to make up for it.
    """
    kept = np.ones(len(mean), dtype=bool)
    yield Reduced(kept, mean, root)
    while kept.any():
        rows = np.flatnonzero(kept)
        variances = np.einsum("mk,mk->m", root[rows], root[rows])
        weakest = int(np.argmin(mean[rows] ** 2 / variances))
        row = rows[weakest]
        response = root @ root[row] / variances[weakest]
        kept = kept & (np.arange(len(kept)) != row)
        mean = (mean - response * mean[row]) * kept
        root = (root - np.outer(response, root[row])) * kept[:, None]
        yield Reduced(kept, mean, root)
