"""Maps of the equal-spin surface, and of how the unequal-spin runs change it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.formula.spin_difference import NO_TERMS
from nrfitcli.physics.binary import EQUAL_MASS_ETA, Binaries, mass_ratio
from nrfitcli.present.report import canvas
from nrfitcli.present.report.blocks import Plot
from nrfitcli.present.report.colours import DIVERGING, INK
from nrfitcli.present.report.reported import ETA_LABEL, SPIN_GRID, ReportedQuantity
from nrfitcli.present.report.typeset import axis_symbol


def surface_plot(reported: ReportedQuantity) -> Plot:
    """Return the 2D fit, Fig. 8."""
    per_eta = reported.fit.quantity.vanishes

    def draw(figure: Figure) -> None:
        values = _surface(reported, {}) / _grid().eta ** per_eta
        low, high = np.percentile(values[np.isfinite(values)], [0.1, 99.9])
        levels = MaxNLocator(24).tick_values(low, high)
        label = reported.symbol + f"/{ETA_LABEL}" * per_eta
        axes = _map(figure, reported, values, np.asarray(levels), "viridis", label)
        subsets = [rows for name, rows in reported.task.subsets.items() if name != "unequal_spin"]
        eta = np.concatenate([rows.measured.binaries.eta for rows in subsets])
        spin = np.concatenate([rows.inputs[reported.spin_name] for rows in subsets])
        look = {**canvas.dots(len(eta)), "linewidths": 0.4, "edgecolors": INK}
        if len(eta):
            axes.scatter(eta, spin, color="white", clip_on=False, label="equal-spin runs", **look)

    return reported.plot(
        "2d-surface", "The surface of the 2D step, and where the equal-spin runs lie.", draw
    )


def difference_plots(reported: ReportedQuantity) -> Iterator[Plot]:
    """Yield what the other runs do to the 2D surface, Fig. 11."""
    step = reported.fit.steps["3d"]

    def draw(coefficients: Mapping[str, float], label: str, figure: Figure) -> None:
        change = _surface(reported, coefficients) - _surface(reported, {})
        # An even count of levels leaves a neutral band about zero.
        levels = np.linspace(-1, 1, 22) * canvas.reach(change, 94, margin=1.4)
        label = f"{reported.symbol}: {label}"
        _map(figure, reported, change, levels, DIVERGING, label)

    def moves(coefficients: Mapping[str, float]) -> bool:
        return any(name in coefficients for name in reported.fit.steps["2d"].coefficients)

    for row in step.candidates:
        if row.ansatz == NO_TERMS != step.chosen and moves(row.coefficients):
            caption = (
                "How the 2D surface moves if it is fitted to the unequal-spin runs too, without "
                "spin-difference terms."
            )
            yield reported.plot("2d-all", caption, partial(draw, row.coefficients, "2D all − 2D"))
    if moves(step.coefficients):
        caption = "How the 2D surface moves in the 3D fit. Each map has its own colour scale."
        yield reported.plot("2d-part", caption, partial(draw, step.coefficients, "3D − 2D"))


def _grid() -> Binaries:
    spin = SPIN_GRID[::4, None]
    return Binaries.broadcast(mass_ratio(np.linspace(1e-4, EQUAL_MASS_ETA, 61)), spin, spin)


def _surface(reported: ReportedQuantity, changed: Mapping[str, float]) -> Array:
    """Return the surface of the 2D step on the grid, with some coefficients `changed`."""
    base = reported.fit.through("2d")
    return evaluate(base.equal_spin.expr, {**_grid().inputs, **base.coefficients, **changed})


def _map(
    figure: Figure,
    reported: ReportedQuantity,
    values: Array,
    levels: Array,
    colours: str,
    label: str,
) -> Axes:
    axes = canvas.panel(figure, ETA_LABEL, axis_symbol(reported.spin_name))
    eta, spin = _grid().eta, _grid().value_of(reported.fit.surface.spin)
    scale = Normalize(levels[0], levels[-1])
    filled = axes.contourf(eta, spin, values, levels, cmap=colours, norm=scale, extend="both")
    filled.set_edgecolor("face")  # viewers of vector files show seams between bare fills
    axes.set(xlim=(0, EQUAL_MASS_ETA), ylim=(-1, 1))
    axes.tick_params(direction="out")
    canvas.colour_bar(figure, axes, ScalarMappable(scale, colours), label, extend="both")
    return axes
