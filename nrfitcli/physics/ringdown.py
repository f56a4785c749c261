"""The fundamental quasinormal mode of a Kerr black hole, (ℓ, m, n) = (2, 2, 0).

The spin is signed: negative if the hole turns against the mode. Both parts of the complex
frequency are polynomials in one `variable`, and have the exact extremal limit Mω = 1.
``benchmarks/calibrate_ringdown.py`` fits them to the qnm package (arXiv:1908.10377).
"""

from __future__ import annotations

import numpy as np

from nrfitcli._types import Array

MOST_SPIN = 0.9999
"""The fit ends here. Beyond it, the damping time grows without bound."""

_FREQUENCY = (
    1.0,
    -0.7246461,
    -0.3151547,
    0.8226216,
    -12.2578798,
    94.6396284,
    -462.3601441,
    1496.8852706,
    -3258.5965496,
    4717.9779516,
    -4350.5817346,
    2308.5142976,
    -535.7800279,
)
_DECAY_RATE = (
    0.0,
    0.1767446,
    0.0106226,
    -0.1586037,
    1.7418934,
    -15.4632823,
    74.9762698,
    -222.5667035,
    417.2630699,
    -494.5318701,
    354.9634883,
    -135.6872031,
    18.9042049,
)


def variable(spin: Array) -> Array:
    """Return a variable that vanishes as the decay rate does, like √(1 − spin)."""
    root = np.sqrt(1 - spin)
    x: Array = root / (root + 0.5)
    return x


def mode(spin: Array) -> tuple[Array, Array]:
    """Return the angular frequency and the amplitude's rate of decay, times the hole's mass."""
    x = variable(np.clip(spin, -1.0, MOST_SPIN))
    return np.polyval(_FREQUENCY[::-1], x), np.polyval(_DECAY_RATE[::-1], x)
