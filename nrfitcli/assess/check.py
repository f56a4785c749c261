"""Physical bounds, limits and symmetry of any model, over the whole domain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nrfitcli.model import physical
from nrfitcli.model.fit import Fit
from nrfitcli.model.physical import Finding, worst
from nrfitcli.model.predictor import Predictor
from nrfitcli.physics import kerr
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.quantity import SPIN_LIMITS, Quantity

_TEST_PARTICLE_Q = 1e9
_SYMMETRY_TOLERANCE = 1e-10
_EXACT_TOLERANCE = 2e-3
"""Of the slope. The exact slope is steep as a cube root at spin 1, so η = 1e-9 still shows."""
_FITTED_TOLERANCE = 0.25
"""Between the exact points the paper only fits the limit. A share of the limit's full span."""


def check(model: Predictor) -> list[Finding]:
    """Return the worst point of every condition that applies to `model`."""
    found = list(physical.findings(model.quantities, model.values))
    if isinstance(model, Fit):
        found += [physical.poles(fit) for fit in model.fits.values()]
    with np.errstate(all="ignore"):
        for quantity in model.quantities:
            found += _limits(model, quantity)
        found += _exchange_symmetry(model)
    order = [*(quantity.name for quantity in model.quantities), ""]
    return sorted(found, key=lambda finding: order.index(finding.quantity))


def _limits(model: Predictor, quantity: Quantity) -> Iterator[Finding]:
    """Compare the slope in η at η → 0 with that of a test particle."""
    if quantity.spin_limit is None:
        return
    exact = SPIN_LIMITS[quantity.spin_limit]
    chi1, chi2 = (a.ravel() for a in np.meshgrid(np.linspace(-1, 1, 401), [-1.0, 0.0, 1.0]))
    span = float(np.ptp(kerr.at(exact, chi1)))
    pinned = np.array([0.0, 1.0])
    for condition, where, tolerance in (
        ("limit at χ = 0 and 1", (pinned, pinned), _EXACT_TOLERANCE),
        ("limit at any spin", (chi1, chi2), _FITTED_TOLERANCE * span),
    ):
        binaries = Binaries.broadcast(_TEST_PARTICLE_Q, *where)
        fitted = quantity.fitted_from(model.values(binaries)[quantity.name], binaries)
        miss = fitted / binaries.eta - kerr.at(exact, binaries.chi1)
        yield worst(
            condition, quantity.name, "miss in slope", binaries, miss, tolerance - abs(miss)
        )


def _exchange_symmetry(model: Predictor) -> Iterator[Finding]:
    grid = physical.domain()
    exchanged = model.values(Binaries(1 / grid.q, grid.chi2, grid.chi1))
    for name, values in model.values(grid).items():
        change = exchanged[name] - values
        margins = _SYMMETRY_TOLERANCE * np.maximum(abs(values), 1.0) - abs(change)
        yield worst("exchange symmetry", name, "change", grid, change, margins)
