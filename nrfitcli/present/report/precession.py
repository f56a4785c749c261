"""The model on precessing runs, its kicks, and the layers of the precession and recoil steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from nrfitcli._text import counted
from nrfitcli._types import Array
from nrfitcli.catalog.overlap import BY_RUNS, Overlap, extension_overlap, overlap
from nrfitcli.corrections.precession import with_frequencies
from nrfitcli.fitting.statistics import median_and_p95
from nrfitcli.model.builtin import uib2016
from nrfitcli.model.builtin.registry import load_fit
from nrfitcli.model.extension import LAYER_TITLES, Extension
from nrfitcli.model.fit import Fit
from nrfitcli.physics.quantity import FINAL_KICK, FINAL_SPIN, Quantity
from nrfitcli.physics.runs import Measurements, Runs
from nrfitcli.present.layers import LENGTH_NOTE, layer_title, length_table
from nrfitcli.present.report import canvas
from nrfitcli.present.report.accuracy import Errors, Misses, accuracy_table, seen_in_words
from nrfitcli.present.report.blocks import Block, Caution, Plot, Section, Table
from nrfitcli.present.report.colours import GREY, OWN_LINE, SLATE
from nrfitcli.present.report.reported import ReportedModel, measurements
from nrfitcli.present.report.step_plots import length_plot
from nrfitcli.present.wording import listed

AUGMENTED_NOTE = (
    "An aligned model adds the in-plane spin to the final spin in quadrature, which is the paper's "
    "augmentation. Values are averaged over the phase at merger, unless it is predicted."
)

_PREDICTED, _AUGMENTATION = "phase predicted", "augmentation"
_KICK_LABEL = "kick in km/s"
_BEST = "nrfit2026p"


class _Prediction(NamedTuple):
    """What one model gives for the precessing runs."""

    model: Fit
    outputs: Mapping[str, Array]
    line: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class PrecessingScores:
    """The residuals of the reported model on what its aligned part does not cover."""

    reported: ReportedModel

    @cached_property
    def tilted(self) -> Runs:
        """The precessing runs, if the model is complete enough to predict them."""
        runs, model = self.reported.runs, self.reported.model
        if "precession" in model.extensions:
            runs = with_frequencies(runs)
        return runs[runs.binaries.tilted & all(part.complete for part in model.fits.values())]

    @cached_property
    def predictions(self) -> dict[str, _Prediction]:
        """Those of the model, of its variants and of its rivals, by name."""
        reported, model, binaries = self.reported, self.reported.model, self.tilted.binaries
        if not len(self.tilted):
            return {}
        found = {reported.name: _Prediction(model, model.outputs(binaries), OWN_LINE)}
        if model.extensions and model.extended.predicts_phase:
            dashed = {**OWN_LINE, "linestyle": "--"}
            found[_PREDICTED] = _Prediction(model, model.outputs(binaries, "predict"), dashed)
        rivals = [uib2016.NAME]
        if "precession" in model.extensions:
            base = replace(model.whole, extensions={})
            found[_AUGMENTATION] = _Prediction(base, base.outputs(binaries), {"color": SLATE})
        elif binaries.omega_ref is None or np.isfinite(binaries.omega_ref).all():
            rivals.append(_BEST)
        for rival in (load_fit(name) for name in rivals if name != reported.name):
            found[rival.name] = _Prediction(
                rival, rival.outputs(binaries), reported.line(rival.name)
            )
        return found

    @cached_property
    def by_quantity(self) -> dict[Quantity, Errors]:
        """The residuals on the precessing runs, in each quantity that they and the model have."""
        found = {}
        for quantity in self.reported.model.offered:
            if not len(measured := measurements(self.tilted, quantity)):
                continue
            rows, label = self.tilted.measures(quantity), _label(quantity)
            by_model = {
                name: Misses(
                    measured.values - each.outputs[quantity.name][rows],
                    self._seen(each.model, "precession", measured, quantity),
                    each.line,
                )
                for name, each in self.predictions.items()
                if quantity.name in each.outputs
            }
            if by_model:
                found[quantity] = Errors(label, by_model)
        return found

    @property
    def errors(self) -> list[Errors]:
        """The values of `by_quantity`."""
        return list(self.by_quantity.values())

    @cached_property
    def direction(self) -> Errors | None:
        """The angles between the runs' final spins and the predicted ones."""
        keys, spin = (
            [f"{FINAL_SPIN.name}_{axis}" for axis in "xyz"],
            self.by_quantity.get(FINAL_SPIN),
        )
        if spin is None or not all(key in self.tilted.values for key in keys):
            return None
        given = np.column_stack([self.tilted.values[key] for key in keys])
        rows, by_model = np.isfinite(given).all(axis=1), {}
        for name, each in self.predictions.items():
            if keys[0] in each.outputs and rows.any():
                a, b = given[rows], np.column_stack([each.outputs[key] for key in keys])[rows]
                angles = np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))
                by_model[name] = spin.by_model[name]._replace(residuals=angles)
        return Errors("angle in radians", by_model) if by_model else None

    @cached_property
    def aligned_kick(self) -> Errors | None:
        """The residuals of the kick on the aligned runs, where it needs no phase."""
        model, measured = self.reported.model, self.aligned_kicks
        if FINAL_KICK not in model.offered or not len(measured):
            return None
        residuals = measured.values - model.outputs(measured.binaries)[f"{FINAL_KICK.name}_rms"]
        misses = Misses(residuals, self._seen(model, "recoil", measured, FINAL_KICK), OWN_LINE)
        return Errors(_KICK_LABEL, {self.reported.name: misses})

    @cached_property
    def aligned_kicks(self) -> Measurements:
        """The aligned runs that give their kick."""
        return measurements(self.reported.runs.aligned(), FINAL_KICK)

    @property
    def in_words(self) -> str:
        """The median errors on the precessing runs."""
        medians = []
        for quantity, errors in self.by_quantity.items():
            median = median_and_p95(errors.own.residuals)[0]
            if quantity == FINAL_KICK:
                medians.append(f"{median:.0f} km/s in the kick, at the predicted phase")
            else:
                medians.append(f"{median:.1e} in {quantity.label}")
        said = f"Its median error on {counted(len(self.tilted), 'run')} is {listed(medians)}."
        if "precession" in self.reported.model.extensions:
            return said
        return f"It is an aligned model, with the paper's augmentation. {said}"

    def _seen(self, model: Fit, step: str, measured: Measurements, quantity: Quantity) -> Overlap:
        """Count the runs that calibrated a `step` of `model`, or without it the aligned part."""
        sources = self.reported.sources
        if step in model.extensions:
            return extension_overlap(model, step, quantity, measured, sources)
        if model.hierarchical:
            return Overlap(0, BY_RUNS)
        return overlap(model, quantity.name, measured, sources)


