"""The intervals of the outputs that the extensions give.

Each layer has a variance: its noise and the error of its coefficients. Those, and the aligned
model's own interval, are carried through the formulas to first order. The layers that average
over the phase at merger have its spread in their noise. The others are evaluated over the range
that the phase may have, which for a drawn phase is the whole circle.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import Inputs, differentiate, evaluate, evaluate_all
from nrfitcli.algebra.expression import walk
from nrfitcli.formula.harmonics import NOISE_FLOOR, PHASE, TILT
from nrfitcli.formula.precession import BASE_ENERGY, BASE_SPIN, REMNANT_BASES
from nrfitcli.formula.recoil import ACROSS, KICK_SCALE, slope_in_phase
from nrfitcli.model.fit import Fit
from nrfitcli.model.intervals import half_width, two_sided_t
from nrfitcli.model.outputs import Bounds, rotated_outputs
from nrfitcli.model.step import DEGREES_OF_FREEDOM, Layer
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.evolution import OMEGA_REF
from nrfitcli.physics.quantity import FINAL_SPIN, RADIATED_ENERGY

_BLOCK = 2048
_N_PHASES = 32
"""How many phases each output is evaluated at, to find its range."""
_KICK_KNEE = 0.045
"""The η of q = 20, where the runs end. Below it the kick's noise falls as the kick does, as η²."""
_BLEND = 1.8
"""The phase's spread and the noise add as their powers of this. With 2, an output that piles up at
the ends of its range, as a cosine does, would too often be carried past them by the noise."""


def extended_bounds(
    model: Fit,
    binaries: Binaries,
    phase: str,
    inputs: Mapping[str, Array],
    level: float,
    confidence: bool,
) -> Bounds:
    """Return the interval of each output that rests on an extension, given its staged `inputs`."""
    parts = []
    for start in range(0, len(binaries) or 1, _BLOCK):
        block = slice(start, start + _BLOCK)
        rows = {name: values[block] for name, values in inputs.items()}
        parts.append(_Block(model, binaries[block], phase, rows, level, confidence).bounds())
    return {
        name: (
            np.concatenate([p[name][0] for p in parts]),
            np.concatenate([p[name][1] for p in parts]),
        )
        for name in parts[0]
    }


