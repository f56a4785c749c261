"""Fit the formula of `nrfitcli.physics.ringdown` to the modes that the qnm package solves for.

    python benchmarks/calibrate_ringdown.py

It prints the coefficients, and the largest relative errors, of these and of the ones in use, at
spins that the fit did not see.
"""

import numpy as np
from qnm.spinsequence import KerrSpinSeq

from nrfitcli.physics import ringdown

TERMS = 12


def solver():
    """Return Mω as a function of the signed spin. Against the hole's rotation, m is −2."""
    sequences = {}
    for m in (2, -2):
        sequences[m] = KerrSpinSeq(
            s=-2, l=2, m=m, n=0, a_max=ringdown.MOST_SPIN, tol=1e-10, Nr_max=20_000
        )
        sequences[m].do_find_sequence()
    return np.vectorize(
        lambda spin: sequences[2 if spin >= 0 else -2](abs(spin), resolve_if_found=True)[0]
    )


def spins(count):
    """Return spins that crowd towards both ends, as Chebyshev's nodes do in √(1 − spin)."""
    low, high = np.sqrt(1 - ringdown.MOST_SPIN), np.sqrt(1 + ringdown.MOST_SPIN)
    x = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return np.clip(1 - x**2, -ringdown.MOST_SPIN, ringdown.MOST_SPIN)


def main():
    solve, seen, unseen = solver(), spins(80), spins(150)[1:-1]
    modes, tests = solve(seen), solve(unseen)
    terms, test_terms = (
        ringdown.variable(spin)[:, None] ** np.arange(1, TERMS + 1) for spin in (seen, unseen)
    )
    parts = ("_FREQUENCY", 1.0, np.real), ("_DECAY_RATE", 0.0, lambda omega: -np.imag(omega))
    for (name, extremal, part), in_use in zip(parts, ringdown.mode(unseen), strict=True):
        exact = part(modes)
        fitted = np.linalg.lstsq(terms / exact[:, None], 1 - extremal / exact, rcond=None)[0]
        fitted = fitted.round(7)
        errors = [
            abs(values / part(tests) - 1).max()
            for values in (extremal + test_terms @ fitted, in_use)
        ]
        print(f"{name} = {(extremal, *fitted.tolist())}")
        print("# largest relative error {:.1e}; of the formula in use {:.1e}".format(*errors))


if __name__ == "__main__":
    main()
