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

import re
from collections.abc import Collection
from itertools import product

import numpy as np

from nrfitcli._text import counted
from nrfitcli._types import Array
from nrfitcli.algebra.expression import Expr, named, polynomial, sqrt, substitute, symbol, walk
from nrfitcli.errors import InputError
from nrfitcli.formula.surface import Surface, largest_equal_mass_spin
from nrfitcli.physics.binary import DCHI, DELTA, EQUAL_MASS_ETA, ETA, SPIN_PARAMETERS, Binaries
from nrfitcli.physics.quantity import SPIN_LIMITS, Quantity

_ETA_ORDERS, _SPIN_ORDERS, _DIFFERENCE_ORDERS = range(9), range(8), range(5)
_MAX_ORDER = 8

POWERS: dict[str, tuple[int, int, int]] = {
    f"c{i}{j}{k}": (i, j, k)
    for k, j, i in product(_DIFFERENCE_ORDERS, _SPIN_ORDERS, _ETA_ORDERS)
    if i + j + k <= _MAX_ORDER
}
"""The i, j and k of every term that a correction can have, by its coefficient."""

EARLIER = ("F3d", "Fequal")
"""The names of the earlier steps' formulas within a refined one."""

_SHAT = SPIN_PARAMETERS["s-hat"]
_X = named("x", 8 * ETA - 1)
_W = named("w", 4 / sqrt(sqrt(4 * ETA)) - 4)
_CHIA = named("chia", 0.5 * DCHI)
_EXACT = ", exact limit"


def correction_label(n_terms: int, exact_limit: bool) -> str:
    """Name a candidate, as in ``50 terms, exact limit``."""
    return counted(n_terms, "term") + _EXACT * exact_limit


def has_exact_limit(label: str) -> bool:
    """Tell whether a `correction_label` names a model with the exact limit."""
    match = re.fullmatch(rf"[0-9]+ terms?({_EXACT})?", label)
    if match is None:
        raise InputError(f"{label[:40]!r} is not a set of corrections")
    return match[1] is not None


def corrected(surface: Surface, hierarchy: Expr, label: str, present: Collection[str]) -> Expr:
    """Return the formula that `label` names, with the terms whose coefficients are `present`."""
    base = _exact_limit_base(surface) if has_exact_limit(label) else named("F3d", hierarchy)
    return base + _correction(surface.quantity, present)


def term_values(quantity: Quantity, binaries: Binaries) -> Array:
    """Return each term of `POWERS` for a coefficient of 1, as a column over `binaries`.

    This is the gradient of the formula, but several times faster to compute.
    """

    def powers(variable: Expr, orders: range) -> list[Array]:
        value, result = binaries.value_of(variable), [np.ones(len(binaries))]
        for _ in orders[1:]:
            result.append(result[-1] * value)
        return result

    in_eta, in_spin = powers(_X, _ETA_ORDERS), powers(_SHAT, _SPIN_ORDERS)
    if quantity.spin_limit is not None:
        in_eta.insert(1, binaries.value_of(_W))
    even = binaries.value_of(_envelope(quantity))
    factors = even, even * binaries.value_of(DELTA)
    rest = [factors[k % 2] * power for k, power in enumerate(powers(_CHIA, _DIFFERENCE_ORDERS))]
    terms = np.empty((len(POWERS), len(binaries)))
    for row, (i, j, k) in zip(terms, POWERS.values(), strict=True):
        np.multiply(in_eta[i] * in_spin[j], rest[k], out=row)
    return terms.T


def _envelope(quantity: Quantity) -> Expr:
    return (4 * ETA) ** len(quantity.eta_series) / (1 - 0.5 * _SHAT)


def _correction(quantity: Quantity, present: Collection[str]) -> Expr:
    def in_eta(j: int, k: int) -> Expr:
        names = [f"c{i}{j}{k}" for i in _ETA_ORDERS]
        c = [symbol(name) if name in present else 0.0 for name in names]
        if quantity.spin_limit is None:
            return polynomial(_X, c)
        return polynomial(_X, [c[0] + c[1] * _W, *c[2:]])

    def amplitude(k: int) -> Expr:
        series = named(f"C{k}", polynomial(_SHAT, [in_eta(j, k) for j in _SPIN_ORDERS]))
        return DELTA * series if k % 2 else series

    terms = polynomial(_CHIA, [amplitude(k) for k in _DIFFERENCE_ORDERS])
    return named("C", terms * _envelope(quantity))


def _exact_limit_base(surface: Surface) -> Expr:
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
            copies[node] = Expr(node.op, args, value=node.value, name=name)
    return copies[root]
