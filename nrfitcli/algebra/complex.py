"""Complex expressions, as pairs of real ones. An in-plane vector is x + iy."""

from __future__ import annotations

from dataclasses import dataclass

from nrfitcli.algebra.expression import Expr, Operand, as_expr, call, named


@dataclass(frozen=True, eq=False)
class Complex:
    """A real and an imaginary part. Beside a real expression, it must stand on the left."""

    re: Expr
    im: Expr

    @classmethod
    def of(cls, re: Operand, im: Operand = 0.0) -> Complex:
        """Return re + i im."""
        return cls(as_expr(re), as_expr(im))

    @classmethod
    def unit(cls, angle: Expr) -> Complex:
        """Return e^(i angle)."""
        return cls(call("cos", angle), call("sin", angle))

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex | Operand) -> Complex:
        if not isinstance(other, Complex):
            return Complex(self.re * other, self.im * other)
        return Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def __pow__(self, power: int) -> Complex:
        """Return a power. A negative one is that of the conjugate, which keeps it regular at 0."""
        if power < 0:
            return (self**-power).conjugate
        return self * self ** (power - 1) if power else Complex.of(1.0)

    @property
    def conjugate(self) -> Complex:
        """re − i im."""
        return Complex(self.re, -self.im)

    @property
    def turned(self) -> Complex:
        """i times this."""
        return Complex(-self.im, self.re)

    @property
    def squared_size(self) -> Expr:
        """re² + im²."""
        return self.dot(self)

    def dot(self, other: Complex) -> Expr:
        """Return the scalar product of two in-plane vectors."""
        return self.re * other.re + self.im * other.im

    def cross(self, other: Complex) -> Expr:
        """Return the z component of the vector product of two in-plane vectors."""
        return self.re * other.im - self.im * other.re

    def named(self, name: str) -> Complex:
        """Return this number with its parts named, as `name` followed by x and by y."""
        return Complex(named(f"{name}x", self.re), named(f"{name}y", self.im))
