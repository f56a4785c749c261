"""A test particle on the innermost stable circular orbit (ISCO) of a Kerr black hole.

Eqs. (2) and (3) of arXiv:1611.00332v2, after Bardeen, Press and Teukolsky (1972). The
spin is signed: negative for a retrograde orbit. Energies and momenta are per unit η.
"""

from __future__ import annotations

from collections.abc import Callable

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.algebra.expression import Expr, cbrt, named, sqrt, symbol


def isco_radius(spin: Expr) -> Expr:
    """Return the radius of the ISCO.

    The paper's sgn(χ) √(3 − Z1) is written (u − v) √(u + v), with u, v = ∛(1 ± χ). The
    two are equal, but the first loses half its digits near χ = 0.
    """
    u, v = named("u", cbrt(1 + spin)), named("v", cbrt(1 - spin))
    z1 = named("Z1", 1 + u * v * (u + v))
    z2 = named("Z2", sqrt(3 * spin**2 + z1**2))
    return named("risco", 3 + z2 - (u - v) * sqrt((u + v) * (3 + z1 + 2 * z2)))


def isco_energy(spin: Expr) -> Expr:
    """Return the binding energy at the ISCO, which is the limit of E_rad/η as η → 0."""
    return _energy(isco_radius(spin))


def isco_angular_momentum(spin: Expr) -> Expr:
    """Return the orbital angular momentum at the ISCO."""
    return _angular_momentum(spin, isco_radius(spin))


def orbital_slope(spin: Expr) -> Expr:
    """Return the limit of L'/η as η → 0.

    Eq. (4), expanded to first order in η. The paper solves it numerically; the closed
    form stays exact at spin = 1, where it gives the 2 that Eq. (6) requires.
    """
    radius = isco_radius(spin)
    return _angular_momentum(spin, radius) + 2 * spin * _energy(radius)


def at(function: Callable[[Expr], Expr], spin: Array | float) -> Array:
    """Return one of this module's functions at numerical values of the spin."""
    return evaluate(function(symbol("spin")), {"spin": spin})


def _energy(radius: Expr) -> Expr:
    return 1 - sqrt(1 - 2 / (3 * radius))


def _angular_momentum(spin: Expr, radius: Expr) -> Expr:
    return 2 * (3 * sqrt(radius) - 2 * spin) / sqrt(3 * radius)
