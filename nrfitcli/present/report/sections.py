"""The part of the report about one quantity: a section for each step, then its assessment."""

from __future__ import annotations

from collections.abc import Iterator

from nrfitcli.algebra.expression import Expr, symbol
from nrfitcli.formula.refinement import EARLIER
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import STEP_TITLES
from nrfitcli.physics.binary import ETA
from nrfitcli.present import steps
from nrfitcli.present.compare import LEGEND, comparison_table
from nrfitcli.present.layers import refinement_tables
from nrfitcli.present.notation import definitions
from nrfitcli.present.report.blocks import Block, Caution, Equation, Section, Table
from nrfitcli.present.report.data_plots import data_plots
from nrfitcli.present.report.reported import ReportedQuantity
from nrfitcli.present.report.residual_plots import extremal_plot, residual_plots
from nrfitcli.present.report.step_plots import limit_plot, one_d_plot, ranking_plot
from nrfitcli.present.report.surface_plots import difference_plots, surface_plot
from nrfitcli.present.report.unequal_spins import unequal_spins
from nrfitcli.present.steps import VARIABLES, step_formula

_MAX_CANDIDATES = 10
_MAX_COEFFICIENTS = 24


def quantity_section(reported: ReportedQuantity) -> Section:
    """Return all that there is to show of one quantity, however far its fit has come."""
    fit = reported.fit
    fitted = symbol(fit.quantity.symbol)
    blocks: list[Block] = []
    if (value := fit.quantity.value_from(fitted)) is not fitted:
        blocks += [f"The steps fit a variable from which the {fit.quantity.label} follows:"]
        blocks += [Equation(fit.quantity.label, value)]
    blocks += data_plots(reported)
    for name in fit.steps:
        title = STEP_TITLES[name]
        blocks.append(
            Section(reported.key(name), title[0].upper() + title[1:], [*_step(reported, name)])
        )
        if name == "2d":
            blocks.append(unequal_spins(reported))
    if fit.complete:
        blocks.append(Section(reported.key("assessment"), "Assessment", [*_assessment(reported)]))
    return Section(reported.key("results"), fit.quantity.label.capitalize(), blocks)


def _step(reported: ReportedQuantity, name: str) -> Iterator[Block]:
    fit, step = reported.fit, reported.fit.steps[name]
    formula = step_formula(fit, name)
    if formula is None:
        yield step.reason
        return
    yield f"Chosen: {step.chosen}. {step.reason}"
    yield from (Caution(text[:1].upper() + text[1:]) for text in step.warnings)
    yield from _equations(fit, name, formula)
    coefficients = steps.coefficients(fit, name)
    long = len(coefficients.rows) > _MAX_COEFFICIENTS
    if coefficients.rows:
        yield Table(
            f"{len(coefficients.rows)} coefficients" if long else "Coefficients",
            coefficients,
            folded=long,
        )
    if name in ("eta", "spin"):
        yield one_d_plot(reported, name)
    elif name == "limit" and fit.quantity.spin_limit:
        yield limit_plot(reported, fit.quantity.spin_limit)
    elif name == "2d":
        yield surface_plot(reported)
    elif name == "3d":
        note = "AICc and BIC compare only fits to the same runs with the same weights."
        yield Table("Summary by step", steps.summary(fit), note)
    yield from _ranking(reported, name)


def _ranking(reported: ReportedQuantity, name: str) -> Iterator[Block]:
    step = reported.fit.steps[name]
    if name == "refine":
        (trade, trade_note), (noise, noise_note) = refinement_tables(step)
        yield Table("Length against accuracy", trade, trade_note)
        yield ranking_plot(reported, name)
        yield Table("Noise by code", noise, noise_note)
    elif len(step.candidates) > 1:
        best = steps.ranking(step, _MAX_CANDIDATES)
        yield Table(steps.title(reported.fit, name), best, steps.ranking_note(step, name))
        yield ranking_plot(reported, name)
        if name == "3d":
            yield from difference_plots(reported)
        if len(best.rows) < len(step.candidates):
            yield Table(f"All {len(step.candidates)} candidates", steps.ranking(step), folded=True)


def _equations(fit: QuantityFit, name: str, formula: Expr) -> Iterator[Equation]:
    left = symbol(fit.quantity.symbol)
    yield Equation(left / ETA, formula, "→") if name == "limit" else Equation(left, formula)
    yield from (Equation(node, node.args[0]) for node in definitions(formula, VARIABLES))
    if name == "refine":
        earlier = (node for node in definitions(fit.fitted) if node.name in EARLIER)
        yield from (Equation(node, fit.with_numbers(node.args[0])) for node in earlier)


def _assessment(reported: ReportedQuantity) -> Iterator[Block]:
    yield Caution(
        "These are the runs that the fit was calibrated to, so its residuals understate its "
        "error on others. "
        + "That favours it over any published fit that has seen fewer. " * bool(reported.published)
        + "'nrfit validate' measures the error on held-out runs."
    )
    title = "Beside the published fits" if reported.published else "Residuals"
    yield Table(title, comparison_table(reported.comparison), LEGEND)
    yield extremal_plot(reported)
    yield from residual_plots(reported)
