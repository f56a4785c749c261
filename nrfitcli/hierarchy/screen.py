"""Keeping unphysical models out of automatic selection."""

from __future__ import annotations

from functools import cache

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.model import physical
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.uib2016 import published_fit
from nrfitcli.physics.binary import Binaries


def is_physical(fit: QuantityFit) -> bool:
    """Tell whether a complete fit meets every condition of `physical.findings`.

    Quantities are fitted one at a time, so the area theorem takes the other from the paper.
    """

    def values(binaries: Binaries) -> dict[str, Array]:
        own = evaluate(fit.formula, {**binaries.variables, **fit.coefficients})
        return {**_published(binaries), fit.quantity.name: own}

    return all(finding.passed for finding in physical.findings([fit.quantity], values))


@cache
def _published(grid: Binaries) -> dict[str, Array]:
    return published_fit().values(grid)
