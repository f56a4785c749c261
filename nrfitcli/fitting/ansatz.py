"""The one-dimensional ansätze: polynomials P(m) and rational functions R(m,k)."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nrfitcli.algebra.expression import Expr, as_expr, polynomial, symbol, total
from nrfitcli.errors import InputError

MAX_ORDER = 12

_SYNTAX = re.compile(r"P\((\d{1,6})\)|R\((\d{1,6}),(\d{1,6})\)", re.ASCII)
_COEFFICIENT = re.compile(r"[a-z][1-9]\d?", re.ASCII)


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
    dropped: tuple[str, ...] = ()
    """The coefficients that are set to zero, by rising number. Never that of a highest power."""

    def __str__(self) -> str:
        whole = f"R({self.m},{self.k})" if self.k else f"P({self.m})"
        return f"{whole} without {' '.join(self.dropped)}" if self.dropped else whole

    @classmethod
    def parse(cls, text: str) -> Ansatz:
        """Read ``P(m)`` or ``R(m,k)``, perhaps followed by the likes of ``without a3 a4``."""
        whole, without, dropped = text.lower().partition("without")
        match = _SYNTAX.fullmatch(re.sub(r"\s*([(,)])\s*", r"\1", whole.strip().upper()))
        if match is None or (without and not dropped.split()):
            raise InputError(
                f"{text[:40]!r} is not an ansatz. Write P(m) for a polynomial or R(m,k) for "
                "a rational function, as in 'P(4)', 'R(3,1)' or 'P(5) without a3'."
            )
        ansatz = cls(int(match[1] or match[2]), int(match[3] or 0))
        if ansatz.m < 1 or max(ansatz.m, ansatz.k) > MAX_ORDER:
            raise InputError(
                f"The ansatz {ansatz} is out of range: m runs from 1 to {MAX_ORDER}, and k "
                f"from 0 to {MAX_ORDER}."
            )
        return ansatz.without(*dropped.split())

    def without(self, *names: str) -> Ansatz:
        """Return this ansatz with the coefficients `names` set to zero too."""
        for name in names:
            if not (_COEFFICIENT.fullmatch(name) and int(name[1:]) in self.droppable):
                raise InputError(
                    f"{self} has no coefficient {name[:10]!r} to drop. Name one as its table of "
                    "coefficients does. To drop a highest power, lower the order."
                )
        dropped = sorted({*self.dropped, *names}, key=lambda name: (int(name[1:]), name))
        return self._replace(dropped=tuple(dropped))

    def with_shorter_denominators(self) -> Iterator[Ansatz]:
        """Yield this ansatz, then each that has lost one more power of its denominator."""
        for top in reversed([self.m + 1, *(i for i in self.indices(0) if i > self.m)]):
            dropped = tuple(name for name in self.dropped if int(name[1:]) < top)
            yield Ansatz(self.m, top - self.m - 1, dropped)

    @property
    def droppable(self) -> list[int]:
        """The numbers of the coefficients below the highest power on each side."""
        return [*range(1, self.m), *self.denominator_indices[:-1]]

    @property
    def denominator_indices(self) -> range:
        """The numbers of the denominator's coefficients, by rising power."""
        return range(self.m + 2, self.m + 2 + self.k)

    def indices(self, n_known: int) -> list[int]:
        """Return the numbers of the coefficients left free by `n_known` Taylor terms."""
        zeros = {int(name[1:]) for name in self.dropped}
        return [
            i for i in (*range(n_known, self.m + 1), *self.denominator_indices) if i not in zeros
        ]

    def names(self, prefix: str, n_known: int) -> list[str]:
        """Return the names of the free coefficients, having checked those that are dropped."""
        for name in self.dropped:
            if name[0] != prefix or int(name[1:]) < n_known:
                raise InputError(
                    f"{self} cannot drop {name}: in this step the free coefficients start at "
                    f"{prefix}{n_known}."
                )
        return [f"{prefix}{index}" for index in self.indices(n_known)]

    def ratio(self, x: Expr, prefix: str, known: Sequence[float] = ()) -> Ratio:
        """Return the formula whose Taylor series at x = 0 starts with `known`."""
        free = {i: symbol(f"{prefix}{i}") for i in self.indices(len(known))}
        below = [as_expr(1.0), *(free.get(i, as_expr(0.0)) for i in self.denominator_indices)]
        above = [
            total(known[power - j] * below[j] for j in range(min(power, self.k) + 1))
            for power in range(len(known))
        ]
        above += [free.get(i, as_expr(0.0)) for i in range(len(known), self.m + 1)]
        return Ratio(polynomial(x, above), polynomial(x, below))


def default_candidates(n_known: int) -> list[Ansatz]:
    """Return the paper's set: P(m) to order 7, and R(m,k) with k ≤ m and m + k ≤ 6."""
    polynomials = [Ansatz(m) for m in range(max(n_known, 1), 8)]
    return polynomials + [Ansatz(m, k) for m in range(1, 6) for k in range(1, min(m, 6 - m) + 1)]
