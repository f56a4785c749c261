"""Figures of one quantity's runs before any fit, which show the hierarchy that is in them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from nrfitcli.model.fit import Fit
from nrfitcli.physics import kerr
from nrfitcli.physics.quantity import SPIN_LIMITS
from nrfitcli.physics.runs import subsets
from nrfitcli.present.report import canvas
from nrfitcli.present.report.blocks import Plot
from nrfitcli.present.report.colours import GREY, model_line
from nrfitcli.present.report.reported import ETA_LABEL, SPIN_GRID, TWO_D_FIT, ReportedQuantity
from nrfitcli.present.report.typeset import axis_symbol


def data_plots(reported: ReportedQuantity) -> Iterator[Plot]:
    """Yield the runs' values, and what a published fit in η and Ŝ alone leaves of them."""
    yield _values_plot(reported)
    if model := reported.rivals.get(TWO_D_FIT):
        yield _two_d_errors_plot(reported, model)


def _values_plot(reported: ReportedQuantity) -> Plot:
    """Return Fig. 3, seen along the η axis."""
    quantity, rows = reported.fit.quantity, reported.task.everything

    def draw(figure: Figure) -> None:
        label = reported.symbol + f"/{ETA_LABEL}" * quantity.vanishes
        axes = canvas.panel(figure, axis_symbol(reported.spin_name), label)
        eta, spin = rows.measured.binaries.eta, rows.inputs[reported.spin_name]
        points = axes.scatter(spin, rows.y / eta**quantity.vanishes, c=eta, **canvas.dots(len(eta)))
        if quantity.spin_limit:
            exact = kerr.at(SPIN_LIMITS[quantity.spin_limit], SPIN_GRID)
            axes.plot(SPIN_GRID, exact, color=GREY, label="test particle")
        canvas.colour_bar(figure, axes, points, ETA_LABEL)

    return reported.plot("values", "Every run, by effective spin and mass ratio.", draw)


def _two_d_errors_plot(reported: ReportedQuantity, model: Fit) -> Plot:
    """Return Fig. 4."""
    measured = reported.task.measured

    def draw(figure: Figure) -> None:
        label = f"{reported.label}: (run − {model.name}) / run"
        axes = canvas.panel(figure, label, "runs")
        errors = 1 - reported.predict(model, measured.binaries) / measured.values
        edges = canvas.bins(canvas.reach(errors, 90, margin=1.5), len(measured))
        equal = ~subsets(measured.binaries)["unequal_spin"]
        colour = model_line(model.name)["color"]
        axes.stairs(np.histogram(errors, edges)[0], edges, color=colour, label="all")
        counts = np.histogram(errors[equal], edges)[0]
        axes.stairs(counts, edges, color=colour, fill=True, alpha=0.35, label="equal spins")
        axes.set_xlim(edges[0], edges[-1])

    caption = f"Relative errors of {model.name}, a published fit that has no spin-difference terms."
    return reported.plot(f"errors-{model.name}", caption, draw)
