"""What the sections about one quantity all work from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.figure import Figure

from nrfitcli._types import Array
from nrfitcli.assess.compare import Comparison, compare, line_up
from nrfitcli.hierarchy.task import Task, task_of
from nrfitcli.model.builtin import uib2016
from nrfitcli.model.fit import Fit
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.physics.binary import EQUAL_MASS_ETA, SPIN_PARAMETERS, Binaries
from nrfitcli.physics.runs import Runs, codes_by_size
from nrfitcli.present.report.blocks import Plot
from nrfitcli.present.report.canvas import COLOURS, GREY, Code, literal
from nrfitcli.present.report.typeset import axis_symbol

THIS_FIT = "this fit"
TWO_D_FIT = "phenomd"
"""The earlier fit, in η and Ŝ alone, that the paper starts from."""
ETA_LABEL = axis_symbol("eta")
ETA_GRID = np.concatenate([np.geomspace(1e-5, 0.004, 12), np.linspace(0.005, EQUAL_MASS_ETA, 148)])
"""For curves in η. It crowds towards zero, where the limits set in steeply."""
SPIN_GRID = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 241))
"""For curves in spin. It crowds towards the extremes, for the same reason."""


def code_looks(runs: Runs) -> dict[str, Code]:
    """Give each NR code a colour, the largest first. Past a handful, the rest share one."""
    ordered = codes_by_size(runs.codes)
    looks = dict.fromkeys(ordered, Code("other codes", GREY))
    for code, colour in zip(ordered, COLOURS[:5], strict=False):
        looks[code] = Code(literal(code or "runs", 12), colour)
    return looks


@dataclass(frozen=True, eq=False)
class ReportedQuantity:
    """One quantity of the fit that is reported."""

    whole: Fit
    fit: QuantityFit

    @cached_property
    def task(self) -> Task:
        """Its runs, in the paper's subsets."""
        return task_of(self.whole, self.fit.quantity)

    @cached_property
    def looks(self) -> dict[str, Code]:
        """How each code is drawn."""
        return code_looks(self.whole.require_runs())

    @cached_property
    def published(self) -> dict[str, Fit]:
        """The paper's fit of this quantity and those that it compares with, by name."""
        return {
            model.name: model
            for model in line_up()[0]
            if self.fit.quantity.name in model.fits
            and (model.name == uib2016.NAME or not model.hierarchical)
        }

    @cached_property
    def comparison(self) -> Comparison:
        """The scores of this fit, which must be complete, and then of the published ones."""
        quantity, whole = self.fit.quantity, self.whole
        own = replace(whole, name=THIS_FIT, fits={quantity.name: self.fit})
        models = [own, *self.published.values()]
        return compare(models, quantity, whole.require_runs(), whole.provenance["sources"])

    def predict(self, model: Fit, binaries: Binaries) -> Array:
        """Return this quantity as another model predicts it."""
        return model.values(binaries)[self.fit.quantity.name]

    @property
    def label(self) -> str:
        """The axis label of the quantity."""
        return literal(self.fit.quantity.label, 24)

    @property
    def symbol(self) -> str:
        """The axis label of what the hierarchy fits."""
        return axis_symbol(self.fit.quantity.symbol)

    @property
    def spin_name(self) -> str:
        """The effective spin, as formulas know it."""
        return SPIN_PARAMETERS[self.fit.spin_parameter].name

    def key(self, topic: str) -> str:
        """Return the name of a section or figure about this quantity."""
        return f"{self.fit.quantity.name}-{topic}".replace("_", "-")

    def plot(self, topic: str, caption: str, draw: Callable[[Figure], None]) -> Plot:
        """Return a figure about this quantity."""
        return Plot(self.key(topic), caption, draw)
