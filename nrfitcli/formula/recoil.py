"""The phase at merger, and the kick that depends on it.

The kick has no base. Its terms have the envelope (4η)², which is the test-particle order, and
each is odd in δ, w or D, so that there is no kick for equal masses and equal spins. For aligned
spins only the terms in n itself are left, and the size does not depend on the phase.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache

from nrfitcli._types import Array
from nrfitcli.algebra.complex import Complex
from nrfitcli.algebra.evaluation import Inputs, differentiate
from nrfitcli.algebra.expression import (
    Expr,
    as_expr,
    call,
    maximum,
    named,
    sqrt,
    substitute,
    symbol,
    total,
)
from nrfitcli.formula.basis import Basis
from nrfitcli.formula.harmonics import (
    ASYMMETRY,
    DIFFERENCE_Z,
    END,
    NOISE_FEATURES,
    NOISE_FLOOR,
    PHASE,
    harmonic_basis,
)
from nrfitcli.formula.precession import remnant_basis
from nrfitcli.physics.binary import DELTA, ETA
from nrfitcli.physics.symmetry import POLAR_VECTOR, SCALAR
from nrfitcli.physics.vectors import TINY, Vector

KICK_SCALE, ACROSS = symbol("kick_scale"), symbol("across")
"""What the noise of a kick also depends on: how far it moves for a radian of phase, in km/s, and
whether it is measured across its own direction."""

_SCALE = call("log", 1 + (KICK_SCALE / 10) ** 2)
_KICK_NOISE = {
    **NOISE_FEATURES,
    "log_scale": _SCALE,
    "log_asymmetry": call("log", ASYMMETRY + NOISE_FLOOR),
}

FIRST_GUESS = (
    Complex(DELTA - 0.6 * DIFFERENCE_Z, 0.4 * DIFFERENCE_Z)
    * Complex.unit(PHASE)
    * (600 * (4 * ETA) ** 2)
)
"""A rough in-plane kick in km/s, which tells the first round of the fit which way it points."""


@cache
def recoil_basis(layer: str) -> Basis:
    """Return the terms of a layer of the recoil step."""
    envelope = (4 * ETA) ** 2
    planar = {**_KICK_NOISE, "across": ACROSS, "across_scale": ACROSS * _SCALE}
    match layer:
        case "orbits":
            # What the evolution misses early on. These terms stay bounded at low frequencies.
            start = named("early", 16 * END.v_start - 4)
            early = [("v", start, 4), ("v^2", start**2, 2)]
            noise = {**NOISE_FEATURES, "frequency": start}
            return harmonic_basis(
                "dN", SCALAR, {0: 5}, 1 / (4 * ETA), further=early, width=0.0, noise_features=noise
            )
        case "kick_z":
            return harmonic_basis(
                "Kz", POLAR_VECTOR["z"], {-1: 6, -3: 3}, envelope, noise_features=_KICK_NOISE
            )
        case "kick_xy":
            return harmonic_basis(
                "K", POLAR_VECTOR["xy"], {1: 6, -1: 4}, envelope, noise_features=planar
            )
        case "aligned_kick":
            return harmonic_basis(
                "K", POLAR_VECTOR["xy"], {1: 5}, envelope, spins="aligned", noise_features=planar
            )
    return remnant_basis(layer, harmonics=True)


def merger_phase(correction: Expr) -> Expr:
    """Return Φ: the evolved phase, with the `correction` that the counts of orbits call for."""
    return END.orbital_phase - END.frame_phase + correction


def slope_in_phase(formula: Expr, inputs: Inputs) -> Array:
    """Return the derivative of `formula` by `PHASE`."""
    return differentiate(formula, inputs, [PHASE.name])[1][:, 0]


def kick(layers: Mapping[str, Sequence[Expr]]) -> Vector:
    """Return the kick at `PHASE`, in the frame of the orbit at its end."""
    if "aligned_kick" in layers:
        return Vector(Complex(*layers["aligned_kick"]), as_expr(0.0))
    return Vector(Complex(*layers["kick_xy"]), layers["kick_z"][0])


def size(squared: Expr) -> Expr:
    """Return the root of a sum of squares, in a form whose derivative is finite at zero."""
    return squared / sqrt(maximum(squared, TINY))


def root_mean_square(vector: Vector) -> Expr:
    """Return the size of a kick in the mean over `PHASE`.

    Its square has only even harmonics, up to the sixth, so four phases give the exact mean.
    """

    def of(name: str, squared: Expr) -> Expr:
        at_phases = (substitute(squared, {PHASE.name: i * math.pi / 4}) for i in range(4))
        return named(name, size(total(at_phases) / 4))

    across, along = of("rms_xy", vector.xy.squared_size), of("rms_z", vector.z * vector.z)
    return size(across * across + along * along)
