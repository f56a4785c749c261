"""The variables that describe a binary, in units of m1 + m2 = 1.

As in LALSuite, z is along the orbital angular velocity and x points from body 2 to body 1.
χ1 and χ2 are the z components of the dimensionless spins.

q is m1/m2 and may be any positive number. δ = m1 − m2 and Δχ = χ1 − χ2 both change sign
when the bodies are exchanged, so a formula that is even in the pair needs no ordering.
For m1 ≥ m2, δ is the paper's √(1 − 4η), without that root's loss of digits near q = 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from nrfitcli._types import Array, Mask
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.algebra.expression import Expr, maximum, named, symbol

Q, CHI1, CHI2 = symbol("q"), symbol("chi1"), symbol("chi2")
CHI1X, CHI1Y, CHI2X, CHI2Y = map(symbol, ("chi1x", "chi1y", "chi2x", "chi2y"))
M2 = named("m2", 1 / (1 + Q))
M1 = named("m1", Q * M2)
ETA = named("eta", M1 * M2)
DELTA = named("delta", M1 - M2)
DCHI = named("dchi", CHI1 - CHI2)
TOTAL_SPIN = named("S", M1**2 * CHI1 + M2**2 * CHI2)
TILTED = named("tilted", reduce(maximum, map(abs, (CHI1X, CHI1Y, CHI2X, CHI2Y))) - 1e-5)
"""Positive unless the in-plane spins are mere rounding, such as the sine of a tilt of 3.14159."""

SPIN_PARAMETERS: dict[str, Expr] = {
    "s-hat": named("Shat", TOTAL_SPIN / (M1**2 + M2**2)),
    "s": TOTAL_SPIN,
    "chi-eff": named("chieff", M1 * CHI1 + M2 * CHI2),
}
"""The effective spins of the paper's appendix C. Each tends to χ1 as m2 → 0."""

EQUAL_MASS_ETA = 0.25

SPIN_TOLERANCE = 1e-3
MASS_RATIO_TOLERANCE = 2e-3
"""A run that was set up without spin, or at equal masses, misses that by less."""

MAX_SPIN = 1 + 1e-12
"""An extremal spin may round to a little over 1, once it is split into components."""

SOLAR_MASS_SECONDS = 4.925490947641267e-6
LIGHT_KM_PER_S = 299_792.458


class InPlaneSpins(NamedTuple):
    """The dimensionless spin components in the orbital plane."""

    chi1x: Array
    chi1y: Array
    chi2x: Array
    chi2y: Array


