"""Quantiles of Student's t. Importing scipy for them would take longer than a whole command."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

_STEPS = np.arange(-200, 201) / 50
# The tanh-sinh rule on (0, 1), which is untroubled by a power law at either end.
_NODES = 1 / (1 + np.exp(-math.pi * np.sinh(_STEPS)))
_WEIGHTS = math.pi * np.cosh(_STEPS) * _NODES * _NODES[::-1] / 50


@lru_cache(maxsize=64)
def two_sided_t(level: float, degrees_of_freedom: float) -> float:
    """Return the t for which |T| < t has probability `level`, given ν ≥ 1 degrees of freedom.

    With T = √ν tan θ, the density of θ is proportional to cos^(ν − 1) θ. This bisects its integral.
    """

    def area(angle: float) -> float:
        return angle * float(_WEIGHTS @ np.cos(angle * _NODES) ** (degrees_of_freedom - 1))

    root = math.sqrt(degrees_of_freedom)
    low, high = 0.0, min(math.pi / 2, 12 / root)  # nothing lies past 12 standard deviations
    wanted = level * area(high)
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if area(middle) < wanted else (low, middle)
    return root * math.tan(low)
