"""The formula that the refine step makes: a base, plus correction terms.

    y = base + (4η)^p / (1 − Ŝ/2) · Σ c_ijk X_i(η) Ŝ^j χa^k δ^(k mod 2),      χa = Δχ/2

p is the first power of η that the quantity leaves free at η = 0, so the terms keep the
test-particle limit. The factor δ keeps the exchange symmetry. The denominator follows the
steepening towards Ŝ = 1.

X_i is x^i, with x = 8η − 1. But on top of an ISCO, the transition from inspiral to plunge adds
a power η^(9/5) that no polynomial follows. There the X_i are 1, w, x, x², …, where
w = 4 (4η)^(−1/4) − 4 stands in for that power and needs only square roots.

The base is the hierarchy's formula, or one that has the exact test-particle limit.
"""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np

from nrfitcli.algebra.expression import Expr, named, sqrt, substitute, walk
from nrfitcli.errors import InputError
from nrfitcli.formula.basis import Basis, Monomial
from nrfitcli.formula.surface import Surface, largest_equal_mass_spin
from nrfitcli.physics.binary import (
    CHI1,
    CHI2,
    DCHI,
    DELTA,
    EQUAL_MASS_ETA,
    ETA,
    M1,
    M2,
    SPIN_PARAMETERS,
)
from nrfitcli.physics.quantity import SPIN_LIMITS, Quantity

_ETA_ORDERS, _SPIN_ORDERS, _DIFFERENCE_ORDERS = range(9), range(8), range(5)
_MAX_ORDER = 8


EARLIER = ("F3d", "Fequal")
"""The names of the earlier steps' formulas within a refined one."""

_SHAT = SPIN_PARAMETERS["s-hat"]
_X = named("x", 8 * ETA - 1)
_W = named("w", 4 / sqrt(sqrt(4 * ETA)) - 4)
_CHIA = named("chia", 0.5 * DCHI)


@cache
def refinement_basis(quantity: Quantity) -> Basis:
    """Return the 144 terms. The coefficient ``cijk`` is the c_ijk of the formula above."""
    orders = [
        (i, j, k)
        for k, j, i in product(_DIFFERENCE_ORDERS, _SPIN_ORDERS, _ETA_ORDERS)
        if i + j + k <= _MAX_ORDER
    ]

    def in_eta(i: int) -> tuple[int, int]:
        """Return the powers of x and of w in X_i."""
        return (i, 0) if quantity.spin_limit is None else (max(i - 1, 0), int(i == 1))

    # A coefficient's prior variance goes as (1 + n)^a e^(−bn) in each of its three orders n.
    features = np.column_stack([np.ones(len(orders)), orders, np.log1p(orders)])
    return Basis(
        symbol="C",
        envelope=(4 * ETA) ** len(quantity.eta_series) / (1 - 0.5 * _SHAT),
        factors=[DELTA ** (k % 2) * _CHIA**k for k in _DIFFERENCE_ORDERS],
        variables=(_SHAT, _X, _W),
        terms={f"c{i}{j}{k}": Monomial(k, (j, *in_eta(i))) for i, j, k in orders},
        prior_features=features,
        prior_guess=np.array([2.0, -1.5, -1.5, -1.5, 0.0, 0.0, 0.0]),
        noise_features={
            "mass_difference": abs(DELTA),
            "spin_squared": M1 * CHI1**2 + M2 * CHI2**2,
        },
    )


def exact_limit_base(surface: Surface) -> Expr:
    """Return the test-particle formula, plus the (4η)² that takes it to the equal-mass fit.

    The ISCO is that of the remnant, as in Eq. (4), so it needs a rough
    final spin. The constants in that give the slope 2√3 without spin, and at equal masses the
    final spins 0.37, 0.66 and 0.95 for Ŝ = −1, 0 and 1.
    """
    if surface.quantity.spin_limit is None:
        raise InputError(f"{surface.quantity.label} has no known test-particle limit")
    rough_spin = named("a", _SHAT + ETA * ((1 - _SHAT) * (3.46 - 2.5 * ETA) - 0.8 * ETA))
    particle = named("Fisco", ETA * SPIN_LIMITS[surface.quantity.spin_limit](rough_spin))
    at_equal_mass = _renamed(substitute(particle, {ETA.name: EQUAL_MASS_ETA}), "eq")
    spin = largest_equal_mass_spin(surface.spin_parameter) * _SHAT
    equal_mass = named("Fequal", substitute(surface.equal_mass, {surface.spin.name: spin}))
    return particle + (4 * ETA) ** 2 * (equal_mass - at_equal_mass)


def _renamed(root: Expr, suffix: str) -> Expr:
    """Return a function of Ŝ with `suffix` on each name, so that it can stand by its source."""
    copies: dict[Expr, Expr] = {_SHAT: _SHAT}
    for node in walk([root], stop={_SHAT.name}):
        if node not in copies:
            args = tuple(copies[arg] for arg in node.args)
            name = node.name + suffix if node.op == "named" else node.name
            copies[node] = node.copy(args, name)
    return copies[root]
