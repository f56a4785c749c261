"""The spins and the orbit, evolved from the reference frequency to just before the merger.

The equations are the orbit-averaged post-Newtonian (PN) ones: spin-orbit precession to
next-to-next-to-leading order, the leading spin-spin and quadrupole terms, and TaylorT4 to 3.5PN.
The merger is beyond their reach, so they get higher-order terms, whose `Constants` are calibrated
to NR runs.

v = (Mω)^(1/3), and the independent variable is x = 1/v. The spins are evolved in a frame whose z
follows the orbit's axis, and which turns about that axis at the spins' mean rate of precession.
They move little in it, which is why some twenty Runge-Kutta steps are enough.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from nrfitcli.algebra.complex import Complex
from nrfitcli.algebra.expression import (
    Expr,
    Integration,
    Operand,
    as_expr,
    call,
    cbrt,
    clip,
    named,
    polynomial,
    sqrt,
    symbol,
)
from nrfitcli.physics.binary import CHI1, CHI1X, CHI1Y, CHI2, CHI2X, CHI2Y, DELTA, ETA, M1, M2
from nrfitcli.physics.vectors import Rotation, Vector

OMEGA_REF = symbol("omega_ref")

OMEGA_RANGE = (1e-7, 0.38**3)
"""A frequency outside this is taken as the nearer end."""
TYPICAL_OMEGA = 0.017
"""About where public runs give their spins. For binaries whose own frequency hardly matters."""
MOST_STEPS = 192
_MOST_TURN = 0.8
"""In radians, of the fastest precession in one step."""

_EULER = 0.5772156649015329
_LOOP_VARIABLES = (
    "inverse_v",
    *("ax", "ay", "az", "bx", "by", "bz"),  # the spins of bodies 1 and 2
    *("pw", "pz", "rx", "ry"),  # the quaternion of the frame
    *("arc", "twist"),  # the phases of the orbit and of the frame
)


class Constants(NamedTuple):
    """The calibrated terms. With all at zero, the equations are the post-Newtonian ones.

    A name ends in the power of v that it goes with. Several numbers are a polynomial in a mass
    or in η, or multiply several like terms.
    """

    # Of the nutation that is taken off at the start.
    lean3: tuple[float, ...] = (0.0, 0.0)
    swell2: tuple[float, ...] = (0.0, 0.0)
    stretch2: tuple[float, ...] = (0.0, 0.0)
    stretch_lag3: float = 0.0
    ripple4: tuple[float, ...] = (0.0, 0.0)
    ripple_lag4: float = 0.0
    # Of the precession.
    rate_mean8: tuple[float, ...] = (0.0, 0.0)
    rate_own8: tuple[float, ...] = (0.0, 0.0)
    rate9: tuple[float, ...] = (0.0, 0.0, 0.0)
    rate10: tuple[float, ...] = (0.0, 0.0)
    share2: tuple[float, ...] = (0.0, 0.0)
    momentum3: float = 0.0
    momentum4: tuple[float, ...] = (0.0, 0.0)
    drag6: float = 0.0
    # Of the rise in frequency.
    chirp6: tuple[float, ...] = (0.0, 0.0)
    chirp7: tuple[float, ...] = (0.0, 0.0, 0.0)
    chirp8: float = 0.0
    chirp9: tuple[float, ...] = (0.0, 0.0)


CALIBRATED = Constants(
    lean3=(-0.1333, -1.042),
    swell2=(0.1795, 0.9561),
    stretch2=(0.1879, 0.3988),
    stretch_lag3=1.518,
    ripple4=(-0.2122, 0.07918),
    ripple_lag4=0.05127,
    rate_mean8=(4.664, -7.736),
    rate_own8=(-5.963, 12.92),
    rate9=(-22.32, 26.53, -40.85),
    rate10=(54.83, 52.96),
    share2=(0.1499, -0.9188),
    momentum3=-0.7381,
    momentum4=(0.6965, 8.553),
    drag6=-17.8,
    chirp6=(-45.46, 17.79),
    chirp7=(-35.95, 22.46, -56.46),
    chirp8=-186.1,
    chirp9=(551.3, -803.7),
)
"""Fitted to 60% of the families of SXS runs, and not refitted with the layers. They offset one
another, so none can be rounded or dropped alone. ``benchmarks/calibrate_evolution.py`` fits them
again. A fit file keeps those that it used."""


class EndState(NamedTuple):
    """A binary just before its merger."""

    spin1: Vector
    spin2: Vector
    frame: Rotation
    """From the frame that the spins are in, whose z is the orbit's axis, to that of the input."""
    orbital_phase: Expr
    """The integral of ω."""
    frame_phase: Expr
    """How far the frame has itself turned about the orbit's axis."""
    v_start: Expr

    @property
    def parts(self) -> tuple[Expr, ...]:
        """All its real numbers."""
        (p, r), spins = self.frame, (*self.spin1.components, *self.spin2.components)
        return (*spins, p.re, p.im, r.re, r.im, self.orbital_phase, self.frame_phase, self.v_start)

    @classmethod
    def of(cls, parts: Sequence[Expr]) -> EndState:
        """Return the state that has these `parts`."""
        frame = Rotation(Complex(*parts[6:8]), Complex(*parts[8:10]))
        return cls(Vector.of(*parts[:3]), Vector.of(*parts[3:6]), frame, *parts[10:])


