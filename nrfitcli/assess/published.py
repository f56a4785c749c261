"""The published fit of a quantity, as a reference for other results."""

from __future__ import annotations

from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.uib2016 import published_fit
from nrfitcli.physics.quantity import Quantity


def published_part(quantity: Quantity) -> QuantityFit | None:
    """Return the paper's fit of the column that `quantity` is read from, if it has one."""
    parts = published_fit().fits.values()
    return next((part for part in parts if part.quantity.column == quantity.column), None)
