"""The fits of the IMRPhenomD waveform model, which depend on one spin variable each.

Eqs. (3.6) and (3.8) of arXiv:1508.07250, with coefficients at LALSuite's precision.
"""

from __future__ import annotations

import math

from nrfitcli.algebra.expression import Expr, named, polynomial, symbol
from nrfitcli.model.builtin.published import Formula, PublishedFit
from nrfitcli.model.coverage import Coverage
from nrfitcli.physics.binary import ETA, SPIN_PARAMETERS, TOTAL_SPIN
from nrfitcli.physics.quantity import FINAL_SPIN, RADIATED_ENERGY

# f_ij multiplies S^i η^j.
_SPIN = {
    "f02": -4.399247300629289,
    "f03": 9.397292189321194,
    "f04": -13.180949901606242,
    "f11": -0.0850917821418767,
    "f12": -5.837029316602263,
    "f21": 0.1014665242971878,
    "f22": -2.0967746996832157,
    "f31": -1.3546806617824356,
    "f32": 4.108962025369336,
    "f41": -0.8676969352555539,
    "f42": 2.064046835273906,
}

# Each multiplies η^j: e_j without spin, n_j in the numerator and d_j in the denominator.
_ENERGY = {
    "e1": 0.055974469826360077,
    "e2": 0.5809510763115132,
    "e3": -0.9606726679372312,
    "e4": 3.352411249771192,
    "n0": -0.0030302335878845507,
    "n1": -2.0066110851351073,
    "n2": 7.7050567802399215,
    "d0": -0.6714403054720589,
    "d1": -1.4756929437702908,
    "d2": 7.304676214885011,
}


def phenomd() -> PublishedFit:
    """Return the final spin, a polynomial in S, and the energy, a ratio in Ŝ."""
    spin = polynomial(
        TOTAL_SPIN,
        [
            named("F0", 2 * math.sqrt(3) * ETA + _series("f0")),
            named("F1", 1 + _series("f1")),
            *(named(f"F{i}", _series(f"f{i}")) for i in (2, 3, 4)),
        ],
    )
    s_hat = SPIN_PARAMETERS["s-hat"]
    nonspinning, above, below = (named(f"F{letter}", _series(letter)) for letter in "end")
    energy = nonspinning * (1 + above * s_hat) / (1 + below * s_hat)
    return PublishedFit(
        "phenomd",
        "Husa et al., arXiv:1508.07250",
        Coverage(18.0, -0.95, 0.98),
        (Formula(FINAL_SPIN, spin, _SPIN), Formula(RADIATED_ENERGY, energy, _ENERGY)),
        drew_on=("SXS", "BAM at q = 18"),
        refittable=True,
    )


def _series(prefix: str) -> Expr:
    """Return the polynomial in η whose coefficients start with `prefix`."""
    names = [f"{prefix}{power}" for power in range(5)]
    return polynomial(ETA, [symbol(name) if name in _SPIN | _ENERGY else 0.0 for name in names])
