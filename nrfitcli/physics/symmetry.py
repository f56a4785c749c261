"""How a value changes under the three symmetries of a binary.

Exchange swaps the labels of the bodies, and is taken here in a fixed frame. Reflection is in
the orbital plane. Rotation is about z; an in-plane vector is the complex number x + iy.
"""

from __future__ import annotations

from typing import NamedTuple


class Symmetry(NamedTuple):
    """Two signs, and the power of e^(iα) that a rotation by α multiplies the value by."""

    exchange: int = 1
    reflection: int = 1
    rotation: int = 0

    def times(self, other: Symmetry) -> Symmetry:
        """Return the symmetry of a product."""
        return Symmetry(
            self.exchange * other.exchange,
            self.reflection * other.reflection,
            self.rotation + other.rotation,
        )


SCALAR = Symmetry()
ODD = Symmetry(exchange=-1)
"""Of δ and Δχ."""

AXIAL_VECTOR = {"xy": Symmetry(reflection=-1, rotation=1), "z": SCALAR}
"""The components of a spin."""
POLAR_VECTOR = {"xy": Symmetry(rotation=1), "z": Symmetry(reflection=-1)}
"""The components of a velocity."""
