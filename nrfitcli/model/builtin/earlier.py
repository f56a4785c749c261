"""The earlier fits that the paper compares with, written from their published formulas."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from nrfitcli.algebra.expression import (
    Expr,
    Loop,
    Operand,
    named,
    polynomial,
    substitute,
    symbol,
    total,
)
from nrfitcli.model.builtin.uib2016 import stand_in
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.fit import Fit
from nrfitcli.model.quantity_fit import PublishedFormula, QuantityFit
from nrfitcli.physics import kerr
from nrfitcli.physics.binary import (
    CHI1,
    CHI2,
    DELTA,
    EQUAL_MASS_ETA,
    ETA,
    M1,
    M2,
    SPIN_PARAMETERS,
    TOTAL_SPIN,
)
from nrfitcli.physics.quantity import FINAL_SPIN, RADIATED_ENERGY, Quantity

_ITERATIONS = 36
"""Enough to reach rounding everywhere. A fixed count gives one binary the digits of a batch."""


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


def healy(edition: int) -> Fit:
    """Return the RIT fit of 2014 (`edition` 0) or 2016 (1): an expansion about equal masses.

    With Δ = m2 χ2 − m1 χ1, and P a polynomial in S, Δ and δ with 19 coefficients, Eqs. (14) and
    (16) of arXiv:1406.7295 are

        M_f = (4η)² P_K + (1 + η (E_ISCO + 11)) δ⁶
        χ_f = (4η)² P_L + S (1 + 8η) δ⁴ + η L_ISCO δ⁶

    The ISCO is the remnant's, so the second is an equation for χ_f, which is solved by iteration.
    arXiv:1610.09713 refits the same form; its coefficients are given at LALSuite's precision.
    """

    def spin(guess: Expr) -> Expr:
        orbit = ETA * kerr.isco_angular_momentum(guess) * DELTA**6
        return _expansion("L") + TOTAL_SPIN * (1 + 8 * ETA) * DELTA**4 + orbit

    of_spin = {f"L{index}": term.spin[edition] for index, term in _TERMS.items()}
    of_mass = {f"K{index}": term.mass[edition] for index, term in _TERMS.items()}
    step = substitute(spin(symbol("chif")), of_spin)
    root = Loop({"chif": TOTAL_SPIN}, {"chif": step}, _ITERATIONS).result("chif")
    energy = 1 - _expansion("K") - (1 + ETA * (1 - kerr.isco_energy(root) + 11)) * DELTA**6
    name, citation, coverage, drew_on = (
        (
            "hlz2014",
            "Healy, Lousto and Zlochower, arXiv:1406.7295",
            (8.0, -0.95, 0.98),
            "RIT of 2014",
        ),
        ("hl2016", "Healy and Lousto, arXiv:1610.09713", (10.0, -0.95, 0.994), "RIT"),
    )[edition]
    formulas = {
        FINAL_SPIN: PublishedFormula(spin(root), of_spin),
        RADIATED_ENERGY: PublishedFormula(energy, of_mass),
    }
    return _model(name, citation, Coverage(*coverage), formulas, ("SXS", drew_on))


def _expansion(letter: str) -> Expr:
    difference = M2 * CHI2 - M1 * CHI1
    return (4 * ETA) ** 2 * total(
        symbol(letter + index) * TOTAL_SPIN**i * difference**j * DELTA**k
        for index, ((i, j, k), _, _) in _TERMS.items()
    )


def hbr2016() -> Fit:
    """Return Hofmann's form with n_M = 3 and n_J = 3, which has 16 free coefficients."""
    k = (
        (-5.83164, 2.87025, -1.53315, -3.78893),
        (32.9127, -62.9901, 10.0068, 56.1926),
        (-136.832, 329.32, -13.2034, -252.27),
        (210.075, -545.35, -3.97509, 368.405),
    )
    return _hofmann("hbr2016", k, xi=0.463926)


def hbr2016_6() -> Fit:
    """Return Hofmann's form with n_M = 1 and n_J = 2, which has 6."""
    k = ((-3.82116, -1.2019, -1.20764), (3.79245, 1.18385, 4.90494))
    return _hofmann("hbr2016-6", k, xi=0.41616)


