"""Vectors and rotations, as expressions."""

from __future__ import annotations

from typing import NamedTuple

from nrfitcli.algebra.complex import Complex
from nrfitcli.algebra.expression import Expr, Operand, maximum, sqrt

TINY = 1e-100
"""Takes the place of zero in a denominator. Its square, in a derivative, does not underflow."""


class Vector(NamedTuple):
    """The in-plane part x + iy, and z."""

    xy: Complex
    z: Expr

    @classmethod
    def of(cls, x: Operand, y: Operand, z: Expr) -> Vector:
        """Return the vector that has these components."""
        return cls(Complex.of(x, y), z)

    @property
    def components(self) -> tuple[Expr, Expr, Expr]:
        """x, y and z."""
        return self.xy.re, self.xy.im, self.z

    @property
    def squared_size(self) -> Expr:
        """x² + y² + z²."""
        return self.xy.squared_size + self.z * self.z

    def scaled(self, factor: Expr) -> Vector:
        """Return the vector times a number."""
        return Vector(self.xy * factor, self.z * factor)

    def resized(self, squared_size: Expr) -> Vector:
        """Return the vector of this direction and another size."""
        return self.scaled(sqrt(maximum(squared_size, TINY) / maximum(self.squared_size, TINY)))


class Rotation(NamedTuple):
    """A unit quaternion, as its parts `about_z` = w + iz and `tilt` = x + iy."""

    about_z: Complex
    tilt: Complex

    @classmethod
    def tilting(cls, tilt: Complex) -> Rotation:
        """Return the rotation about the in-plane axis `tilt`, whose size is sin(angle / 2)."""
        return cls(Complex.of(sqrt(1 - tilt.squared_size)), tilt)

    @property
    def inverse(self) -> Rotation:
        """The rotation that undoes this one."""
        return Rotation(self.about_z.conjugate, self.tilt * -1)

    def __call__(self, vector: Vector) -> Vector:
        (p, r), (xy, z) = self, vector
        return Vector(
            p * p * xy + r * r * xy.conjugate - (p * r).turned * (2 * z),
            (p.squared_size - r.squared_size) * z + 2 * (p * r.conjugate * xy).im,
        )
