"""The final spin of Hofmann, Barausse and Rezzolla, for aligned spins.

With a = S + ξ η (χ1 + χ2), Eq. (7) of arXiv:1605.01938 is

    χ_f = S + η (L_ISCO(a) + 2 S (1 − E_ISCO(a)) + Σ k_ij η^(1 + i) a^j)

k_00 is not free: it sets the spin that equal, nonspinning black holes leave. A refit keeps
that spin as published.
"""

from __future__ import annotations

from collections.abc import Sequence

from nrfitcli.algebra.expression import Operand, named, polynomial, symbol
from nrfitcli.model.builtin.published import Formula, PublishedFit
from nrfitcli.model.coverage import Coverage
from nrfitcli.physics import kerr
from nrfitcli.physics.binary import CHI1, CHI2, EQUAL_MASS_ETA, ETA, TOTAL_SPIN
from nrfitcli.physics.quantity import FINAL_SPIN


def hbr2016() -> PublishedFit:
    """Return the form with n_M = 3 and n_J = 3, which has 16 free coefficients."""
    k = (
        (-5.83164, 2.87025, -1.53315, -3.78893),
        (32.9127, -62.9901, 10.0068, 56.1926),
        (-136.832, 329.32, -13.2034, -252.27),
        (210.075, -545.35, -3.97509, 368.405),
    )
    return _assemble("hbr2016", k, xi=0.463926)


def hbr2016_6() -> PublishedFit:
    """Return the form with n_M = 1 and n_J = 2, which has 6."""
    k = ((-3.82116, -1.2019, -1.20764), (3.79245, 1.18385, 4.90494))
    return _assemble("hbr2016-6", k, xi=0.41616)


def _assemble(name: str, k: Sequence[Sequence[float]], xi: float) -> PublishedFit:
    free = {f"k{i}{j}": value for i, row in enumerate(k) for j, value in enumerate(row) if i or j}
    table = [[symbol(f"k{i}{j}") for j in range(len(row))] for i, row in enumerate(k)]
    shifts: list[Operand] = [0.0, *(symbol(f"k{i}0") - k[i][0] for i in range(1, len(k)))]
    table[0][0] = k[0][0] - polynomial(EQUAL_MASS_ETA, shifts)

    a = named("aeff", TOTAL_SPIN + symbol("xi") * ETA * (CHI1 + CHI2))
    rows = [named(f"K{i}", polynomial(a, row)) for i, row in enumerate(table)]
    test_particle = kerr.isco_angular_momentum(a) + 2 * TOTAL_SPIN * kerr.isco_energy(a)
    spin = TOTAL_SPIN + ETA * named("ell", test_particle + polynomial(ETA, [0.0, *rows]))
    return PublishedFit(
        name,
        "Hofmann, Barausse and Rezzolla, arXiv:1605.01938",
        Coverage(18.0, -0.95, 0.994),
        (Formula(FINAL_SPIN, spin, {**free, "xi": xi}),),
        drew_on=("SXS", "RIT", "BAM at q = 18"),
        refittable=True,
    )
