"""Physical bounds, limits and symmetry of any model, over the whole domain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nrfitcli.model import conditions
from nrfitcli.model.conditions import Finding, worst
from nrfitcli.model.fit import Fit
from nrfitcli.model.predictor import Predictor

_SYMMETRY_TOLERANCE = 1e-10


def check(model: Predictor) -> list[Finding]:
    """Return the worst point of every condition that applies to `model`."""
    found = list(conditions.findings(model.quantities, model.values))
    if isinstance(model, Fit):
        found += [conditions.poles(fit) for fit in model.fits.values()]
    with np.errstate(all="ignore"):
        found += _exchange_symmetry(model)
    order = [*(quantity.name for quantity in model.quantities), ""]
    return sorted(found, key=lambda finding: order.index(finding.quantity))


def _exchange_symmetry(model: Predictor) -> Iterator[Finding]:
    grid = conditions.domain()
    exchanged = model.values(grid.exchanged())
    for name, values in model.values(grid).items():
        change = exchanged[name] - values
        margins = _SYMMETRY_TOLERANCE * np.maximum(abs(values), 1.0) - abs(change)
        yield worst("exchange symmetry", name, "change", grid, change, margins)