@dataclass(frozen=True, eq=False)
class Binaries:
    """Any number of binaries, as arrays of one shape."""

    q: Array
    chi1: Array
    chi2: Array
    in_plane: InPlaneSpins | None = None
    """None if the spins were given as aligned."""
    omega_ref: Array | None = None
    """Mω, the orbital frequency at which the spins are given, if that is known."""
    oriented: bool = True
    """False if only the angle between the in-plane spins is known, and not their azimuths."""

    @classmethod
    def broadcast(cls, q: Any, chi1: Any, chi2: Any, **others: Any) -> Binaries:
        """Make binaries from numbers or arrays that broadcast, under the names of `inputs`.

        If any in-plane component is given, the rest are zero.
        """
        given = {"q": q, "chi1": chi1, "chi2": chi2, **others}
        if not others.keys().isdisjoint(InPlaneSpins._fields):
            given = dict.fromkeys(InPlaneSpins._fields, 0.0) | given
        shaped = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in given.values()))
        arrays = dict(zip(given, shaped, strict=True))
        parts = [arrays.pop(name) for name in InPlaneSpins._fields if name in arrays]
        return cls(**arrays, in_plane=InPlaneSpins(*parts) if parts else None, oriented=True)

    @classmethod
    def grid(cls, q: Any, chi1: Any, chi2: Any) -> Binaries:
        """Make the aligned binaries of every combination, in one dimension with q slowest."""
        return cls.broadcast(*(x.ravel() for x in np.meshgrid(q, chi1, chi2, indexing="ij")))

    def __len__(self) -> int:
        return len(self.q)

    def __getitem__(self, rows: Any) -> Binaries:
        chosen = Binaries.broadcast(**{name: x[rows] for name, x in self.inputs.items()})
        return replace(chosen, oriented=self.oriented)

    @property
    def inputs(self) -> dict[str, Array]:
        """The values of the symbols that every formula starts from."""
        inputs = {"q": self.q, "chi1": self.chi1, "chi2": self.chi2}
        if self.in_plane is not None:
            inputs |= self.in_plane._asdict()
        if self.omega_ref is not None:
            inputs["omega_ref"] = self.omega_ref
        return inputs

    def value_of(self, variable: Expr) -> Array:
        """Return an expression in `inputs` at each binary."""
        return evaluate(variable, self.inputs)

    @cached_property
    def eta(self) -> Array:
        """The symmetric mass ratio."""
        return self.value_of(ETA)

    @cached_property
    def s_hat(self) -> Array:
        """The paper's effective spin Ŝ, Eq. (1)."""
        return self.value_of(SPIN_PARAMETERS["s-hat"])

    @cached_property
    def variables(self) -> dict[str, Array]:
        """`inputs`, and the variables that formulas derive from them, to spare that work."""
        derived = (ETA, DELTA, DCHI, *SPIN_PARAMETERS.values())
        return {**self.inputs, **{variable.name: self.value_of(variable) for variable in derived}}

    @property
    def frequencies(self) -> Array:
        """`omega_ref` of each binary, or NaN where it is not known."""
        return np.full(self.q.shape, np.nan) if self.omega_ref is None else self.omega_ref

    @property
    def in_plane_sizes(self) -> tuple[Array, Array]:
        """The size of each body's spin in the orbital plane."""
        x1, y1, x2, y2 = self.in_plane or [np.zeros_like(self.q)] * 4
        return np.hypot(x1, y1), np.hypot(x2, y2)

    @property
    def spin_sizes(self) -> tuple[Array, Array]:
        """The size of each body's whole spin."""
        if self.in_plane is None:
            return abs(self.chi1), abs(self.chi2)
        x1, y1, x2, y2 = self.in_plane
        with np.errstate(over="ignore"):
            return np.sqrt(x1**2 + y1**2 + self.chi1**2), np.sqrt(x2**2 + y2**2 + self.chi2**2)

    @property
    def tilted(self) -> Mask:
        """Which binaries have a spin that is not along z."""
        return self.value_of(TILTED) > 0 if self.in_plane else np.zeros(self.q.shape, bool)

    def aligned(self) -> Binaries:
        """Return the binaries that have only the z components of these spins."""
        return Binaries(self.q, self.chi1, self.chi2)

    def by_size(self) -> Binaries:
        """Return the aligned binaries whose spins are as large as these."""
        return Binaries(self.q, *self.spin_sizes)

    def exchanged(self) -> Binaries:
        """Return the same binaries with the labels 1 and 2 swapped.

        x points from body 2 to body 1, so the frame turns by π about z.
        """
        in_plane = self.in_plane and InPlaneSpins(*(-self.in_plane[i] for i in (2, 3, 0, 1)))
        return Binaries(1 / self.q, self.chi2, self.chi1, in_plane, self.omega_ref, self.oriented)

    def rotated(self, angle: Array | float) -> Binaries:
        """Return the binaries with both spins turned about z. By π, that is their mirror image."""
        if self.in_plane is None:
            return self
        x1, y1, x2, y2 = self.in_plane
        one, two = ((x + 1j * y) * np.exp(1j * angle) for x, y in ((x1, y1), (x2, y2)))
        return replace(self, in_plane=InPlaneSpins(one.real, one.imag, two.real, two.imag))

    def heavier_first(self) -> Binaries:
        """Return the same binaries, relabelled so that m1 ≥ m2."""
        swap, other = self.q < 1, self.exchanged().inputs
        inputs = {name: np.where(swap, other[name], own) for name, own in self.inputs.items()}
        return replace(Binaries.broadcast(**inputs), oriented=self.oriented)

    def impossible(self) -> Mask:
        """Tell which binaries cannot exist."""
        spin1, spin2 = self.spin_sizes
        return ~((self.q > 0) & np.isfinite(self.q) & (spin1 <= MAX_SPIN) & (spin2 <= MAX_SPIN))

    def why_impossible(self, row: int) -> str:
        """Say what is wrong with one of the binaries that are `impossible`."""
        q = float(self.q[row])
        if not 0 < q < math.inf:
            return f"q is {q}; it must be a finite number above 0"
        sizes = [float(size[row]) for size in self.spin_sizes]
        body = int(sizes[0] <= MAX_SPIN)
        name, along_z = f"chi{body + 1}", (self.chi1, self.chi2)[body]
        if self.in_plane is None:
            return f"{name} is {float(along_z[row])}; it must be from -1 to 1"
        parts = (*self.in_plane[2 * body : 2 * body + 2], along_z)
        vector = ",".join(f"{part[row]:g}" for part in parts)
        return f"{name} is {vector}, of magnitude {sizes[body]:.6g}; that must be from 0 to 1"


def mass_ratio(eta: Array | float) -> Array:
    """Return q ≥ 1 for a symmetric mass ratio. Rounding above 1/4 counts as 1/4."""
    eta = np.minimum(eta, EQUAL_MASS_ETA)
    q: Array = (1 - 2 * eta + np.sqrt(1 - 4 * eta)) / (2 * eta)
    return q


def orbital_frequency(f_ref: Array | float, total_mass: Array | float) -> Array:
    """Return Mω = π f M, for the wave's frequency in Hz and the redshifted mass in suns."""
    return np.asarray(math.pi * SOLAR_MASS_SECONDS * f_ref * total_mass)


def is_spinning(binaries: Binaries) -> Mask:
    """Tell which binaries have a spin that is more than numerical noise."""
    return np.maximum(*binaries.spin_sizes) >= SPIN_TOLERANCE


def has_equal_spins(binaries: Binaries) -> Mask:
    """Tell which binaries have spins that differ by no more than numerical noise."""
    return abs(binaries.chi1 - binaries.chi2) < SPIN_TOLERANCE
