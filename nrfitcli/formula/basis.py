"""A basis: the terms that a layer may add to a base, and what is assumed of them before a fit.

    layer = envelope · Σ_g factor_g · (a polynomial in the variables)

The envelope makes the layer vanish wherever its base already holds. The factors carry the
symmetry, and the variables are scalars.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from nrfitcli._text import counted
from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import Inputs, evaluate
from nrfitcli.algebra.expression import Expr, Operand, as_expr, named, polynomial, total
from nrfitcli.errors import InputError

_EXACT = ", exact limit"


class Monomial(NamedTuple):
    """One term of a basis."""

    factor: int
    """Its place in `Basis.factors`."""
    powers: tuple[int, ...]
    """Of each of `Basis.variables`."""


class Length(NamedTuple):
    """A candidate for a layer: how many terms it keeps, and on which base."""

    n_terms: int
    exact_limit: bool = False
    """Whether the base is the one with the exact test-particle limit."""

    def __str__(self) -> str:
        return counted(self.n_terms, "term") + _EXACT * self.exact_limit

    @classmethod
    def parse(cls, text: str) -> Length:
        """Read a label such as ``50 terms, exact limit``."""
        match = re.fullmatch(rf"([0-9]{{1,6}}) terms?({_EXACT})?", text)
        if match is None:
            raise InputError(f"{text[:40]!r} is not a set of corrections")
        return cls(int(match[1]), match[2] is not None)


@dataclass(frozen=True, eq=False)
class Basis:
    """Named terms, the features of their prior, and the features of the runs' noise."""

    symbol: str
    """What formulas call the layer."""
    envelope: Expr
    factors: Sequence[Expr]
    variables: Sequence[Expr]
    terms: Mapping[str, Monomial]
    """By the name of the coefficient."""
    prior_features: Array
    """A row for each term. The logarithm of its prior variance is linear in these."""
    prior_guess: Array
    """The slopes in those features from which the fit starts."""
    noise_features: Mapping[str, Expr]
    """The logarithm of a run's variance is linear in these."""

    def formula(self, coefficients: Mapping[str, Operand]) -> Expr:
        """Return the layer. A term without a coefficient is left out."""
        kept = sorted((self.terms[name], name) for name in coefficients)
        parts = []
        for index, group in groupby(kept, key=lambda item: item[0].factor):
            terms = {term.powers: coefficients[name] for term, name in group}
            series = named(f"{self.symbol}{index}", _nested(self.variables, terms))
            parts.append(series * self.factors[index])
        return named(self.symbol, total(parts) * self.envelope)

    def values(self, inputs: Inputs) -> Array:
        """Return each term for a coefficient of 1, as a column over one-dimensional `inputs`.

        This is the gradient of `formula`, but several times faster to compute.
        """
        envelope = evaluate(self.envelope, inputs)
        factors = [envelope * evaluate(factor, inputs) for factor in self.factors]
        variables = [evaluate(variable, inputs) for variable in self.variables]
        products = {(0,) * len(variables): np.ones_like(envelope)}

        def product(powers: tuple[int, ...]) -> Array:
            if powers not in products:
                i = next(i for i, power in enumerate(powers) if power)
                products[powers] = product((*powers[:i], powers[i] - 1, *powers[i + 1 :]))
                products[powers] = products[powers] * variables[i]
            return products[powers]

        rows = np.empty((len(self.terms), len(envelope)))
        for row, term in zip(rows, self.terms.values(), strict=True):
            np.multiply(product(term.powers), factors[term.factor], out=row)
        return rows.T

    def noise_values(self, inputs: Inputs) -> Array:
        """Return `noise_features`, as columns."""
        return np.column_stack([evaluate(each, inputs) for each in self.noise_features.values()])


def _nested(variables: Sequence[Expr], terms: Mapping[tuple[int, ...], Operand]) -> Expr:
    """Return a polynomial in the first variable, whose coefficients are ones in the rest."""
    if not (variables and terms):
        return as_expr(terms.get((), 0.0))
    by_power: list[dict[tuple[int, ...], Operand]] = [{} for _ in range(max(terms)[0] + 1)]
    for powers, coefficient in terms.items():
        by_power[powers[0]][powers[1:]] = coefficient
    return polynomial(variables[0], [_nested(variables[1:], inner) for inner in by_power])