ALIGNED_END = EndState.of([as_expr(x) for x in (0, 0, CHI1, 0, 0, CHI2, 1, 0, 0, 0, 0, 0, 0.25)])
"""The end state of aligned spins, which do not move. It has no phase."""


def evolve(
    constants: Constants,
    *,
    oriented: bool = True,
    v_end: float | None = None,
    refinement: int = 1,
    complete: bool = True,
) -> EndState:
    """Return the end state, as a function of q, the spin vectors and `OMEGA_REF`.

    Unless the spins are `oriented`, their common azimuth is unknown and plays no part. The rest is
    for comparing with other integrations: `refinement` multiplies the steps, and equations that
    are not `complete` stop at the order of SpinTaylorT4 with 2.5PN spin terms.
    """
    given = Vector.of(CHI1X, CHI1Y, CHI1), Vector.of(CHI2X, CHI2Y, CHI2)
    start = _orbit_averaged(*given, constants, oriented)
    x_start = named("x_start", 1 / start.v_start)
    # Equal masses merge at a higher frequency than unequal ones, and so do aligned spins.
    along = M1 * start.spin1.z + M2 * start.spin2.z
    x_end = named("x_end", 1 / v_end if v_end else 2 + DELTA**2 * (0.5 - 0.25 * along))

    # The fastest precession is about (0.08 + 0.12 δ²) x² / η radians for each unit of x.
    pace = named("pace", (0.08 + 0.12 * DELTA**2) / ETA * abs(x_start - x_end) / _MOST_TURN)
    count = named("count", refinement * clip(call("ceil", 4 + pace * x_start**2), 4, MOST_STEPS))
    slopes = _equations(*given, constants, pace / MOST_STEPS, float(complete))
    loop = Integration(
        dict(zip(_LOOP_VARIABLES, (x_start, *start.parts[:-1]), strict=True)),
        slopes,
        named("dx", (x_end - x_start) / count),
        refinement * MOST_STEPS,
        count,
    )
    end = EndState.of([*map(loop.result, _LOOP_VARIABLES[1:]), start.v_start])
    p, r = end.frame
    norm = 1 / sqrt(p.squared_size + r.squared_size)
    return end._replace(
        spin1=end.spin1.resized(given[0].squared_size),
        spin2=end.spin2.resized(given[1].squared_size),
        frame=Rotation(p * norm, r * norm),
    )


