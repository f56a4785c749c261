"""Where a model's runs lie: the cells of a coarse grid that hold one, and what is near those.

A chart gives each binary a few coordinates, in which a step of 1 is about as hard to extrapolate
over in any direction. A binary is near the runs if it is within `REACH` of such a cell. That is
tabulated once for all cells, so a binary costs one look-up however many runs there are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nrfitcli._types import Array, Mask
from nrfitcli.files.fields import Fields
from nrfitcli.physics.binary import Binaries

REACH = 3
_BLOCK = 16000


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates for binaries, in units of a cell."""

    name: str
    """Its key in `CHARTS`. Fit files hold cells by this name, so a chart may never change."""
    coordinates: Callable[[Binaries], Sequence[Array]]
    limits: tuple[int, ...]
    """The largest size of each coordinate. Whatever lies beyond counts as on the edge."""
    mirror: tuple[int, ...] | None = None
    """The sign that each takes when the bodies are exchanged, unless none of them changes."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the grid."""
        return tuple(2 * limit + 1 for limit in self.limits)

    def places(self, binaries: Binaries) -> Any:
        """Return the index of each binary's cell in the flattened grid."""
        place: Any = 0
        for values, limit in zip(self.coordinates(binaries), self.limits, strict=True):
            place *= 2 * limit + 1
            place += np.rint(values).clip(-limit, limit)
        return (place + math.prod(self.shape) // 2).astype(np.intp)


def _aligned_coordinates(binaries: Binaries) -> Sequence[Array]:
    """Return ln q, √(1 − Ŝ) and η Δχ. Single precision is enough, and twice as fast.

    `REACH` is a factor of 1.8 in q, or 0.4 in Ŝ about zero. The root shortens it towards Ŝ = 1,
    where the ISCO moves fastest: it leads from 0.85 to 0.97. The lighter body's spin fades with η.
    """
    q, chi1, chi2 = (x.astype(np.float32) for x in (binaries.q, binaries.chi1, binaries.chi2))
    difference = chi1 - chi2
    gap = abs(1 - chi1 + difference / (1 + q * q))
    return 5 * np.log(q), 14 * np.sqrt(gap) - 10, 12 * difference * q / np.square(1 + q)


ALIGNED = Chart("aligned", _aligned_coordinates, limits=(35, 10, 6), mirror=(-1, 1, -1))
CHARTS = {chart.name: chart for chart in (ALIGNED,)}


@dataclass(frozen=True)
class Footprint:
    """The cells of a chart that hold a run."""

    chart: Chart
    cells: frozenset[tuple[int, ...]]
    stand_in: bool = False
    """Whether the model's runs are unknown, and these are of the catalogs that it drew on."""

    @classmethod
    def of(cls, binaries: Binaries, chart: Chart = ALIGNED) -> Footprint:
        """Return the footprint of some runs."""
        places = np.unique(chart.places(binaries.heavier_first()))
        cells = np.column_stack(np.unravel_index(places, chart.shape)) - chart.limits
        return cls(chart, frozenset(map(tuple, cells.tolist())))

    def __or__(self, other: Footprint) -> Footprint:
        return replace(self, cells=self.cells | other.cells)

    @cached_property
    def near(self) -> Mask:
        """Which cells of the flattened grid are within `REACH` of a run."""
        chart, n = self.chart, len(self.chart.limits)
        cells = np.array(list(self.cells), dtype=np.intp).reshape(-1, n)
        if chart.mirror:
            cells = np.vstack([cells, cells * chart.mirror])
        steps = np.indices((2 * REACH + 1,) * n).reshape(n, -1)
        steps = steps[:, np.square(steps - REACH).sum(axis=0) <= REACH**2]
        padded = np.zeros(np.add(chart.shape, 2 * REACH), dtype=bool)
        corners = np.ravel_multi_index(tuple((cells + chart.limits).T), padded.shape)
        padded.ravel()[corners[:, None] + np.ravel_multi_index(tuple(steps), padded.shape)] = True
        return padded[(slice(REACH, -REACH),) * n].ravel()


def all_near(footprints: Sequence[Footprint], binaries: Binaries) -> bool:
    """Tell whether each of one-dimensional `binaries` is near the runs of every footprint."""
    for start in range(0, len(binaries), _BLOCK):
        block = binaries[start : start + _BLOCK] if len(binaries) > _BLOCK else binaries
        places = {chart: chart.places(block) for chart in {each.chart for each in footprints}}
        if not all(each.near.take(places[each.chart]).all() for each in footprints):
            return False
    return True


def write_footprint(footprint: Footprint) -> dict[str, Any]:
    """Return a footprint as plain JSON, with a list for each coordinate."""
    return {
        "chart": footprint.chart.name,
        "stand_in": footprint.stand_in,
        "n_cells": len(footprint.cells),
        "cells": [list(column) for column in zip(*sorted(footprint.cells), strict=True)],
    }


def read_footprint(fields: Fields) -> Footprint:
    """Undo `write_footprint`."""
    chart = CHARTS[fields.choice("chart", CHARTS)]
    cells = fields.array("cells", len(chart.limits), fields.integer("n_cells", 1)).T
    if (cells % 1).any() or (abs(cells) > chart.limits).any():
        raise fields.fault("cells", f"whole numbers of sizes up to {list(chart.limits)}")
    rows = cells.astype(int).tolist()
    return Footprint(chart, frozenset(map(tuple, rows)), fields.get("stand_in", bool))
