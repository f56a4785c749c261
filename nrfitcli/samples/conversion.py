"""From the numbers in a table's columns to binaries, and to what is wrong with any row."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrfitcli._types import Array, Mask
from nrfitcli.catalog.readers.agreement import ratio_conflict, ratios_disagree
from nrfitcli.catalog.readers.spins import MAX_TILT
from nrfitcli.physics.binary import EQUAL_MASS_ETA, MAX_SPIN, Binaries, InPlaneSpins, mass_ratio
from nrfitcli.samples.columns import SOURCE, Group, Layout

_ROUNDING = 1e-6
"""How far past its limit a value may be, as when it was stored in single precision."""

_AGREEMENT = 1e-2
"""How well q and 1/mass_ratio must agree. Either may have been rounded."""


class _Range(NamedTuple):
    low: float
    high: float
    rule: str


_TINY, _HUGE = math.ulp(0.0), 1e300
_POSITIVE = _Range(_TINY, _HUGE, "a finite number above 0")
_SIGNED = _Range(-MAX_SPIN, MAX_SPIN, "from -1 to 1")
_MAGNITUDE = _Range(0.0, MAX_SPIN, "from 0 to 1")
_RANGES = {
    "eta": _Range(_TINY, EQUAL_MASS_ETA + _ROUNDING, "above 0, and at most 0.25"),
    "mass_ratio": _Range(
        _TINY,
        1 + _ROUNDING,
        "m2/m1, above 0 and at most 1. If it is m1/m2, pass --column q=mass_ratio",
    ),
    **{f"phi{i}": _Range(-6.29, 6.29, "an angle in radians, from -2π to 2π") for i in (1, 2, 12)},
    **{f"tilt{i}": _Range(0.0, MAX_TILT, "an angle in radians, from 0 to π") for i in "12"},
    **{name: _MAGNITUDE for i in "12" for name in (f"a{i}", f"chi{i}_perp")},
    **{n: _SIGNED for i in "12" for n in (f"chi{i}", f"chi{i}x", f"chi{i}y", f"cos_tilt{i}")},
}


class Fault(NamedTuple):
    """One way in which rows can be wrong."""

    rows: Mask
    describe: Callable[[int], str]
    column: int | None = None
    """The position of the column at fault, if it is one. `describe` then gives its rule."""


@dataclass(frozen=True, eq=False)
class Converted:
    """The binaries of some rows, valid or not."""

    binaries: Binaries
    totals: Mapping[str, Array]
    """m1 + m2, by the suffix of the outputs in those units."""
    faults: Sequence[Fault]
    """Those that any of the rows has, the most telling first."""


@np.errstate(all="ignore")
def convert(layout: Layout, numbers: Mapping[int, Array], columns: Sequence[str]) -> Converted:
    """Return the binaries that the columns of `layout` describe. `columns` has their names."""

    def values(group: Group) -> dict[str, Array]:
        return {name.removesuffix(SOURCE): numbers[position] for name, position in group.items()}

    ratio = values(layout.ratio)
    q = _ratio(ratio)
    spins = [_spin(values(group), body) for group, body in zip(layout.spins, "12", strict=True)]
    azimuth = values(layout.azimuth)
    phi12 = azimuth["phi2"] - azimuth["phi1"] if "phi1" in azimuth else azimuth.get("phi12")
    precessing = sum(map(len, layout.spins)) > 2
    in_plane = _in_plane(spins[0], spins[1], phi12) if precessing else None
    binaries = Binaries(q, spins[0].z, spins[1].z, in_plane)
    faults = [*_out_of_range(layout.used, numbers), *_contradictions(ratio, spins, phi12)]
    if layout.rivals:
        faults.append(_rivalry({**layout.ratio, **layout.rivals}, numbers, columns))
    faults.append(Fault(binaries.impossible(), binaries.why_impossible))
    totals = {suffix: _total(values(group), q) for suffix, group in layout.totals.items()}
    return Converted(binaries, totals, [fault for fault in faults if fault.rows.any()])


class _Spin(NamedTuple):
    z: Array
    x: Array | float
    y: Array | float = 0.0
    oriented: bool = False
    """If not, `x` is the size of the in-plane spin, whose direction is unknown."""


def _ratio(given: Mapping[str, Array]) -> Array:
    if "m1" in given:
        return given["m1"] / given["m2"]
    if "mass_ratio" in given:
        return 1 / given["mass_ratio"]
    return given["q"] if "q" in given else mass_ratio(given["eta"])


def _total(given: Mapping[str, Array], q: Array) -> Array:
    if "m1" in given:
        return given["m1"] + given.get("m2", given["m1"] / q)
    if "total_mass" in given:
        return given["total_mass"]
    return given["chirp_mass"] * (q + 2 + 1 / q) ** 0.6


def _spin(given: Mapping[str, Array], body: str) -> _Spin:
    part = {name.replace(body, ""): value for name, value in given.items()}
    if "tilt" in part:
        return _Spin(part["a"] * np.cos(part["tilt"]), part["a"] * np.sin(part["tilt"]))
    if "cos_tilt" in part:
        sine = np.sqrt(np.maximum(1 - part["cos_tilt"] ** 2, 0.0))
        return _Spin(part["a"] * part["cos_tilt"], part["a"] * sine)
    if "chi_perp" in part:
        return _Spin(part["chi"], part["chi_perp"])
    return _Spin(part["chi"], part.get("chix", 0.0), part.get("chiy", 0.0), oriented=True)


def _in_plane(one: _Spin, two: _Spin, phi12: Array | None) -> InPlaneSpins:
    """Only the angle between the two in-plane spins matters, so the first may lie along x."""
    parts = [one.x, one.y, two.x, two.y]
    if not (one.oriented and two.oriented):
        angle, size = 0.0 if phi12 is None else phi12, np.hypot(two.x, two.y)
        parts = [np.hypot(one.x, one.y), 0.0, size * np.cos(angle), size * np.sin(angle)]
    return InPlaneSpins(*(np.broadcast_to(part, one.z.shape) for part in parts))


def _out_of_range(used: Group, numbers: Mapping[int, Array]) -> Iterator[Fault]:
    for name, position in used.items():
        low, high, rule = _RANGES.get(name, _POSITIVE)
        inside = (numbers[position] >= low) & (numbers[position] <= high)
        yield Fault(~inside, _always(rule), position)


def _rivalry(group: Group, numbers: Mapping[int, Array], columns: Sequence[str]) -> Fault:
    given = {name.removesuffix(SOURCE): numbers[position] for name, position in group.items()}
    spelled = {name: columns[position] for name, position in group.items()}
    return Fault(
        ratios_disagree(given),
        lambda row: ratio_conflict({name: numbers[i][row] for name, i in group.items()}, spelled),
    )


def _contradictions(
    ratio: Mapping[str, Array], spins: Sequence[_Spin], phi12: Array | None
) -> Iterator[Fault]:
    if ratio.keys() == {"mass_ratio", "q"}:
        yield Fault(
            abs(ratio["q"] * ratio["mass_ratio"] - 1) > _AGREEMENT,
            lambda row: (
                f"q is {ratio['q'][row]:g} and mass_ratio is {ratio['mass_ratio'][row]:g}, but one "
                "is m1/m2 and the other m2/m1. Choose with --column q=q or "
                "--column mass_ratio=mass_ratio"
            ),
        )
    if phi12 is None and not all(spin.oriented for spin in spins):
        one, two = (np.hypot(spin.x, spin.y) > _ROUNDING for spin in spins)
        yield Fault(
            one & two,
            _always(
                "both spins are tilted, so the angle between them is needed: add phi_12, or name "
                "it with --column phi12=NAME. If the samples lack it, as GWTC-1's do, save them "
                "as CSV with a phi_12 drawn uniformly from 0 to 2π"
            ),
        )


def _always(text: str) -> Callable[[int], str]:
    return lambda row: text
