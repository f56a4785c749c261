"""The final mass and spin of a precessing binary: the aligned model, plus four layers.

The base is the aligned model at the evolved z components of the spins, and the spin S that the
bodies have in the plane. Every term vanishes for aligned spins. The envelope is 4η and not its
square, because a tilt changes the test-particle limit.

Without harmonics, the layers give the average over the phase at merger.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

from nrfitcli.algebra.complex import Complex
from nrfitcli.algebra.expression import Expr, choose, maximum, named, sqrt, symbol
from nrfitcli.formula.basis import Basis
from nrfitcli.formula.harmonics import END, harmonic_basis
from nrfitcli.physics.binary import ETA, M1, M2, TILTED
from nrfitcli.physics.symmetry import AXIAL_VECTOR, SCALAR
from nrfitcli.physics.vectors import TINY, Vector

BASE_ENERGY, BASE_SPIN = symbol("base_energy"), symbol("base_spin")
"""The aligned model's values, at the evolved spins."""

_S = (END.spin1.xy * M1**2 + END.spin2.xy * M2**2).named("S")

REMNANT_BASES: dict[str, tuple[Expr, ...]] = {
    "energy": (BASE_ENERGY,),
    "spin_squared": (BASE_SPIN**2 + _S.squared_size,),
    "spin_z": (BASE_SPIN,),
    "spin_xy": (_S.re, _S.im),
}
"""What each layer adds to, by component. The vector is in the frame of the orbit at its end."""

_SOFTENING = 0.05**2
"""Below a final spin of about 0.05, the vector's own size takes over from the fitted square."""


@cache
def remnant_basis(layer: str, harmonics: bool) -> Basis:
    """Return the terms of one of `REMNANT_BASES`, with or without the harmonics of the phase."""
    name, symmetry, degrees = {
        "energy": ("dE", SCALAR, {0: 6, -2: 5}),
        "spin_squared": ("dQ", SCALAR, {0: 6, -2: 5}),
        "spin_z": ("dZ", AXIAL_VECTOR["z"], {0: 6, -2: 5}),
        "spin_xy": ("dP", AXIAL_VECTOR["xy"], {0: 4, 2: 3, -2: 3}),
    }[layer]
    return harmonic_basis(
        name,
        symmetry,
        degrees if harmonics else {0: degrees[0]},
        BASE_ENERGY if layer == "energy" else 4 * ETA,
        spins="tilted",
        fade=4 * ETA,
    )


def remnant(layers: Mapping[str, Sequence[Expr]]) -> tuple[Expr, Expr, Vector]:
    """Return the radiated energy, the final spin as `evaluate` gives it, and the spin's vector.

    The size comes from the fitted square, which is the more accurate, and the direction from the
    fitted vector, which is smooth where the spin passes through zero.
    """
    (energy,), (squared,), (z,), (x, y) = (
        [base + layer for base, layer in zip(bases, layers[name], strict=True)]
        for name, bases in REMNANT_BASES.items()
    )
    rough = Vector(Complex(x, y).named("rough_"), named("rough_z", z))
    stretch = sqrt(maximum(squared + _SOFTENING, TINY) / (rough.squared_size + _SOFTENING))
    size = named("uncapped", stretch * sqrt(maximum(rough.squared_size, TINY)))
    cap = named("cap", maximum(size, 1.0))  # the Kerr bound, which the fit passes by about 1e-3
    spin = rough.scaled(named("stretch", stretch / cap))
    return (
        maximum(energy, BASE_ENERGY / 4),
        choose(TILTED, size / cap, BASE_SPIN),
        END.frame(spin),
    )