def _orbit_averaged(one: Vector, two: Vector, c: Constants, oriented: bool) -> EndState:
    """Return the state to start from, without the nutation at twice the orbital phase.

    The input is instantaneous, with the bodies along x, so a conjugate here is a mirror image
    in the line between them. These are the only terms that know the spins' common azimuth.
    """
    v = named("v_ref", cbrt(clip(OMEGA_REF, *OMEGA_RANGE)))
    known = float(oriented)
    mean, difference, v3 = one.xy * M1 + two.xy * M2, one.xy * M1 - two.xy * M2, known * v**3
    total = one.xy * M1**2 + two.xy * M2**2
    lean = (mean * (3 + c.lean3[0]) + total).conjugate * v3 + total * (c.lean3[1] * v**3)
    frame = Rotation.tilting(lean.turned * 0.125)

    def averaged(spin: Vector, other_mass: Expr) -> Vector:
        mirrored = Complex(polynomial(other_mass, c.stretch2), c.stretch_lag3 * v) * known
        stretch = spin.xy * polynomial(other_mass, c.swell2) + mirrored * spin.xy.conjugate
        stretched = Vector(spin.xy + stretch * (other_mass * v**2), spin.z)
        nutation = Rotation.tilting(mean.conjugate.turned * (0.375 * v3 * other_mass))
        return frame.inverse(nutation(stretched.resized(spin.squared_size)))

    ripple = (
        mean * mean * Complex.of(0.25, c.ripple_lag4)
        + mean * difference * (c.ripple4[0] * DELTA)
        + difference * difference * c.ripple4[1]
    ).re
    zero, v_start = as_expr(0.0), v * (1 + v * v3 * ripple / 3)
    return EndState(averaged(one, M2), averaged(two, M1), frame, zero, zero, v_start)


