"""What each step contributes to the formula, for showing it."""

from __future__ import annotations

from typing import NamedTuple

from nrfitcli.algebra.expression import Expr, substitute, symbol
from nrfitcli.fitting.ansatz import Ansatz
from nrfitcli.model.correction import EARLIER
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.surface import nonspinning_ratio
from nrfitcli.physics.binary import DCHI, DELTA, ETA, SPIN_PARAMETERS

VARIABLES = frozenset(node.name for node in (ETA, DELTA, DCHI, *SPIN_PARAMETERS.values()))
"""The named nodes that every reader of the paper knows."""


class PaperCoefficient(NamedTuple):
    """A fitted product, divided by the factor that the paper writes in front of it."""

    name: str
    value: float


def step_formula(fit: QuantityFit, name: str) -> Expr | None:
    """Return what the step `name` fitted, or None if it had nothing to fit.

    The step's own coefficients stay symbols, except inside the B_i(η), where the
    constraints would make them unreadable.
    """
    fit = fit.through(name)
    match name:
        case "eta":
            return nonspinning_ratio(fit.quantity, Ansatz.parse(fit.steps[name].chosen)).expr
        case "spin":
            return substitute(fit.surface.equal_mass, fit.steps["eta"].coefficients)
        case "limit":
            return fit.surface.limit(fit.coefficients).expr if fit.surface.limit_names else None
        case "refine":
            return substitute(fit.fitted, {shown: symbol(shown) for shown in EARLIER})
    symbols = {key for term in fit.terms for key in term.names}
    return substitute(fit.fitted, {k: v for k, v in fit.coefficients.items() if k not in symbols})


def paper_coefficient(fit: QuantityFit, name: str) -> PaperCoefficient | None:
    """Return f_ij = g_ij / b_i or d_i1 = h_i1 / d_i0, if `name` is such a product."""
    if name.startswith("g"):
        paper, factor = "f" + name[1:], "b" + name[1:-1].rstrip("_")
    elif name.startswith("h"):
        paper, factor = "d" + name[1:], f"d{name[1]}0"
    else:
        return None
    divisor = fit.coefficients.get(factor)
    return PaperCoefficient(paper, fit.coefficients[name] / divisor) if divisor else None