def precession_sections(scores: PrecessingScores) -> Iterator[Section]:
    """Yield the residuals, the kicks and the layers, as far as there are any."""
    if scores.errors:
        title = "Residuals on precessing runs"
        yield Section("precessing-residuals", title, [*_residuals(scores)], folded=True)
    if kicks := [*_kicks(scores)]:
        yield Section("kicks", "Predicted against simulated kicks", kicks, folded=True)
    for name, step in scores.reported.model.extensions.items():
        count = sum(len(layer.coefficients) for layer in step.steps.values())
        title, remark = f"The {name} step", f"{count} terms"
        yield Section(name, title, [*_layers(step)], folded=True, remark=remark)


def _label(quantity: Quantity) -> str:
    return _KICK_LABEL if quantity == FINAL_KICK else quantity.label


def _residuals(scores: PrecessingScores) -> Iterator[Block]:
    yield AUGMENTED_NOTE
    for quantity, errors in scores.by_quantity.items():
        if quantity == FINAL_KICK:
            continue
        shown = [name for name in (scores.reported.name, _AUGMENTATION) if name in errors.by_model]
        frame = max(canvas.reach(errors.by_model[name].residuals, 99, 1.2) for name in shown)
        for name in shown:
            topic = "augmentation" if name == _AUGMENTATION else "precessing"
            caption = (
                f"Residuals of {'the ' * (name == _AUGMENTATION)}{name} in the {quantity.label}, "
                "against the spin in the orbit's plane. Triangles lie beyond the frame."
            )
            draw = partial(_against_tilt, scores, quantity, name, frame)
            yield Plot(f"{quantity.name}-{topic}".replace("_", "-"), caption, draw)
    if scores.direction:
        yield accuracy_table("Direction of the final spin", [scores.direction])