def _equations(
    one: Vector, two: Vector, c: Constants, crowding: Expr, higher: float
) -> Callable[[Sequence[Expr]], list[Expr]]:
    """Return the derivatives by x of the loop's variables, for spins of the sizes given.

    Where `MOST_STEPS` could not follow the precession, `crowding` x² exceeds 1, and all of it is
    slowed by that factor. That keeps the total angular momentum and the adiabatic invariants, so
    it amounts to an average over the precession, at an arbitrary point of its cycle.
    """
    eta, pi = ETA, math.pi
    constant6 = 16447322263 / 139708800 - 1712 / 105 * (_EULER + math.log(4)) + 16 / 3 * pi**2
    self_spin = -233 / 96 * (M1**2 * one.squared_size + M2**2 * two.squared_size)
    nonspinning: Sequence[Operand] = (
        polynomial(eta, [-743 / 336, -11 / 4]),
        4 * pi,
        polynomial(eta, [34103 / 18144, 13661 / 2016, 59 / 18]) + self_spin,
        pi * polynomial(eta, [-4159 / 672, -189 / 8]),
        polynomial(eta, [constant6, 451 / 48 * pi**2 - 56198689 / 217728, 541 / 896, -5605 / 2592]),
        pi * polynomial(eta, [-4415 / 4032, 358675 / 6048, 91495 / 1512]),
    )

    def slopes(variables: Sequence[Expr]) -> list[Expr]:
        x, *parts = variables
        (a, az), (b, bz), (p, r), *_ = EndState.of([*parts, x])
        v, mean_z, mean = 1 / x, M1 * az + M2 * bz, a * M1 + b * M2
        v2, mean_z2, tilt = v * v, mean_z * mean_z, mean.squared_size
        v6 = v2 * v2 * v2

        def along(*series: float) -> Expr:
            """Return the sum over the bodies of χz times a polynomial in the body's mass."""
            return polynomial(M1, [0, *series]) * az + polynomial(M2, [0, *series]) * bz

        spinning: Sequence[Operand] = (
            0.0,
            along(-25 / 4, -19 / 6),
            719 / 96 * mean_z2 - eta * (245 / 48 * az * bz + 247 / 48 * a.dot(b)),
            along(-809 / 84, 13795 / 1008, -527 / 24, -79 / 6),
            higher * along(-151 / 6 * pi, -37 / 3 * pi) - 1712 / 105 * call("log", v),
            0.0,
        )
        chirp = 1 + v2 * polynomial(v, [n + s for n, s in zip(nonspinning, spinning, strict=True)])
        late: list[Operand] = [
            c.chirp6[0] * eta * mean_z2 + c.chirp6[1] * tilt,
            along(0, 0, c.chirp7[0]) + c.chirp7[1] * mean_z2 + c.chirp7[2] * tilt,
            c.chirp8,
            polynomial(eta, c.chirp9),
        ]
        chirp = chirp * call("exp", v6 * polynomial(v, late))
        clock = -5 / 32 / eta * (x * x) / chirp  # v⁵ dt/dx
        crowded = crowding * (x * x)
        for _ in range(3):  # to the eighth power, so that the slowing sets in sharply but smoothly
            crowded = crowded * crowded
        slowed = clock / sqrt(sqrt(sqrt(1 + crowded)))

        def rate(m: Expr, other: Expr, spin_z: Expr) -> Expr:
            """Return how fast a spin precesses about the orbit's axis."""
            d = m - other
            series: list[Operand] = [
                0.75 + eta / 2 - 0.75 * d,
                -1.5 * other * mean_z,
                polynomial(eta, [9 / 16, 5 / 4, -1 / 24]) + d * polynomial(eta, [-9 / 16, 5 / 8]),
                other * polynomial(m, c.rate_mean8) * mean_z
                + eta * polynomial(m, c.rate_own8) * spin_z,
                higher * polynomial(eta, [27 / 32, 3 / 16, -105 / 32, -1 / 48])
                + higher * d * polynomial(eta, [-27 / 32, 39 / 8, -5 / 32])
                + other * polynomial(m, c.rate9),
                other * polynomial(m, c.rate10),
            ]
            return slowed * polynomial(v, series)

        def share(m: Expr) -> Expr:
            """Return the in-plane angular momentum that goes with a unit of a body's spin."""
            correction = polynomial(m, [0.25 + c.share2[0], 0.75 + c.share2[1]])
            return m * m - v2 * (higher * eta * m * correction)

        fourth = polynomial(eta, [27 / 8 + c.momentum4[0], c.momentum4[1] - 19 / 8, 1 / 24])
        series: list[Operand] = [
            0.0,
            1.5 + eta / 6,
            higher * along(-9 / 4, c.momentum3 - 1 / 12),
            higher * fourth,
        ]
        momentum = eta * (x + polynomial(v, series))
        rate1, rate2 = rate(M1, M2, az), rate(M2, M1, bz)
        # The axis moves so as to keep J.
        swing = a * (rate1 * share(M1) / momentum) + b * (rate2 * share(M2) / momentum)
        common, coupling = M1 * rate1 + M2 * rate2, slowed * v
        on_a, on_b = coupling * (M2**2 / 2), coupling * (M1**2 / 2)
        about_a, about_b = b * on_a - swing, a * on_b - swing
        # The radiation does not leave quite along the axis, which turns the whole binary.
        swing = swing + mean.turned * (c.drag6 * eta * clock * v6)
        return [
            as_expr(1.0),
            *EndState(
                Vector((a * (rate1 - common + on_a * bz) - about_a * az).turned, about_a.cross(a)),
                Vector((b * (rate2 - common + on_b * az) - about_b * bz).turned, about_b.cross(b)),
                Rotation(
                    (p.turned * common - r * swing.conjugate) * 0.5,
                    (p * swing - r.turned * common) * 0.5,
                ),
                clock * (x * x),
                common,
                x,
            ).parts[:-1],
        ]

    return slopes
