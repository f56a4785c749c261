"""What the built-in models say of a catalog: where each run should lie, and each code's offset."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nrfitcli._types import Array, Mask
from nrfitcli.corrections.offsets import Offset, offset_of
from nrfitcli.fitting.statistics import median_size
from nrfitcli.model.builtin import uib2016
from nrfitcli.model.builtin.registry import load_fit
from nrfitcli.model.intervals import Uncertainty, uncertainty
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.quantity import Quantity
from nrfitcli.physics.runs import Measurements

_REFINED = "nrfit2026"
_BLOCK = 8192


class Reference(NamedTuple):
    """The built-in model that is closest to the runs."""

    model: str
    values: Array
    error: Array
    """Of the refined model at each run, whichever is used. It tells where real runs are sparse."""
    offsets: Mapping[str, Offset]
    """Of each code that has enough runs to tell."""
    shifts: Array
    """The offset of each run's code where that is significant, and otherwise zero."""


def reference(
    quantity: Quantity, measured: Measurements, codes: Mapping[str, Mask]
) -> Reference | None:
    """Return the reference of a quantity, unless the built-in models lack it."""
    published = uib2016.published_part(quantity)
    if published is None:
        return None
    refined, binaries = load_fit(_REFINED).fits[published.quantity.name], measured.binaries
    models = {_REFINED: refined.values(binaries), uib2016.NAME: published.values(binaries)}

    def scatter(name: str) -> float:
        misses = measured.values - models[name]
        parts = [misses[runs] - np.median(misses[runs]) for runs in codes.values()]
        return median_size(np.concatenate(parts))

    best, known = min(models, key=scatter), _uncertainty(refined, binaries)
    offsets, shifts = {}, np.zeros(len(measured))
    for code, runs in codes.items():
        if offset := offset_of(measured.values - models[best], known, runs):
            offsets[code], shifts[runs] = offset, offset.value * offset.significant
    return Reference(best, models[best], known.modes[:, 0], offsets, shifts)


def _uncertainty(fit: QuantityFit, binaries: Binaries) -> Uncertainty:
    """Return it with all its modes summed into one, which a catalog of any size has room for."""
    error, noise = np.empty((2, len(binaries)))
    for start in range(0, len(binaries), _BLOCK):
        block = slice(start, start + _BLOCK)
        modes, noise[block], degrees_of_freedom = uncertainty(fit, binaries[block])
        error[block] = np.linalg.norm(modes, axis=1)
    return Uncertainty(error[:, None], noise, degrees_of_freedom)
