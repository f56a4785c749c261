"""The terms that the symmetries allow for a precessing binary, just before its merger.

In the frame of the orbit at that time, with in-plane spins a and b as complex numbers, they are
built from

    U = m1 a + m2 b      u = m1 χ1z + m2 χ2z      δ = m1 − m2
    D = m1 a − m2 b      w = m1 χ1z − m2 χ2z      n = e^(iΦ), the direction from body 2 to body 1

The lighter body's spin drops out of all of them as η → 0. A term is a harmonic n^k of the phase at
merger Φ, times a carrier, times a monomial in the scalars δ, u, w, UU, DD, UD and UxD (the scalar
and vector products). Rotation fixes how many factors U or D the carrier has, reflection which
harmonics occur, and exchange whether the monomial is even or odd.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from nrfitcli.algebra.complex import Complex
from nrfitcli.algebra.expression import Expr, call, named, symbol
from nrfitcli.formula.basis import Basis, Monomial
from nrfitcli.physics.binary import DELTA, ETA, M1, M2
from nrfitcli.physics.evolution import EndState
from nrfitcli.physics.symmetry import ODD, SCALAR, Symmetry

END_NAMES = (
    *(f"spin{body}{axis}" for body in "12" for axis in "xyz"),
    *(f"frame_{part}" for part in "wzxy"),
    *("orbital_phase", "frame_phase", "v_start"),
)
END = EndState.of([symbol(name) for name in END_NAMES])
"""The symbols that stand for the result of the evolution."""
PHASE = symbol("phase")

_U = (END.spin1.xy * M1 + END.spin2.xy * M2).named("U")
_D = (END.spin1.xy * M1 - END.spin2.xy * M2).named("D")
_N = Complex.unit(PHASE).named("n")
_OF_U = Symmetry(reflection=-1, rotation=1)
_OF_D = _OF_U.times(ODD)

MEAN_Z = named("uz", M1 * END.spin1.z + M2 * END.spin2.z)
DIFFERENCE_Z = named("wz", M1 * END.spin1.z - M2 * END.spin2.z)
_UU, _DD = named("UU", _U.squared_size), named("DD", _D.squared_size)
TILT = named("tilt", _UU + _DD)
"""Zero for aligned spins, and only for them."""
NOISE_FLOOR = 1e-3
"""In `TILT`. It keeps nearly aligned runs from taking all the weight."""

NOISE_FEATURES = {
    "log_eta": call("log", 4 * ETA),
    "log_tilt": call("log", TILT + NOISE_FLOOR),
    "log_opposed_share": call("log", (_DD + NOISE_FLOOR) / (TILT + NOISE_FLOOR)),
    "aligned_spin": MEAN_Z,
}
ASYMMETRY = DELTA**2 + DIFFERENCE_Z**2 + _DD
"""Zero for equal masses and equal spins, and only for them."""


class _Scalar(NamedTuple):
    label: str
    value: Expr
    degree: int
    symmetry: Symmetry
    most: int = 99


_SCALARS = (
    _Scalar("UxD", named("UxD", _D.cross(_U)), 2, ODD, most=1),  # its square is UU DD − UD²
    _Scalar("UD", named("UD", _U.dot(_D)), 2, ODD),
    _Scalar("DD", _DD, 2, SCALAR),
    _Scalar("UU", _UU, 2, SCALAR),
    _Scalar("w", DIFFERENCE_Z, 1, ODD),
    _Scalar("u", MEAN_Z, 1, SCALAR),
    _Scalar("d", DELTA, 1, ODD),
)
_IN_PLANE = 4
"""How many of `_SCALARS`, from the first, vanish for aligned spins."""


def harmonic_basis(
    name: str,
    symmetry: Symmetry,
    degrees: Mapping[int, int],
    envelope: Expr,
    *,
    spins: str = "any",
    fade: Expr | None = None,
    further: Sequence[tuple[str, Expr, int]] = (),
    width: float = 5.0,
    noise_features: Mapping[str, Expr] = NOISE_FEATURES,
) -> Basis:
    """Return every term of a layer that has `symmetry`, up to a degree for each harmonic k.

    `spins` is ``tilted`` for only the terms that vanish for aligned spins, and ``aligned`` for
    only those that do not. `fade` multiplies the harmonics k ≠ 0. `further` has scalar factors
    that get a polynomial too, each with its label and degree. `width` is the first guess at the
    logarithm of a leading coefficient's variance, in units of the typical misfit.
    """
    groups = [group for k in degrees for group in _groups(symmetry, k, degrees[k], fade)]
    groups += [
        _Group([label], Complex.of(factor), _monomials(degree, 1), in_plane=False, k=0, rank=rank)
        for rank, (label, factor, degree) in enumerate(further, start=1)
    ]
    terms, features = {}, []
    for index, group in enumerate(groups):
        leading = " ".join(filter(None, group.label))
        of_group = [group.rank, *(group.k == k for k in list(degrees)[1:])]
        for powers in group.monomials:
            if spins != ("aligned" if group.in_plane or any(powers[:_IN_PLANE]) else "tilted"):
                terms[f"{leading} {_label(powers)}".strip() or "1"] = Monomial(index, powers)
                features.append([1, powers[0], sum(powers[1:4]), *powers[4:], *of_group])
    guess = np.zeros(len(features[0]))
    guess[0] = width
    return Basis(
        symbol=name,
        envelope=envelope,
        factors=[group.factor.re for group in groups],
        y_factors=[group.factor.im for group in groups] if symmetry.rotation else (),
        variables=[scalar.value for scalar in _SCALARS],
        terms=terms,
        prior_features=np.array(features, dtype=float),
        prior_guess=guess,
        noise_features=noise_features,
    )


class _Group(NamedTuple):
    """The terms that share a leading factor."""

    label: list[str]
    factor: Complex
    monomials: list[tuple[int, ...]]
    in_plane: bool
    """Whether the factor vanishes for aligned spins."""
    k: int
    rank: int
    """A feature of the prior: how many factors D the carrier has."""


def _groups(symmetry: Symmetry, k: int, degree: int, fade: Expr | None) -> Iterator[_Group]:
    """Yield the terms of the harmonic n^k, by their carrier."""
    order = symmetry.rotation - k
    sign, harmonic = -1 if order < 0 else 1, _N**k * (fade if k and fade else 1.0)
    for n_d in range(abs(order) + 1):
        n_u, rest = abs(order) - n_d, symmetry
        for each in [_OF_U] * n_u + [_OF_D] * n_d + [ODD] * abs(k):
            rest = rest.times(each)
        if rest.reflection == 1:
            label = [_power("U", sign * n_u), _power("D", sign * n_d), _power("n", k)]
            factor = _U ** (sign * n_u) * _D ** (sign * n_d) * harmonic
            group = _Group(
                label, factor, _monomials(degree - abs(order), rest.exchange), order != 0, k, n_d
            )
            yield group
            if k or symmetry.rotation:  # a complex factor has a complex coefficient
                yield group._replace(label=["i", *label], factor=factor.turned)


@cache
def _monomials(degree: int, exchange: int, start: int = 0) -> list[tuple[int, ...]]:
    """Return the powers of `_SCALARS`, from `start` on, that have this sign under exchange."""
    if start == len(_SCALARS):
        return [()] * (exchange == 1)
    scalar = _SCALARS[start]
    return [
        (power, *rest)
        for power in range(min(degree // scalar.degree, scalar.most) + 1)
        for rest in _monomials(
            degree - power * scalar.degree, exchange * scalar.symmetry.exchange**power, start + 1
        )
    ]


def _power(label: str, power: int) -> str:
    """Write a power, of the conjugate if it is negative: ``D``, ``n*^2``."""
    return (label + "*" * (power < 0) + f"^{abs(power)}" * (abs(power) > 1)) * (power != 0)


@cache
def _label(powers: tuple[int, ...]) -> str:
    scalars = [_power(scalar.label, n) for scalar, n in zip(_SCALARS, powers, strict=True) if n]
    return " ".join(scalars[::-1])
