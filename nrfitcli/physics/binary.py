"""The variables that describe a nonprecessing binary, in units of m1 + m2 = 1.

q is m1/m2 and may be any positive number. δ = m1 − m2 and Δχ = χ1 − χ2 both change sign
when the bodies are exchanged, so a formula that is even in the pair needs no ordering.
For m1 ≥ m2, δ is the paper's √(1 − 4η), without that root's loss of digits near q = 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.algebra.expression import Expr, named, symbol

Q, CHI1, CHI2 = symbol("q"), symbol("chi1"), symbol("chi2")
M2 = named("m2", 1 / (1 + Q))
M1 = named("m1", Q * M2)
ETA = named("eta", M1 * M2)
DELTA = named("delta", M1 - M2)
DCHI = named("dchi", CHI1 - CHI2)
TOTAL_SPIN = named("S", M1**2 * CHI1 + M2**2 * CHI2)

SPIN_PARAMETERS: dict[str, Expr] = {
    "s-hat": named("Shat", TOTAL_SPIN / (M1**2 + M2**2)),
    "s": TOTAL_SPIN,
    "chi-eff": named("chieff", M1 * CHI1 + M2 * CHI2),
}
"""The effective spins of the paper's appendix C. Each tends to χ1 as m2 → 0."""

EQUAL_MASS_ETA = 0.25


@dataclass(frozen=True, eq=False)
class Binaries:
    """Any number of binaries, as three arrays of one shape."""

    q: Array
    chi1: Array
    chi2: Array

    @classmethod
    def broadcast(cls, q: Any, chi1: Any, chi2: Any) -> Binaries:
        """Make binaries from numbers or arrays whose shapes broadcast together."""
        return cls(*np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (q, chi1, chi2))))

    def __len__(self) -> int:
        return len(self.q)

    def __getitem__(self, rows: Any) -> Binaries:
        return Binaries(self.q[rows], self.chi1[rows], self.chi2[rows])

    @property
    def inputs(self) -> dict[str, Array]:
        """The values of the symbols that every formula starts from."""
        return {"q": self.q, "chi1": self.chi1, "chi2": self.chi2}

    def value_of(self, variable: Expr) -> Array:
        """Return an expression in q, χ1 and χ2 at each binary."""
        return evaluate(variable, self.inputs)

    @cached_property
    def eta(self) -> Array:
        """The symmetric mass ratio."""
        return self.value_of(ETA)

    @cached_property
    def s_hat(self) -> Array:
        """The paper's effective spin Ŝ, Eq. (1)."""
        return self.value_of(SPIN_PARAMETERS["s-hat"])

    @cached_property
    def variables(self) -> dict[str, Array]:
        """`inputs`, and the variables that formulas derive from them, to spare that work."""
        derived = (ETA, DELTA, DCHI, *SPIN_PARAMETERS.values())
        return {**self.inputs, **{variable.name: self.value_of(variable) for variable in derived}}

    def heavier_first(self) -> Binaries:
        """Return the same binaries, relabelled so that m1 ≥ m2."""
        swap = self.q < 1
        return Binaries(
            np.where(swap, 1 / self.q, self.q),
            np.where(swap, self.chi2, self.chi1),
            np.where(swap, self.chi1, self.chi2),
        )


def mass_ratio(eta: Array | float) -> Array:
    """Return q ≥ 1 for a symmetric mass ratio. Rounding above 1/4 counts as 1/4."""
    eta = np.minimum(eta, EQUAL_MASS_ETA)
    q: Array = (1 - 2 * eta + np.sqrt(1 - 4 * eta)) / (2 * eta)
    return q
