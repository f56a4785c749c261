"""Figures of a complete fit beside the published ones: its residuals, and its extremal curve."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nrfitcli._types import Array, Mask
from nrfitcli.assess.twins import STRICT, twin_groups
from nrfitcli.model.builtin import uib2016
from nrfitcli.model.intervals import half_width
from nrfitcli.physics.binary import Binaries, mass_ratio
from nrfitcli.present.report import canvas
from nrfitcli.present.report.blocks import Plot
from nrfitcli.present.report.canvas import COLOURS, DASHES, GREY, INK
from nrfitcli.present.report.reported import ETA_GRID, ETA_LABEL, THIS_FIT, ReportedQuantity
from nrfitcli.present.report.typeset import axis_symbol

_LEVEL = 0.9
_IN_HISTOGRAM = 3


def residual_plots(reported: ReportedQuantity) -> Iterator[Plot]:
    """Yield Figs. 13 and 12, and the twins'."""
    residuals = {score.model: score.residuals for score in reported.comparison.scores}
    mapped = {name: residuals[name] for name in (THIS_FIT, uib2016.NAME) if name in residuals}
    size = max(canvas.reach(values) for values in mapped.values())

    caption = "Histograms of the residuals, without the runs beyond the frame."
    caption += " The closest published fits are drawn." * (len(residuals) > 1 + _IN_HISTOGRAM)
    yield reported.plot("histogram", caption, partial(_histogram, reported, residuals, 2 * size))
    caption = "The share of the runs whose absolute residual is below a given size."
    yield reported.plot("cumulative", caption, partial(_cumulative, reported, residuals))
    for name, values in mapped.items():
        caption = f"Residuals of {name} over the parameter space, the largest drawn last."
        topic = "residuals" if name == THIS_FIT else f"residuals-{name}"
        yield reported.plot(topic, caption, partial(_map, reported, name, values, size))
    caption = "Residuals of this fit by code. Triangles lie beyond the frame."
    everyone = np.ones(len(reported.task.measured), dtype=bool)
    yield reported.plot(
        "by-code", caption, partial(_by_code, reported, residuals[THIS_FIT], everyone, "run − fit")
    )
    yield from _twins(reported, residuals[THIS_FIT])


def extremal_plot(reported: ReportedQuantity) -> Plot:
    """Return the fit at χ1 = χ2 = 1 with its confidence band, Fig. 14."""

    def draw(figure: Figure) -> None:
        along = f"{ETA_LABEL}, at {axis_symbol('chi1')} = {axis_symbol('chi2')} = 1"
        upper, lower = canvas.panels(figure, along, reported.label, "difference")
        binaries = Binaries.broadcast(mass_ratio(ETA_GRID), 1.0, 1.0)
        values = reported.fit.values(binaries)
        width = np.zeros_like(values)
        if any(reported.fit.has_covariance):
            width = half_width(reported.fit, binaries, _LEVEL, confidence=True)
        band: dict[str, Any] = {"color": GREY, "alpha": 0.5, "linewidth": 0}
        upper.fill_between(ETA_GRID, values - width, values + width, **band)
        lower.fill_between(ETA_GRID, -width, width, label=f"{_LEVEL:.0%} band", **band)
        upper.plot(ETA_GRID, values, label=THIS_FIT, **_line(0))
        sizes = []
        for index, (name, model) in enumerate(reported.published.items(), start=1):
            other = reported.predict(model, binaries)
            upper.plot(ETA_GRID, other, label=name, **_line(index))
            lower.plot(ETA_GRID, other - values, **_line(index))
            sizes.append(canvas.reach(other - values, 100))
        frame = 1.4 * max(canvas.reach(width, 100), float(np.median(sizes or [0.0])))
        lower.set(xlim=(0, ETA_GRID[-1]), ylim=(-frame, frame))

    caption = (
        f"Extremal spins, χ1 = χ2 = 1, with the {_LEVEL:.0%} confidence band, and below "
        "the same less this fit. It is an extrapolation: the band holds only if the ansatz does."
    )
    if not all(reported.fit.has_covariance):
        caption += " It leaves out the steps kept from a model that has no covariance."
    return reported.plot("extremal", caption, draw)


