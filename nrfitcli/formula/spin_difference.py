"""The spin-difference terms A1 Δχ + A2 Δχ² + A3 Ŝ Δχ, Eq. (15).

A1 and A3 are δ η^p (d_i0 + h_i1 η), and A2 is d_20 η^p. The product h_i1 = d_i0 d_i1 is
the coefficient, since the paper's d_i1 degenerates as d_i0 → 0.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from nrfitcli.algebra.expression import Expr, named, polynomial, symbol, total
from nrfitcli.errors import InputError
from nrfitcli.physics.binary import DCHI, DELTA, ETA

KINDS = ("lin", "quad", "mix")
NO_TERMS = "none"
_FIXED_SURFACE = " on fixed 2D"


class Term(NamedTuple):
    """One of the three terms, with the power p of η in its amplitude."""

    kind: str
    power: int
    flat: bool = False
    """Whether an odd term lacks its h_i1, which runs at one mass ratio cannot tell from d_i0."""

    @property
    def number(self) -> int:
        """The i of A_i."""
        return KINDS.index(self.kind) + 1

    @property
    def odd(self) -> bool:
        """Whether the term is odd in Δχ, and so must vanish at equal masses."""
        return self.kind != "quad"

    @property
    def names(self) -> list[str]:
        """Its coefficients."""
        return [f"d{self.number}0", f"h{self.number}1"][: 2 if self.odd and not self.flat else 1]

    @property
    def amplitude(self) -> Expr:
        """A_i(η)."""
        series = polynomial(ETA, [0.0] * self.power + [symbol(name) for name in self.names])
        return named(f"A{self.number}", DELTA * series if self.odd else series)

    def factor(self, spin: Expr) -> Expr:
        """Return what A_i multiplies."""
        return {"lin": DCHI, "quad": DCHI**2, "mix": spin * DCHI}[self.kind]


def difference(terms: Iterable[Term], spin: Expr) -> Expr:
    """Return the sum of `terms`."""
    return total(term.amplitude * term.factor(spin) for term in terms)


class DifferenceForm(NamedTuple):
    """A 3D ansatz. Its label has each power of η, as in ``lin2+quad3``; a flat term has a prime."""

    terms: tuple[Term, ...] = ()
    fixed_surface: bool = False
    """Whether the fit leaves the 2D coefficients as they were."""

    def __str__(self) -> str:
        terms = "+".join(f"{term.kind}{term.power}" + "'" * term.flat for term in self.terms)
        return (terms or NO_TERMS) + _FIXED_SURFACE * self.fixed_surface

    @property
    def family(self) -> str:
        """The kinds of term without their powers, as in ``lin+quad``."""
        return "+".join(term.kind for term in self.terms) or NO_TERMS

    @property
    def parts(self) -> dict[str, Term]:
        """What each coefficient multiplies, as a term that has only that coefficient."""
        return {
            name: Term(term.kind, term.power + extra, flat=term.odd)
            for term in self.terms
            for extra, name in enumerate(term.names)
        }

    @classmethod
    def parse(cls, text: str) -> DifferenceForm:
        """Read a label."""
        found = re.findall(r"(lin|quad|mix)([0-9])('?)", text)
        terms = tuple(Term(kind, int(power), bool(prime)) for kind, power, prime in found)
        form = cls(terms, text.endswith(_FIXED_SURFACE))
        if str(form) != text or len({term.kind for term in terms}) < len(terms):
            raise InputError(
                f"{text[:40]!r} is not a 3D ansatz. Write it as a ranking does, as in "
                "'lin2+quad3', or give only the kinds of term, as in lin,quad."
            )
        return form._replace(terms=tuple(sorted(terms, key=lambda term: term.number)))
