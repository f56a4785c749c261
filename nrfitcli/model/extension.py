"""The two steps that extend an aligned model, precession and recoil, and the outputs they add."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from nrfitcli.algebra.expression import Expr, clip, named, substitute_all
from nrfitcli.formula import recoil
from nrfitcli.formula.basis import Basis
from nrfitcli.formula.harmonics import END, END_NAMES, PHASE
from nrfitcli.formula.precession import (
    BASE_ENERGY,
    BASE_SPIN,
    REMNANT_BASES,
    remnant,
    remnant_basis,
)
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.outputs import KICK_RMS, VECTOR_INPUTS, Formulas, Output, Stage, with_mass
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Layer, Step
from nrfitcli.physics.binary import CHI1, CHI2
from nrfitcli.physics.evolution import ALIGNED_END, OMEGA_REF, Constants, EndState, evolve
from nrfitcli.physics.quantity import FINAL_KICK, FINAL_SPIN, RADIATED_ENERGY, Quantity
from nrfitcli.physics.vectors import Vector

EXTENSIONS = ("precession", "recoil")

LAYER_TITLES = {
    "energy": "radiated energy",
    "spin_squared": "square of the final spin",
    "spin_z": "final spin along the orbit's axis",
    "spin_xy": "final spin across that axis",
    "orbits": "phase at merger",
    "kick_xy": "kick across the orbit's axis",
    "kick_z": "kick along that axis",
    "aligned_kick": "kick of aligned spins",
}
LAYER_SETS = {
    "precession": [tuple(REMNANT_BASES)],
    "recoil": [("orbits", "kick_xy", "kick_z", *REMNANT_BASES), ("aligned_kick",)],
}
"""The layers that each step has. The second set of recoil is for a catalog of aligned runs."""
LAYERS_OF = {
    RADIATED_ENERGY.name: ("energy",),
    FINAL_SPIN.name: ("spin_squared", "spin_z", "spin_xy"),
    FINAL_KICK.name: ("kick_xy", "kick_z", "aligned_kick"),
}
"""The layers that each quantity has."""


class Frequencies(NamedTuple):
    """Mω at the reference times of the runs."""

    lowest: float
    typical: float
    highest: float


@dataclass(frozen=True, eq=False)
class Extension:
    """One of `EXTENSIONS`: a record for each of its layers, and the runs that they hold for."""

    name: str
    steps: Mapping[str, Step]
    coverage: Coverage
    """In the mass ratio and the sizes of the spins."""
    sources: Sequence[Mapping[str, Any]]
    frequencies: Frequencies | None = None
    """None if the layers are for aligned spins."""
    constants: Constants | None = None
    """Of the evolution. Only the precession step has them."""

    @property
    def has_phase(self) -> bool:
        """Whether it predicts the phase at merger, as a recoil step fitted to tilted spins does."""
        return "orbits" in self.steps

    @property
    def n_terms(self) -> int:
        """Of all its layers together."""
        return sum(len(step.coefficients) for step in self.steps.values())

    @cached_property
    def layers(self) -> dict[str, Layer]:
        """Each record with its basis."""
        return {key: Layer(basis_of(self.name, key), step) for key, step in self.steps.items()}

    def formulas(self, *layers: str) -> dict[str, list[Expr]]:
        """Return the components of those of `layers` that this step has."""
        return {key: self.layers[key].components for key in layers if key in self.steps}


def basis_of(extension: str, layer: str) -> Basis:
    """Return the terms of a layer."""
    if extension == "recoil":
        return recoil.recoil_basis(layer)
    return remnant_basis(layer, harmonics=False)


def end_stage(fits: Mapping[str, QuantityFit], end: EndState) -> Stage:
    """Return the values that the layers are functions of: the state `end`, and the bases there."""
    spins = {CHI1.name: clip(end.spin1.z, -1, 1), CHI2.name: clip(end.spin2.z, -1, 1)}
    aligned = [fits[quantity.name].numeric for quantity in (RADIATED_ENERGY, FINAL_SPIN)]
    parts = (*end.parts, *substitute_all(aligned, spins))
    return Stage(dict(zip((*END_NAMES, BASE_ENERGY.name, BASE_SPIN.name), parts, strict=True)))


class ExtendedModel:
    """Builds the outputs of an aligned model with its extensions, each kind when it is needed."""

    def __init__(
        self, fits: Mapping[str, QuantityFit], extensions: Mapping[str, Extension]
    ) -> None:
        self._fits = fits
        self.precession, self.recoil = (extensions.get(name) for name in EXTENSIONS)
        self._stages: dict[bool | None, Stage] = {}

    def remnant_step(self, phase: str) -> Extension | None:
        """Return the step whose layers give the mass and the spin, for one of `PHASES`."""
        if phase != "average" and self.recoil and self.recoil.has_phase:
            return self.recoil
        return self.precession

    def formulas(self, plain: Formulas, *, vectors: bool, oriented: bool, phase: str) -> Formulas:
        """Return the outputs. `plain` has the aligned model's own, for the same input."""
        evolves = self.precession is not None and (vectors or phase == "predict")
        outputs = list(plain.outputs)
        if step := self.remnant_step(phase):
            if evolves:
                energy, spin, vector = remnant(step.formulas(*REMNANT_BASES))
            else:
                energy, spin, vector = BASE_ENERGY, BASE_SPIN, Vector.of(0.0, 0.0, BASE_SPIN)
            new = {out.name: out for out in with_mass({FINAL_SPIN: spin, RADIATED_ENERGY: energy})}
            outputs = [new.get(output.name, output) for output in outputs]
            after = 1 + outputs.index(new[FINAL_SPIN.name])
            outputs[after:after] = _components(FINAL_SPIN, vector)
        if self.recoil:
            outputs += _kicks(self.recoil, phase)
        if self.recoil and phase == "predict":
            at = {PHASE.name: named(PHASE.name, self.merger_phase)}
            formulas = substitute_all([output.formula for output in outputs], at)
            outputs = [
                out._replace(formula=new) for out, new in zip(outputs, formulas, strict=True)
            ]
        inputs = (*VECTOR_INPUTS, OMEGA_REF.name) if evolves else plain.inputs
        inputs += (PHASE.name,) * (phase == "draw")
        return Formulas(inputs, tuple(outputs), self._stage(oriented if evolves else None))

    @cached_property
    def merger_phase(self) -> Expr:
        """The predicted phase, if the recoil step `has_phase`."""
        assert self.recoil is not None
        return recoil.merger_phase(self.recoil.layers["orbits"].components[0])

    @property
    def kick_size(self) -> Expr:
        """The size of the kick at a given phase, if the model has a recoil step."""
        assert self.recoil is not None
        return _kicks(self.recoil, "draw")[0].formula

    @property
    def orbits(self) -> Expr:
        """The count of orbits from the reference time to the merger, if there is a phase."""
        assert self.recoil is not None
        return (END.orbital_phase + self.recoil.layers["orbits"].components[0]) / (2 * math.pi)

    def _stage(self, oriented: bool | None) -> Stage:
        """Return the evolution of spin vectors, `oriented` or not. None is for aligned spins."""
        if oriented not in self._stages:
            end = ALIGNED_END
            if oriented is not None and self.precession and self.precession.constants:
                end = evolve(self.precession.constants, oriented=oriented)
            self._stages[oriented] = end_stage(self._fits, end)
        return self._stages[oriented]


def _kicks(step: Extension, phase: str) -> list[Output]:
    kick = recoil.kick(step.formulas("kick_xy", "kick_z", "aligned_kick"))
    if phase == "average":
        return [Output(KICK_RMS, FINAL_KICK, recoil.root_mean_square(kick))]
    size = Output(FINAL_KICK.name, FINAL_KICK, recoil.size(kick.squared_size))
    return [size, *_components(FINAL_KICK, END.frame(kick))]


def _components(quantity: Quantity, vector: Vector) -> Iterator[Output]:
    for axis, formula in zip("xyz", vector.components, strict=True):
        yield Output(f"{quantity.name}_{axis}", quantity, formula)
