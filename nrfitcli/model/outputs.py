"""What a model gives, as expressions in what it takes.

Prediction, the checks and every export loop over these, so each output is defined only here.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from nrfitcli._types import Array
from nrfitcli.algebra.expression import Expr, choose, minimum, named, sqrt
from nrfitcli.algebra.program import Program
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.physics.binary import CHI1X, CHI1Y, CHI2X, CHI2Y, M1, M2, TILTED
from nrfitcli.physics.quantity import RADIATED_ENERGY, Quantity

ALIGNED_INPUTS = ("q", "chi1", "chi2")
VECTOR_INPUTS = ("q", "chi1x", "chi1y", "chi1", "chi2x", "chi2y", "chi2")
FINAL_MASS = "final_mass"


class Output(NamedTuple):
    """One key of a prediction."""

    name: str
    quantity: Quantity
    """The fitted quantity that it follows from."""
    formula: Expr


@dataclass(frozen=True, eq=False)
class Formulas:
    """The outputs of a model for one kind of input."""

    inputs: tuple[str, ...]
    outputs: tuple[Output, ...]

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Return each output by name, for one-dimensional `inputs`."""
        names = (output.name for output in self.outputs)
        return dict(zip(names, self._program(inputs), strict=True))

    @cached_property
    def _program(self) -> Program:
        return Program([output.formula for output in self.outputs])


def aligned_name(quantity: Quantity) -> str:
    """Return what the outputs' formulas call the value of a quantity for aligned spins."""
    return f"aligned_{quantity.name}"


def aligned_formulas(fits: Iterable[QuantityFit]) -> Formulas:
    """Return the outputs for aligned spins."""
    values = {fit.quantity: named(aligned_name(fit.quantity), fit.numeric) for fit in fits}
    return Formulas(ALIGNED_INPUTS, tuple(_with_mass(values)))


def augmented_formulas(aligned: Formulas) -> Formulas:
    """Return the outputs for spin vectors, of a model that was fitted to aligned runs.

    A spin gets the in-plane spin added in quadrature, Eq. (20), and is capped at 1. The result
    is a magnitude, except that an aligned binary keeps its signed value. The rest is unchanged.
    """
    in_plane = (M1**2 * CHI1X + M2**2 * CHI2X) ** 2 + (M1**2 * CHI1Y + M2**2 * CHI2Y) ** 2

    def augmented(output: Output) -> Output:
        signed = named("signed", output.formula)
        size = minimum(sqrt(signed**2 + in_plane), 1.0)
        return output._replace(formula=choose(TILTED, size, signed))

    outputs = (augmented(each) if each.quantity.components else each for each in aligned.outputs)
    return Formulas(VECTOR_INPUTS, tuple(outputs))


def _with_mass(values: Mapping[Quantity, Expr]) -> Iterator[Output]:
    for quantity, value in values.items():
        if quantity.name == RADIATED_ENERGY.name:
            yield Output(FINAL_MASS, quantity, 1 - value)
        yield Output(quantity.name, quantity, value)