def _against_tilt(
    scores: PrecessingScores, quantity: Quantity, name: str, frame: float, figure: Figure
) -> None:
    measured = scores.tilted.measurements(quantity)
    label = f"{canvas.literal(quantity.label, 24)}: run − {name}"
    axes = canvas.panel(figure, "the larger in-plane spin", label)
    canvas.zero_line(axes)
    tilt = np.maximum(*measured.binaries.in_plane_sizes)
    residuals = scores.by_quantity[quantity].by_model[name].residuals
    canvas.scatter_runs(axes, tilt, residuals, measured.codes, scores.reported.looks, frame)
    axes.set_xlim(0, 1)


def _kicks(scores: PrecessingScores) -> Iterator[Block]:
    reported, found = scores.reported, []
    if errors := scores.by_quantity.get(FINAL_KICK):
        found.append(("precessing", errors, scores.tilted.measurements(FINAL_KICK)))
    if scores.aligned_kick:
        found.append(("aligned", scores.aligned_kick, scores.aligned_kicks))
    if found:
        yield seen_in_words(reported.name, {kind: errors.own for kind, errors, _ in found})
    for kind, errors, measured in found:
        caption = f"The size of the kick of {counted(len(measured), f'{kind} run')}"
        caption += ", at the predicted phase." if kind == "precessing" else "."
        draw = partial(_kick_plot, reported, measured, errors.own.residuals)
        yield Plot(f"final-kick-{kind}", caption, draw)
    yield from (accuracy_table(f"On {kind} runs", [errors]) for kind, errors, _ in found)


def _kick_plot(
    reported: ReportedModel, measured: Measurements, residuals: Array, figure: Figure
) -> None:
    axes = canvas.panel(figure, f"simulated {_KICK_LABEL}", f"predicted {_KICK_LABEL}")
    predicted = measured.values - residuals
    top = canvas.reach(np.concatenate([measured.values, predicted]), 100, margin=1.04)
    axes.plot([0, top], [0, top], color=GREY, linewidth=0.8, label="equal", zorder=4)
    canvas.scatter_runs(axes, measured.values, predicted, measured.codes, reported.looks)
    axes.set(xlim=(0, top), ylim=(0, top))


def _layers(extension: Extension) -> Iterator[Block]:
    said = f"Its runs have {extension.coverage}"
    if known := extension.frequencies:
        said += f" in size, given at Mω from {known.lowest:g} to {known.highest:g}"
    yield f"{said}. The tables show what each length of a layer buys."
    yield LENGTH_NOTE
    for key, layer in extension.layers.items():
        step = layer.step
        yield from (Caution(text[:1].upper() + text[1:]) for text in step.warnings)
        note = f"Chosen: {step.chosen} of {len(layer.basis.terms)}. {step.reason}"
        yield Table(layer_title(extension, key), length_table(step, with_limit=False), note)
        yield length_plot(
            f"{extension.name}-{key}-length".replace("_", "-"), LAYER_TITLES[key], step
        )
