"""The radiated energy of the SEOBNRv2 waveform model, arXiv:1311.2544.

It is the interpolation of Barausse, Morozova and Rezzolla between a test particle and equal
masses, with a hyperbola in Ŝ for the energy at equal masses:

    E_rad = η (1 − 4η) (1 − E_ISCO(S)) + (4η)² (0.00258 + p0 / (p1 − Ŝ))

The paper's table counts two coefficients for it, so the offset is a constant here.
"""

from __future__ import annotations

from nrfitcli.algebra.expression import named, symbol
from nrfitcli.model.builtin.published import Formula, PublishedFit
from nrfitcli.model.coverage import Coverage
from nrfitcli.physics import kerr
from nrfitcli.physics.binary import DELTA, ETA, SPIN_PARAMETERS, TOTAL_SPIN
from nrfitcli.physics.quantity import RADIATED_ENERGY


def seobnrv2() -> PublishedFit:
    """Return the model, which gives the mass only."""
    equal_mass = 0.00258 + symbol("p0") / (symbol("p1") - SPIN_PARAMETERS["s-hat"])
    test_particle = named("Ebind", kerr.isco_energy(TOTAL_SPIN))
    energy = ETA * DELTA**2 * test_particle + 16 * ETA**2 * named("Eequal", equal_mass)
    return PublishedFit(
        "seobnrv2",
        "Taracchini et al., arXiv:1311.2544",
        Coverage(8.0, -0.95, 0.98),
        (Formula(RADIATED_ENERGY, energy, {"p0": 0.0773, "p1": 1.6939}),),
        drew_on=("SXS",),
    )
