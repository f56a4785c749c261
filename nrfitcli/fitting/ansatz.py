"""The one-dimensional ansätze: polynomials P(m) and rational functions R(m,k)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from nrfitcli.algebra.expression import Expr, as_expr, polynomial, symbol, total
from nrfitcli.errors import InputError

MAX_ORDER = 12

_SYNTAX = re.compile(r"P\((\d{1,6})\)|R\((\d{1,6}),(\d{1,6})\)", re.ASCII)


class Ratio(NamedTuple):
    """The formula ``linear + numerator / denominator``.

    Each part is affine in the coefficients being fitted. Every step of the hierarchy has
    this form, which is what gives it a linearised problem to start from.
    """

    numerator: Expr
    denominator: Expr
    linear: Expr = as_expr(0.0)

    @property
    def expr(self) -> Expr:
        """The whole formula."""
        return self.linear + self.numerator / self.denominator


class Ansatz(NamedTuple):
    """A numerator of order `m` over a denominator of order `k` whose constant term is 1.

    Coefficients are numbered as in the paper: i for the numerator's x**i, and m + 1 + j
    for the denominator's x**j.
    """

    m: int
    k: int = 0

    def __str__(self) -> str:
        return f"R({self.m},{self.k})" if self.k else f"P({self.m})"

    @classmethod
    def parse(cls, text: str) -> Ansatz:
        """Read ``P(m)`` or ``R(m,k)``."""
        match = _SYNTAX.fullmatch(re.sub(r"\s*([(,)])\s*", r"\1", text.strip().upper()))
        if match is None:
            raise InputError(
                f"{text[:40]!r} is not an ansatz. Write P(m) for a polynomial or R(m,k) for "
                "a rational function, as in 'P(4)' or 'R(3,1)'."
            )
        ansatz = cls(*(int(order) for order in match.groups() if order is not None))
        if ansatz.m < 1 or max(ansatz) > MAX_ORDER:
            raise InputError(
                f"The ansatz {ansatz} is out of range: m runs from 1 to {MAX_ORDER}, and k "
                f"from 0 to {MAX_ORDER}."
            )
        return ansatz

    @property
    def denominator_indices(self) -> range:
        """The numbers of the denominator's coefficients, by rising power."""
        return range(self.m + 2, self.m + 2 + self.k)

    def indices(self, n_known: int) -> list[int]:
        """Return the numbers of the coefficients left free by `n_known` Taylor terms."""
        return [*range(n_known, self.m + 1), *self.denominator_indices]

    def names(self, prefix: str, n_known: int) -> list[str]:
        """Return the names of the free coefficients."""
        return [f"{prefix}{index}" for index in self.indices(n_known)]

    def ratio(self, x: Expr, prefix: str, known: Sequence[float] = ()) -> Ratio:
        """Return the formula whose Taylor series at x = 0 starts with `known`."""
        below = [as_expr(1.0), *(symbol(f"{prefix}{i}") for i in self.denominator_indices)]
        above = [
            total(known[power - j] * below[j] for j in range(min(power, self.k) + 1))
            for power in range(len(known))
        ]
        above += [symbol(f"{prefix}{i}") for i in range(len(known), self.m + 1)]
        return Ratio(polynomial(x, above), polynomial(x, below))


def default_candidates(n_known: int) -> list[Ansatz]:
    """Return the paper's set: P(m) to order 7, and R(m,k) with k ≤ m and m + k ≤ 6."""
    polynomials = [Ansatz(m) for m in range(max(n_known, 1), 8)]
    return polynomials + [Ansatz(m, k) for m in range(1, 6) for k in range(1, min(m, 6 - m) + 1)]
