"""The formula that the refine step makes of the hierarchy's formula y.

    4η y + δ² y_limit  +  (4η)^p / (1 − Ŝ/2) · Σ c_ijk x^i Ŝ^j χa^k δ^(k mod 2)

with x = 8η − 1 and χa = Δχ/2, which like Ŝ run from −1 to 1. The power p is the first that
the quantity leaves free at η = 0, so the terms keep the test-particle limit. The factor δ
keeps the exchange symmetry. The denominator follows the steepening towards Ŝ = 1.

The first two terms put the exact test-particle limit in place of the fitted one. A model
that keeps the fitted limit has y there.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import product

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import Inputs, differentiate
from nrfitcli.algebra.expression import Expr, as_expr, named, polynomial, symbol, walk
from nrfitcli.errors import InputError
from nrfitcli.physics.binary import DCHI, DELTA, ETA, SPIN_PARAMETERS, Binaries
from nrfitcli.physics.quantity import SPIN_LIMITS, Quantity

_ETA_POWERS, _SPIN_POWERS, _DIFFERENCE_POWERS = range(9), range(8), range(5)
_MAX_ORDER = 8

POWERS: dict[str, tuple[int, int, int]] = {
    f"c{i}{j}{k}": (i, j, k)
    for k, j, i in product(_DIFFERENCE_POWERS, _SPIN_POWERS, _ETA_POWERS)
    if i + j + k <= _MAX_ORDER
}
"""The i, j and k of every term that a correction can have, by its coefficient."""

BASE, NONSPINNING = "Fbase", "F0"
"""The names of the hierarchy's formula, and of the 1D fit in η within it."""

_SHAT = SPIN_PARAMETERS["s-hat"]
_X = named("x", 8 * ETA - 1)
_CHIA = named("chia", 0.5 * DCHI)
_EXACT = ", exact limit"


def correction_label(n_terms: int, exact_limit: bool) -> str:
    """Name a candidate, as in ``50 terms, exact limit``."""
    return f"{n_terms} term{'s' * (n_terms != 1)}{_EXACT * exact_limit}"


def has_exact_limit(label: str) -> bool:
    """Tell whether a `correction_label` names a model with the exact limit."""
    match = re.fullmatch(rf"[0-9]+ terms?({_EXACT})?", label)
    if match is None:
        raise InputError(f"{label[:40]!r} is not a set of corrections")
    return match[1] is not None


def corrected(quantity: Quantity, fitted: Expr, label: str, present: Collection[str]) -> Expr:
    """Return the hierarchy's formula `fitted`, with the corrections that `label` names."""
    base = named(BASE, fitted)
    if has_exact_limit(label):
        base = _with_exact_limit(quantity, base)
    return base + _correction(quantity, present)


def term_values(quantity: Quantity, binaries: Binaries) -> Array:
    """Return each term of `POWERS` for a coefficient of 1, along a new last axis."""
    inputs: Inputs = {**binaries.inputs, **dict.fromkeys(POWERS, 0.0)}
    return differentiate(_correction(quantity, POWERS), inputs, list(POWERS))[1]


def _correction(quantity: Quantity, present: Collection[str]) -> Expr:
    """Return the sum of the terms whose coefficients are `present`."""

    def in_eta(j: int, k: int) -> Expr:
        names = [f"c{i}{j}{k}" for i in _ETA_POWERS]
        return polynomial(_X, [symbol(name) if name in present else 0.0 for name in names])

    def amplitude(k: int) -> Expr:
        series = named(f"C{k}", polynomial(_SHAT, [in_eta(j, k) for j in _SPIN_POWERS]))
        return DELTA * series if k % 2 else series

    terms = polynomial(_CHIA, [amplitude(k) for k in _DIFFERENCE_POWERS])
    return named("C", (4 * ETA) ** len(quantity.eta_series) * terms / (1 - 0.5 * _SHAT))


def _with_exact_limit(quantity: Quantity, fitted: Expr) -> Expr:
    """Return `fitted` at equal masses, going over to the ISCO's spin dependence as η → 0.

    The ISCO has a cusp at spin 1, which a remnant misses by a margin of order η². So it is
    taken at the spin Ŝ (1 − 8η²). That, and the fading of `fitted`, remove the bulge that a
    rational function has near Ŝ = 1 when it is made to reach the cusp.
    """
    if quantity.spin_limit is None:
        raise InputError(f"{quantity.label} has no known test-particle limit")
    nonspinning = next(node for node in walk([fitted]) if node.name == NONSPINNING)
    slope = SPIN_LIMITS[quantity.spin_limit]
    spinning = slope(named("aisco", _SHAT * (1 - 8 * ETA**2)))
    at_rest = slope(as_expr(0.0))
    if quantity.combine == "sum":
        limit = nonspinning + ETA * (spinning - at_rest)
    else:
        limit = nonspinning * spinning / at_rest
    return 4 * ETA * fitted + DELTA**2 * named("Flimit", limit)
