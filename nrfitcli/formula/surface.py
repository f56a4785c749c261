"""The equal-spin ansatz: the two 1D fits, joined and extended to the (η, Ŝ) plane.

The paper replaces each coefficient b_i of the spin fit by b_i Σ_j f_ij η^j, Eq. (9). Here the
products g_ij = b_i f_ij are the coefficients, since f_ij degenerates as b_i → 0. For each i:

- the highest, j = J, is fixed by the equal-mass fit, Eqs. (11) and (24);
- the lowest is fixed by the test-particle limit, if the quantity has one;
- those between are free, and are fitted in the 2D and 3D steps.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import differentiate, evaluate
from nrfitcli.algebra.expression import (
    Expr,
    Operand,
    as_expr,
    named,
    polynomial,
    substitute,
    symbol,
    total,
)
from nrfitcli.errors import InputError
from nrfitcli.fitting.ansatz import Ansatz, Ratio
from nrfitcli.fitting.poles import find_root
from nrfitcli.physics.binary import EQUAL_MASS_ETA, ETA, SPIN_PARAMETERS
from nrfitcli.physics.quantity import SPIN_LIMITS, Quantity


def product_name(i: int, j: int) -> str:
    """Return the name of g_ij."""
    return f"g{i}{j}" if i < 10 else f"g{i}_{j}"


class SurfaceForm(NamedTuple):
    """A 2D ansatz: its order J, and the g_ij that it sets to zero."""

    order: int
    dropped: tuple[str, ...] = ()

    def __str__(self) -> str:
        zeros = " ".join("f" + name[1:] for name in self.dropped)  # as the paper names them
        return f"J={self.order} without {zeros}" if zeros else f"J={self.order}"

    @classmethod
    def parse(cls, text: str) -> SurfaceForm:
        """Read a label such as ``J=3 without f52``."""
        match = re.fullmatch(
            r"j ?= ?([1-9])(?: without((?: f[0-9_]+)+))?", " ".join(text.lower().split())
        )
        if match is None:
            raise InputError(
                f"{text[:40]!r} is not a 2D ansatz. Write it as a ranking does, as in 'J=3' or "
                "'J=3 without f22 f52'."
            )
        return cls(int(match[1]), tuple("g" + word[1:] for word in (match[2] or "").split()))


@dataclass(frozen=True)
class Surface:
    """The formulas that follow from a choice of the two 1D ansätze."""

    quantity: Quantity
    spin_parameter: str
    eta_ansatz: Ansatz
    spin_ansatz: Ansatz

    @property
    def spin(self) -> Expr:
        """The effective spin."""
        return SPIN_PARAMETERS[self.spin_parameter]

    @property
    def nonspinning(self) -> Expr:
        """The 1D fit in η."""
        return nonspinning_ratio(self.quantity, self.eta_ansatz).expr

    @property
    def equal_mass(self) -> Expr:
        """The 1D fit in spin, which meets the fit in η at zero spin."""
        anchor = substitute(self.nonspinning, {ETA.name: EQUAL_MASS_ETA})
        return self._join(anchor, {i: symbol(f"b{i}") for i in self.indices}).expr

    @property
    def indices(self) -> list[int]:
        """The i of each coefficient b_i of the spin fit. A dropped one stays zero at every η."""
        return self.spin_ansatz.indices(1)

    @cached_property
    def limit_names(self) -> list[str]:
        """The coefficients that the limit fixes. The first follows from the others."""
        if self.quantity.spin_limit is None:
            return []
        return [product_name(i, self._lowest(i)) for i in self.indices]

    def free_names(self, order: int) -> list[str]:
        """Return the coefficients that are left for the 2D step at order J."""
        names = [product_name(i, j) for i in self.indices for j in range(self._lowest(i), order)]
        return [name for name in names if name not in self.limit_names]

    def limit(self, present: Collection[str]) -> Ratio:
        """Return the slope in η at η = 0. Coefficients not `present` are zero."""
        slope = as_expr(self.quantity.eta_series[1])
        return self._join(slope, self._limit_terms(present))

    def limit_constraint(self, present: Collection[str]) -> Expr:
        """Return the first of `limit_names`, such that the limit is exact at spin 1.

        This is Eqs. (13) and (26), for any ansatz.
        """
        return self._limit_terms(present)[self.indices[0]]

    def limit_free_names(self, k: int) -> list[str]:
        """Return what the limit step fits, if its denominator stops at the order `k`."""
        pairs = zip(self.indices[1:], self.limit_names[1:], strict=True)
        return [name for i, name in pairs if i <= self.spin_ansatz.m + 1 + k]

    def ratio(self, order: int, present: Collection[str]) -> Ratio:
        """Return the 2D ansatz at order J. Coefficients not `present` are zero."""
        names = (*self.limit_names, *self.free_names(order))
        return _cached_ratio(self, order, frozenset(name for name in names if name in present))

    def _ratio(self, order: int, present: Collection[str]) -> Ratio:
        series = self.series(order, present)
        terms = {i: named(f"B{i}", polynomial(ETA, series[i])) for i in self.indices}
        return self._join(named("F0", self.nonspinning), terms)

    def series(self, order: int, present: Collection[str]) -> dict[int, list[Expr]]:
        """Return g_i0 … g_iJ for each i. Coefficients not `present` are zero."""
        from_limit = self._limit_terms(present)
        result = {}
        for i in self.indices:
            low = [_coefficient(product_name(i, j), present) for j in range(order)]
            if from_limit:
                low[self._lowest(i)] = from_limit[i]
            rest = symbol(f"b{i}") - polynomial(EQUAL_MASS_ETA, low)
            result[i] = [*low, rest / EQUAL_MASS_ETA**order]
        return result

    def _lowest(self, i: int) -> int:
        """Return the lowest j of g_ij: a sum must lose its spin terms at η = 0."""
        in_numerator = i <= self.spin_ansatz.m
        return int(in_numerator and self.quantity.vanishes and self.quantity.combine == "sum")

    def _limit_terms(self, present: Collection[str]) -> dict[int, Expr]:
        if self.quantity.spin_limit is None:
            return {}
        terms = {
            i: _coefficient(name, present)
            for i, name in zip(self.indices, self.limit_names, strict=True)
        }
        slope = self.quantity.eta_series[1]
        exact = _at_extremal_spin(self.quantity.spin_limit)
        above = total(terms[i] for i in self.indices[1:] if i <= self.spin_ansatz.m)
        below = 1 + total(terms[i] for i in self.indices if i > self.spin_ansatz.m)
        if self.quantity.combine == "sum":
            first = (exact - slope) * below - above
        else:
            first = exact / slope * below - 1 - above
        return {**terms, self.indices[0]: named(self.limit_names[0], first)}

    def _join(self, base: Expr, terms: Mapping[int, Operand]) -> Ratio:
        """Add the spin dependence with coefficients `terms` to `base`, or multiply by it."""
        above = [terms.get(i, 0) for i in range(1, self.spin_ansatz.m + 1)]
        below = polynomial(
            self.spin, [1, *(terms.get(i, 0) for i in self.spin_ansatz.denominator_indices)]
        )
        if self.quantity.combine == "sum":
            return Ratio(polynomial(self.spin, [0, *above]), below, base)
        return Ratio(base * polynomial(self.spin, [1, *above]), below)


# A ranking asks for the same surface under each of its 3D candidates.
_cached_ratio = lru_cache(maxsize=256)(Surface._ratio)


def nonspinning_ratio(quantity: Quantity, ansatz: Ansatz) -> Ratio:
    """Return the 1D ansatz in η, with the quantity's known value and slope built in."""
    return ansatz.ratio(ETA, "a", quantity.eta_series)