def _hofmann(name: str, k: Sequence[Sequence[float]], xi: float) -> Fit:
    """Return the final spin of Hofmann, Barausse and Rezzolla, for aligned spins.

    With a = S + ξ η (χ1 + χ2), Eq. (7) of arXiv:1605.01938 is

        χ_f = S + η (L_ISCO(a) + 2 S (1 − E_ISCO(a)) + Σ k_ij η^(1 + i) a^j)

    k_00 is not free: it sets the spin that equal, nonspinning black holes leave. A refit keeps
    that spin as published.
    """
    free = {f"k{i}{j}": value for i, row in enumerate(k) for j, value in enumerate(row) if i or j}
    table = [[symbol(f"k{i}{j}") for j in range(len(row))] for i, row in enumerate(k)]
    shifts: list[Operand] = [0.0, *(symbol(f"k{i}0") - k[i][0] for i in range(1, len(k)))]
    table[0][0] = k[0][0] - polynomial(EQUAL_MASS_ETA, shifts)

    a = named("aeff", TOTAL_SPIN + symbol("xi") * ETA * (CHI1 + CHI2))
    rows = [named(f"K{i}", polynomial(a, row)) for i, row in enumerate(table)]
    test_particle = kerr.isco_angular_momentum(a) + 2 * TOTAL_SPIN * kerr.isco_energy(a)
    spin = TOTAL_SPIN + ETA * named("ell", test_particle + polynomial(ETA, [0.0, *rows]))
    return _model(
        name,
        "Hofmann, Barausse and Rezzolla, arXiv:1605.01938",
        Coverage(18.0, -0.95, 0.994),
        {FINAL_SPIN: PublishedFormula(spin, {**free, "xi": xi}, refittable=True)},
        drew_on=("SXS", "RIT", "BAM at q = 18"),
    )


# Of IMRPhenomD. f_ij multiplies S^i η^j.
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


def phenomd() -> Fit:
    """Return the fits of IMRPhenomD: the final spin a polynomial in S, the energy a ratio in Ŝ.

    Eqs. (3.6) and (3.8) of arXiv:1508.07250, with coefficients at LALSuite's precision.
    """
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
    return _model(
        "phenomd",
        "Husa et al., arXiv:1508.07250",
        Coverage(18.0, -0.95, 0.98),
        {
            FINAL_SPIN: PublishedFormula(spin, _SPIN, refittable=True),
            RADIATED_ENERGY: PublishedFormula(energy, _ENERGY, refittable=True),
        },
        drew_on=("SXS", "BAM at q = 18"),
    )


def _series(prefix: str) -> Expr:
    """Return the polynomial in η whose coefficients start with `prefix`."""
    names = [f"{prefix}{power}" for power in range(5)]
    return polynomial(ETA, [symbol(name) if name in _SPIN | _ENERGY else 0.0 for name in names])


def seobnrv2() -> Fit:
    """Return the radiated energy of the SEOBNRv2 waveform model, arXiv:1311.2544.

    It is the interpolation of Barausse, Morozova and Rezzolla between a test particle and equal
    masses, with a hyperbola in Ŝ for the energy at equal masses:

        E_rad = η (1 − 4η) (1 − E_ISCO(S)) + (4η)² (0.00258 + p0 / (p1 − Ŝ))

    The paper's table counts two coefficients for it, so the offset is a constant here.
    """
    equal_mass = 0.00258 + symbol("p0") / (symbol("p1") - SPIN_PARAMETERS["s-hat"])
    test_particle = named("Ebind", kerr.isco_energy(TOTAL_SPIN))
    energy = ETA * DELTA**2 * test_particle + 16 * ETA**2 * named("Eequal", equal_mass)
    return _model(
        "seobnrv2",
        "Taracchini et al., arXiv:1311.2544",
        Coverage(8.0, -0.95, 0.98),
        {RADIATED_ENERGY: PublishedFormula(energy, {"p0": 0.0773, "p1": 1.6939})},
        drew_on=("SXS",),
    )


def _model(
    name: str,
    citation: str,
    coverage: Coverage,
    formulas: Mapping[Quantity, PublishedFormula],
    drew_on: tuple[str, ...],
) -> Fit:
    coverage = coverage._replace(footprints=(stand_in(),))  # their runs are mostly among those
    fits = {
        quantity.name: QuantityFit(quantity, "s-hat", coverage, published=formula)
        for quantity, formula in formulas.items()
    }
    known = {"citation": citation, "drew_on": drew_on}
    return Fit(name, fits, {**known, "options": {}, "sources": [], "synthetic": False})
