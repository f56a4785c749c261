"""The subspaces that the steps of the hierarchy are fitted to."""

from __future__ import annotations

import numpy as np

from nrfitcli._types import Mask
from nrfitcli.physics.binary import Binaries

SPIN_TOLERANCE = 1e-3
MASS_RATIO_TOLERANCE = 2e-3

SUBSET_LABELS = {
    "nonspinning": "nonspinning",
    "equal_mass_equal_spin": "equal-mass equal-spin",
    "equal_spin": "other equal-spin",
    "unequal_spin": "unequal-spin",
}


def is_spinning(binaries: Binaries) -> Mask:
    """Tell which binaries have a spin that is more than numerical noise."""
    return np.maximum(*binaries.spin_sizes) >= SPIN_TOLERANCE


def has_equal_spins(binaries: Binaries) -> Mask:
    """Tell which binaries have spins that differ by no more than numerical noise."""
    return abs(binaries.chi1 - binaries.chi2) < SPIN_TOLERANCE


def subsets(binaries: Binaries) -> dict[str, Mask]:
    """Put each binary in the first subset of `SUBSET_LABELS` that it belongs to."""
    nonspinning = ~is_spinning(binaries)
    equal_spin = ~nonspinning & has_equal_spins(binaries)
    equal_mass = binaries.heavier_first().q - 1 < MASS_RATIO_TOLERANCE
    return {
        "nonspinning": nonspinning,
        "equal_mass_equal_spin": equal_spin & equal_mass,
        "equal_spin": equal_spin & ~equal_mass,
        "unequal_spin": ~nonspinning & ~equal_spin,
    }
