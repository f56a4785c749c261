"""Whether a denominator vanishes anywhere in a domain, decided without sampling it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import comb

import numpy as np

from nrfitcli._types import Array

_MAX_PATCHES = 2000


def has_root(coefficients: Sequence[float], low: float, high: float) -> bool:
    """Tell whether a polynomial, by rising power, has a real root in [low, high]."""
    if len(coefficients) < 2:
        return False
    # Rounding moves a double root off the axis by the square root of the precision.
    slack = 1e-7 * (high - low)
    roots = np.roots(coefficients[::-1])
    real = roots.real[abs(roots.imag) <= slack]
    return bool(np.any((real >= low - slack) & (real <= high + slack)))


def find_root(
    coefficients: Array, x_range: tuple[float, float], y_range: tuple[float, float]
) -> tuple[float, float] | None:
    """Return a point near a zero of Σ c[i, j] xⁱ yʲ in a rectangle, or None if it has none.

    A polynomial lies between its least and greatest Bernstein coefficient, and equals them
    at the corners. Patches are halved until each is proved to keep one sign, so no zero
    can slip between samples. One that cannot be told from zero counts as a zero.
    """
    rows, columns = coefficients.shape
    whole = _to_bernstein(rows, *x_range) @ coefficients @ _to_bernstein(columns, *y_range).T
    size = np.array([x_range[1] - x_range[0], y_range[1] - y_range[0]])
    pending = [(whole * np.sign(whole[0, 0]), np.array([x_range[0], y_range[0]]), size, 0)]
    examined = 0
    while pending:
        patch, corner, size, depth = pending.pop()
        if patch.min() > 0:
            continue
        examined += 1
        if patch.max() < 0:
            continue  # beyond a zero, which a neighbouring patch holds
        if depth == 40 or examined > _MAX_PATCHES:
            x, y = corner + size / 2
            return float(x), float(y)
        axis = depth % 2
        step = size * np.eye(2)[axis] / 2
        for half, shift in zip(_halves(patch.shape[axis]), (0, 1), strict=True):
            part = half @ patch if axis == 0 else patch @ half.T
            pending.append((part, corner + shift * step, size - step, depth + 1))
    return None


@cache
def _to_bernstein(size: int, low: float, high: float) -> Array:
    """Return the matrix from coefficients of powers to Bernstein ones on [low, high]."""
    span = range(size)
    shift = [[comb(j, i) * low ** max(j - i, 0) * (high - low) ** i for j in span] for i in span]
    blend = [[comb(i, j) / comb(size - 1, j) for j in span] for i in span]
    result: Array = np.array(blend) @ np.array(shift)
    return result


@cache
def _halves(size: int) -> tuple[Array, Array]:
    """Return de Casteljau's matrices for the two halves of an interval."""
    first = np.array([[comb(i, j) / 2**i for j in range(size)] for i in range(size)])
    return first, first[::-1, ::-1]
