"""The synthetic catalog: a model plus seeded noise, at the binaries of a recipe."""

from __future__ import annotations

import math
import random
import tomllib
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np

from nrfitcli.catalog.reading import SYNTHETIC, Reading, Simulation
from nrfitcli.catalog.weights import paper_weight
from nrfitcli.model.builtin.registry import load_fit
from nrfitcli.physics.binary import Binaries

FORMAT = "demo"

_Binary = tuple[float, float, float]


def make_demo(recipe_text: str) -> Reading:
    """Return the runs that a recipe such as ``catalogs/demo.toml`` describes."""
    recipe = tomllib.loads(recipe_text)
    # Python promises that random() gives the same numbers in every version; numpy does not.
    generator = random.Random(recipe["seed"])
    binaries = list(_binaries(recipe, generator))
    exact = load_fit(recipe["model"]).values(Binaries.broadcast(*np.array(binaries).T))
    records = []
    for index, (q, chi1, chi2) in enumerate(binaries):
        values = {}
        for column, scale in recipe["noise"].items():
            noise = NormalDist(0, scale / math.sqrt(paper_weight(SYNTHETIC, q)))
            value = float(exact[column][index]) + noise.inv_cdf(generator.random())
            values[column] = round(value, 8)  # beyond this, machines could differ
        records.append(Simulation(f"demo-{index + 1:03}", SYNTHETIC, q, chi1, chi2, values))
    return Reading(FORMAT, records)


def _binaries(recipe: dict[str, Any], generator: random.Random) -> Iterator[_Binary]:
    def spin(fraction: float, largest: float) -> float:
        smallest = max(-largest, recipe["smallest_spin"])
        return float(round(smallest + fraction * (largest - smallest), 3))

    for q, count in recipe["nonspinning"]["runs"]:
        yield from [(float(q), 0.0, 0.0)] * count
    for q, count, largest in recipe["equal_spin"]["runs"]:
        for slot in range(count):
            chi = spin(slot / (count - 1), largest)
            yield float(q), chi, chi
    for q, count, largest in recipe["unequal_spin"]["runs"]:
        for slot in range(count):
            # One χ1 from each of `count` equal bins, so that no range is left empty.
            chi1 = chi2 = spin((slot + generator.random()) / count, largest)
            while abs(chi1 - chi2) < recipe["unequal_spin"]["min_difference"]:
                chi2 = spin(generator.random(), largest)
            yield float(q), chi1, chi2