def _line(index: int) -> dict[str, Any]:
    """Return the look of this fit for 0, and then of each published one."""
    if index == 0:
        return {"color": INK, "linewidth": 1.7, "zorder": 3}
    dashes = "-" if index == 1 else DASHES[(index - 2) % len(DASHES)]
    return {"color": COLOURS[(index - 1) % len(COLOURS)], "linestyle": dashes, "linewidth": 1.1}


def _histogram(
    reported: ReportedQuantity, residuals: Mapping[str, Array], frame: float, figure: Figure
) -> None:
    axes = canvas.panel(figure, f"{reported.label}: run − fit", "runs")
    edges = canvas.bins(frame, len(reported.task.measured))
    best = sorted(list(residuals)[1:], key=lambda name: canvas.reach(residuals[name], 50))
    for index, (name, values) in enumerate(residuals.items()):
        if name == THIS_FIT or name in best[:_IN_HISTOGRAM]:
            look = {**_line(index), "linestyle": "-"}
            axes.stairs(np.histogram(values, edges)[0], edges, label=name, **look)
    axes.set_xlim(-frame, frame)


def _cumulative(reported: ReportedQuantity, residuals: Mapping[str, Array], figure: Figure) -> None:
    axes = canvas.panel(figure, f"{reported.label}: |run − fit|", "share of the calibration runs")
    low = min(canvas.reach(values, 5) for values in residuals.values())
    high = max(canvas.reach(values, 99, margin=1.5) for values in residuals.values())
    sizes = np.geomspace(low / 1.5, high, 300)
    for index, (name, values) in enumerate(residuals.items()):
        share = np.searchsorted(np.sort(abs(values)), sizes, side="right") / len(values)
        axes.plot(sizes, share, label=name, **_line(index))
    axes.set(xscale="log", xlim=(sizes[0], sizes[-1]), ylim=(0, 1.01))
    axes.grid(color=GREY, alpha=0.4, linewidth=0.5)


def _map(
    reported: ReportedQuantity, name: str, residuals: Array, size: float, figure: Figure
) -> None:
    axes = canvas.panel(figure, ETA_LABEL, axis_symbol(reported.spin_name))
    rows, order = reported.task.everything, np.argsort(abs(residuals), kind="stable")
    points = axes.scatter(
        rows.measured.binaries.eta[order],
        rows.inputs[reported.spin_name][order],
        c=residuals[order],
        cmap=canvas.DIVERGING,
        vmin=-size,
        vmax=size,
        **{**canvas.dots(len(rows)), "s": 14, "linewidths": 0.25, "edgecolors": GREY},
    )
    axes.set(xlim=(0, 0.256), ylim=(-1.05, 1.05))
    canvas.colour_bar(figure, axes, points, f"{reported.label}: run − {name}", extend="both")


def _by_code(
    reported: ReportedQuantity, values: Array, rows: Mask, label: str, figure: Figure
) -> None:
    measured = reported.task.measured[rows]
    axes = canvas.panel(figure, ETA_LABEL, f"{reported.label}: {label}")
    canvas.zero_line(axes)
    frame = canvas.reach(values[rows], margin=2.5)
    canvas.scatter_runs(
        axes, measured.binaries.eta, values[rows], measured.codes, reported.looks, frame
    )
    axes.set_xlim(0, 0.256)


def _twins(reported: ReportedQuantity, residuals: Array) -> Iterator[Plot]:
    """Yield Fig. 26, if any configuration was run twice."""
    groups = twin_groups(reported.task.measured.binaries, STRICT)
    counts = np.bincount(groups)
    differences = residuals - (np.bincount(groups, residuals) / counts)[groups]
    repeated = counts[groups] > 1
    if repeated.any():
        caption = (
            f"Twins: {repeated.sum()} runs share η, χ1 and χ2 with another, to {STRICT:g}. The "
            "scatter of their residuals about their mean is the error of the runs, not of the fit."
        )
        draw = partial(_by_code, reported, differences, repeated, "twin − mean")
        yield reported.plot("twins", caption, draw)