class _Block:
    """Some binaries, few enough for the terms of a layer at all of them to be held at once."""

    def __init__(
        self,
        model: Fit,
        binaries: Binaries,
        phase: str,
        inputs: Mapping[str, Array],
        level: float,
        confidence: bool,
    ) -> None:
        self._model, self._binaries, self._phase = model, binaries, phase
        self._level, self._confidence = level, confidence
        self._t = two_sided_t(level, DEGREES_OF_FREEDOM)
        self._inputs = dict(inputs)
        self._formulas = model.formulas_for(binaries, phase)
        self._unknown_phase = phase == "draw" and not confidence
        if phase == "predict":
            self._inputs[PHASE.name] = evaluate(model.extended.merger_phase, inputs)
        elif phase == "average" or self._unknown_phase:
            self._inputs[PHASE.name] = np.zeros(len(binaries))

    def bounds(self) -> Bounds:
        outputs = [out for out in self._formulas.outputs if self._model.extends(out.quantity)]
        widths, turned = self._source_widths(), self._azimuth_widths()
        known = dict(self._inputs)
        sources = [node for node in walk(out.formula for out in outputs) if node.name in widths]
        known |= zip((node.name for node in sources), evaluate_all(sources, known), strict=True)
        ranges = self._over_phases() if self._phase != "average" else {}
        bounds = {}
        for output in outputs:
            name, _, formula = output
            value, gradient = differentiate(formula, known, list(widths))
            width = np.linalg.norm(gradient * np.transpose(list(widths.values())), axis=1)
            width = np.hypot(width, turned.get(name, 0.0))
            low, middle, high = ranges.get(name, (value,) * 3)
            least, most = output.bounds(self._binaries.tilted)
            bounds[name] = (
                np.maximum(middle - _blend(middle - low, width), np.minimum(middle, least)),
                np.minimum(middle + _blend(high - middle, width), np.maximum(middle, most)),
            )
        return bounds

    def _source_widths(self) -> dict[str, Array]:
        """Return the half width of each named node that has an error of its own."""
        inputs, extended = self._inputs, self._model.extended
        along_z = (np.clip(inputs[f"spin{body}z"], -1, 1) for body in "12")
        evolved = Binaries.broadcast(self._binaries.q, *along_z)
        widths = {
            base.name: half_width(
                self._model.whole.fits[quantity.name], evolved, self._level, self._confidence
            )
            for base, quantity in ((BASE_ENERGY, RADIATED_ENERGY), (BASE_SPIN, FINAL_SPIN))
        }
        tilt = evaluate(TILT, inputs)
        tilted = np.sqrt(tilt / (tilt + NOISE_FLOOR))  # takes the floor off the noise again
        if (step := extended.remnant_step(self._phase)) and tilt.any():
            for layer in (step.layers[name] for name in REMNANT_BASES):
                widths |= self._layer_widths(layer, inputs, tilted)
        if extended.recoil and self._model.gives_kick:
            layers = extended.recoil.layers
            planar = layers.get("kick_xy") or layers["aligned_kick"]
            scale = np.hypot(*evaluate_all(planar.components, inputs))
            share = np.minimum(evolved.eta / _KICK_KNEE, 1.0) ** 2
            widths |= self._layer_widths(
                planar, {**inputs, KICK_SCALE.name: scale, ACROSS.name: 0.0}, share
            )
            widths["rms_xy"] = widths[planar.basis.names[0]]
            if along := layers.get("kick_z"):
                slope = slope_in_phase(along.components[0], inputs) * (self._phase == "predict")
                widths |= self._layer_widths(
                    along, {**inputs, KICK_SCALE.name: slope}, tilted * share
                )
                widths["rms_z"] = widths[along.basis.symbol]
        return widths

    def _layer_widths(
        self, layer: Layer, inputs: Inputs, noise_share: Array | float = 1.0
    ) -> dict[str, Array]:
        variances = np.square(layer.modes(inputs)).sum(axis=1).reshape(len(layer.basis.names), -1)
        if not self._confidence:
            variances = variances + layer.noise_variance(inputs) * noise_share**2
        return dict(zip(layer.basis.names, self._t * np.sqrt(variances), strict=True))

    def _phase_width(self) -> Array:
        """Return the half width of the phase, which is at most π."""
        inputs, step = self._inputs, self._model.extended.recoil
        if self._phase == "draw" or step is None or step.frequencies is None:
            return np.full(len(self._binaries), math.pi * self._unknown_phase)
        # The scatter of the runs' phases is in the other layers' noise already.
        fitted = self._t * np.linalg.norm(step.layers["orbits"].modes(inputs), axis=1)
        # No run says how good the evolution is beyond their frequencies. This allowance is a
        # judgement: a few percent of the phase that accumulates there.
        omega = inputs[OMEGA_REF.name]
        nearest = np.clip(omega, step.frequencies.lowest, step.frequencies.highest)
        beyond = abs(np.log(omega / nearest))
        extrapolated = beyond * (4 + 0.05 * inputs["orbital_phase"])
        width: Array = np.minimum(np.hypot(fitted, extrapolated), math.pi)
        return width

    def _over_phases(self) -> dict[str, tuple[Array, ...]]:
        """Return the lower end, the median and the upper end of each output, as the phase varies.

        Over a narrow range of the phase the ends are the extremes. As that range grows to the
        whole circle, they become the quantiles.
        """
        width, size = self._phase_width(), len(self._binaries)
        offsets = np.linspace(-1, 1, _N_PHASES)[:, None] * width * (1 - width / math.pi / _N_PHASES)
        inputs = {name: np.tile(values, _N_PHASES) for name, values in self._inputs.items()}
        inputs[PHASE.name] += offsets.ravel()
        vectors = OMEGA_REF.name in self._formulas.inputs or self._binaries.in_plane is not None
        formulas = self._model.formulas(
            vectors=vectors, oriented=self._binaries.oriented, phase="draw"
        )
        tail = np.maximum((1 - self._level) / 2 * width / math.pi * _N_PHASES - 0.5, 0.0)
        places = (tail, np.full(size, (_N_PHASES - 1) / 2), _N_PHASES - 1 - tail)
        ordered = {
            name: np.sort(values.reshape(_N_PHASES, size), axis=0)
            for name, values in formulas(inputs).items()
        }
        return {
            name: tuple(_interpolated(values, place) for place in places)
            for name, values in ordered.items()
        }

    def _azimuth_widths(self) -> dict[str, Array]:
        """Return what an unknown common azimuth adds: the outputs go as its second harmonic."""
        if self._binaries.oriented or self._confidence or not self._model.extended.precession:
            return {}
        mean, squares = self._model.outputs(self._binaries), dict[str, Array]()
        for angle in (0.0, math.pi / 4):
            outputs = self._model.outputs(replace(self._binaries.rotated(angle), oriented=True))
            for name, value in rotated_outputs(outputs, -angle).items():
                squares[name] = squares.get(name, 0.0) + (value - mean[name]) ** 2
        return {
            name: math.sin(self._level * math.pi / 2) * np.sqrt(x) for name, x in squares.items()
        }


def _blend(first: Array, second: Array) -> Array:
    blended: Array = (abs(first) ** _BLEND + second**_BLEND) ** (1 / _BLEND)
    return blended


def _interpolated(ordered: Array, place: Array) -> Array:
    """Return each column at its own fractional index."""
    below, columns = np.minimum(place.astype(int), len(ordered) - 2), np.arange(len(place))
    low, high = ordered[below, columns], ordered[below + 1, columns]
    value: Array = low + (place - below) * (high - low)
    return value