def largest_equal_mass_spin(spin_parameter: str) -> float:
    """Return the effective spin of two equal, extremal black holes."""
    return float(evaluate(SPIN_PARAMETERS[spin_parameter], {"q": 1.0, "chi1": 1.0, "chi2": 1.0}))


@cache
def _at_extremal_spin(spin_limit: str) -> Expr:
    return SPIN_LIMITS[spin_limit](as_expr(1.0))


def _coefficient(name: str, present: Collection[str]) -> Expr:
    return symbol(name) if name in present else as_expr(0.0)


class Denominator:
    """The product of a surface's two denominators, as a function of its `free` coefficients."""

    def __init__(
        self, surface: Surface, order: int, fixed: Mapping[str, float], free: Sequence[str] = ()
    ) -> None:
        self._free = free
        self._in_eta = np.array(
            [[1.0], *([fixed.get(f"a{i}", 0.0)] for i in surface.eta_ansatz.denominator_indices)]
        )
        # _table[i, j] @ (1, *free) multiplies ηⁱ sʲ, where s runs from −1 to 1 as the
        # effective spin runs over what it can be at that η.
        series = surface.series(order, [*fixed, *free])
        origin = {**fixed, **dict.fromkeys(free, 0.0)}
        reach = [1.0, -2.0] if surface.spin_parameter == "s" else [1.0]  # |S| ≤ 1 − 2η
        k = surface.spin_ansatz.k
        self._table = np.zeros((order + 1 + k * (len(reach) - 1), k + 1, len(free) + 1))
        self._table[0, 0, 0] = 1.0
        for j, index in enumerate(surface.spin_ansatz.denominator_indices, start=1):
            factor = np.polynomial.polynomial.polypow(reach, j)
            for i, term in enumerate(series.get(index, ())):
                affine = np.append(*differentiate(term, origin, free))
                self._table[i : i + len(factor), j] += np.outer(factor, affine)

    def zero(self, values: Mapping[str, float]) -> tuple[float, float] | None:
        """Return η and the spin of a pole, if there is one. Coefficients not given are zero."""
        in_plane: Array = self._table @ [1.0, *(values.get(name, 0.0) for name in self._free)]
        domain = (0.0, EQUAL_MASS_ETA), (-1.0, 1.0)
        return find_root(self._in_eta, *domain) or find_root(in_plane, *domain)
