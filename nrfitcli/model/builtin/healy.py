"""The RIT fits: fourth-order expansions about equal masses, joined to the ISCO.

With Δ = m2 χ2 − m1 χ1, and P a polynomial in S, Δ and δ with 19 coefficients, Eqs. (14) and
(16) of arXiv:1406.7295 are

    M_f = (4η)² P_K + (1 + η (E_ISCO + 11)) δ⁶
    χ_f = (4η)² P_L + S (1 + 8η) δ⁴ + η L_ISCO δ⁶

The ISCO is the remnant's, so the second is an equation for χ_f. arXiv:1610.09713 refits
the same form; its coefficients are given at LALSuite's precision.
"""

from __future__ import annotations

from typing import NamedTuple

from nrfitcli.algebra.expression import Expr, symbol, total
from nrfitcli.model.builtin.published import REMNANT_SPIN, Formula, PublishedFit
from nrfitcli.model.coverage import Coverage
from nrfitcli.physics import kerr
from nrfitcli.physics.binary import CHI1, CHI2, DELTA, ETA, M1, M2, TOTAL_SPIN
from nrfitcli.physics.quantity import FINAL_SPIN, RADIATED_ENERGY


class _Term(NamedTuple):
    powers: tuple[int, int, int]
    """Of S, Δ and δ."""
    mass: tuple[float, float]
    """K, in 2014 and in 2016."""
    spin: tuple[float, float]
    """L, likewise."""


_TERMS = {
    "0": _Term((0, 0, 0), (0.951507, 0.951659087), (0.686710, 0.686732132)),
    "1": _Term((1, 0, 0), (-0.051379, -0.0511301363), (0.613247, 0.613284976)),
    "2a": _Term((0, 1, 1), (-0.004804, -0.00569897591), (-0.145427, -0.148530075)),
    "2b": _Term((2, 0, 0), (-0.054522, -0.0580644933), (-0.115689, -0.113826318)),
    "2c": _Term((0, 2, 0), (-0.000022, -0.00186732281), (-0.005254, -0.00323995784)),
    "2d": _Term((0, 0, 2), (1.995246, 1.99570464), (0.801838, 0.798011319)),
    "3a": _Term((1, 1, 1), (0.007064, 0.00499137602), (-0.073839, -0.0687823713)),
    "3b": _Term((1, 2, 0), (-0.017599, -0.00923776244), (0.004759, 0.00129103641)),
    "3c": _Term((3, 0, 0), (-0.119175, -0.120577082), (-0.078377, -0.0780143929)),
    "3d": _Term((1, 0, 2), (0.025000, 0.0164168385), (1.585809, 1.55728564)),
    "4a": _Term((2, 1, 1), (-0.068981, -0.0607207285), (-0.003050, -0.00571010557)),
    "4b": _Term((0, 3, 1), (-0.011383, -0.00179828653), (-0.002968, 0.005919799)),
    "4c": _Term((0, 4, 0), (-0.002284, 0.000654388173), (0.004364, -0.00170575554)),
    "4d": _Term((4, 0, 0), (-0.165658, -0.156625642), (-0.047204, -0.0588819084)),
    "4e": _Term((2, 2, 0), (0.019403, 0.0103033606), (-0.053099, -0.0101866693)),
    "4f": _Term((0, 0, 4), (2.980990, 2.97872857), (0.953458, 0.964444768)),
    "4g": _Term((0, 1, 3), (0.020250, 0.00790433045), (-0.067998, -0.11088507)),
    "4h": _Term((0, 2, 2), (-0.004091, 0.000631241195), (0.001629, -0.00682082169)),
    "4i": _Term((2, 0, 2), (0.078441, 0.0844776942), (-0.066693, -0.0816482139)),
}


def hlz2014() -> PublishedFit:
    """Return the fit of 2014."""
    citation = "Healy, Lousto and Zlochower, arXiv:1406.7295"
    return _assemble("hlz2014", citation, Coverage(8.0, -0.95, 0.98), edition=0)


def hl2016() -> PublishedFit:
    """Return the fit of 2016."""
    citation = "Healy and Lousto, arXiv:1610.09713"
    return _assemble("hl2016", citation, Coverage(10.0, -0.95, 0.994), edition=1)


def _assemble(name: str, citation: str, coverage: Coverage, edition: int) -> PublishedFit:
    orbit = ETA * kerr.isco_angular_momentum(REMNANT_SPIN) * DELTA**6
    spin = Formula(
        FINAL_SPIN,
        _expansion("L") + TOTAL_SPIN * (1 + 8 * ETA) * DELTA**4 + orbit,
        {f"L{index}": term.spin[edition] for index, term in _TERMS.items()},
    )
    specific_energy = 1 - kerr.isco_energy(REMNANT_SPIN)
    energy = Formula(
        RADIATED_ENERGY,
        1 - _expansion("K") - (1 + ETA * (specific_energy + 11)) * DELTA**6,
        {f"K{index}": term.mass[edition] for index, term in _TERMS.items()},
    )
    drew_on = ("SXS", "RIT" if edition else "RIT of 2014")
    return PublishedFit(name, citation, coverage, (spin, energy), drew_on, implicit=spin.numeric)


def _expansion(letter: str) -> Expr:
    difference = M2 * CHI2 - M1 * CHI1
    return (4 * ETA) ** 2 * total(
        symbol(letter + index) * TOTAL_SPIN**i * difference**j * DELTA**k
        for index, ((i, j, k), _, _) in _TERMS.items()
    )
