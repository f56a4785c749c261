"""Which columns of a table describe the binaries: a catalog's, or bilby's and PESummary's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from nrfitcli.catalog.readers import columns as catalog
from nrfitcli.catalog.readers.agreement import RATIO_COLUMNS
from nrfitcli.catalog.readers.metadata import REFERENCE_NOTE
from nrfitcli.catalog.readers.sheet import Sheet
from nrfitcli.catalog.readers.spins import SPELLINGS, refuse_magnitude, unit_notes
from nrfitcli.catalog.record import Wanted
from nrfitcli.errors import InputError, notice, warn
from nrfitcli.files.cells import column_key, quoted

Group: TypeAlias = Mapping[str, int]
"""From our name of each of some columns to its position."""

SOURCE = "_source"

_OF_CATALOGS = catalog.spellings(Wanted(()))
_SPELLINGS: dict[str, tuple[str, ...]] = {
    **{name: _OF_CATALOGS[name] for name in ("q", "eta", "m1", "m2", "total_mass", "chi_p")},
    "eccentricity": _OF_CATALOGS["eccentricity"],
    "mass_ratio": ("massratio",),
    "chirp_mass": ("chirpmass", "mchirp mc"),
    **SPELLINGS,
    "phi12": ("phi12",),
    **{f"phi{i}": (f"phi{i}", f"spin{i}azimuthal") for i in "12"},
}
_SPELLINGS |= {
    name + SOURCE: tuple(" ".join(key + SOURCE for key in r.split()) for r in _SPELLINGS[name])
    for name in ("m1", "m2", "total_mass", "chirp_mass")
}
_KEYS = catalog.HEADER_KEYS | {
    column_key(key) for ranks in _SPELLINGS.values() for key in " ".join(ranks).split()
}

# The ways to give each thing, in order of preference.
_RATIOS = ("m1 m2", "m1_source m2_source", "mass_ratio", "q", "eta")
_TOTALS = ("m1 m2", "total_mass", "chirp_mass", "m1")
_SPINS = (
    *("chi#x chi#y chi#", "a# tilt#", "a# cos_tilt#"),
    *("chi#x chi#", "chi#y chi#", "chi# chi#_perp", "chi#"),
)
_OF_POSTERIORS = ("chirp_mass", "chirp_mass_source", "tilt1", "tilt2", "cos_tilt1", "cos_tilt2")


@dataclass(frozen=True)
class Layout:
    """The columns that give each part of a binary."""

    ratio: Group
    totals: Mapping[str, Group]
    """What gives m1 + m2, by the suffix of the outputs in those units."""
    spins: tuple[Group, Group]
    azimuth: Group
    """``phi12``, or ``phi1`` and ``phi2``, if the spins need them and the table has them."""
    rivals: Group
    """Other columns that give the mass ratio. They must agree with `ratio`."""
    eccentricity: Group
    """Read only to warn that the models ignore it."""
    doubtful_q: bool
    """Whether the table looks like a posterior, where an unexplained ``q`` is often m2/m1."""

    @property
    def read(self) -> set[int]:
        """The positions of all columns that are needed as numbers."""
        return {i for group in (self.used, self.rivals, self.eccentricity) for i in group.values()}

    @property
    def used(self) -> Group:
        """The columns that the binaries are made from."""
        groups = (self.ratio, *self.totals.values(), *self.spins, self.azimuth)
        return {name: position for group in groups for name, position in group.items()}


def is_column(name: str) -> bool:
    """Tell whether a cell could be a name in a header."""
    return column_key(name) in _KEYS


def find_layout(name: str, columns: Sequence[str], renamed: Mapping[str, str]) -> Layout:
    """Choose the columns, and say which. `renamed` has the user's own choices, which win."""
    finder = _Finder(Sheet(name, tuple(columns), ()), renamed)
    ratio, totals = _masses(finder)
    spins = _spin(finder, "1"), _spin(finder, "2")
    without_direction = any(n.endswith(("_perp", "tilt1", "tilt2")) for s in spins for n in s)
    azimuth = finder.first(["phi12", "phi1 phi2"]) if without_direction else {}
    doubtful_q = "q" not in renamed and any(map(finder.key, _OF_POSTERIORS))
    eccentricity = finder.first(["eccentricity"])
    layout = Layout(ratio, totals, spins, azimuth, _rivals(finder, ratio), eccentricity, doubtful_q)
    if unused := [ours for ours in renamed if ours not in {**layout.used, **eccentricity}]:
        raise InputError(
            f"--column {unused[0]}={renamed[unused[0]]} would have no effect: other columns "
            "take its place, or one that goes with it is missing."
        )
    _describe(layout, finder)
    return layout


class _Finder:
    """Looks columns up by our names, as the catalog's reader does."""

    def __init__(self, sheet: Sheet, renamed: Mapping[str, str]) -> None:
        self.sheet = sheet
        self.named = {ours: column_key(theirs) for ours, theirs in renamed.items()}
        for ours, key in self.named.items():
            if ours not in _SPELLINGS:
                raise InputError(f"--column takes one of {', '.join(_SPELLINGS)}; not {ours}.")
            if key not in sheet.keys:
                raise sheet.lacks(quoted(renamed[ours]), ours)
        self._available = sheet.keys - set(self.named.values())

    def first(self, ways: Iterable[str]) -> Group:
        """Return the first of `ways` that has all its columns, favouring the user's choices."""
        for way in sorted(ways, key=lambda way: -len(self.named.keys() & set(way.split()))):
            if all(map(self.key, way.split())):
                return {name: self._position(self.key(name)) for name in way.split()}
        return {}

    def key(self, name: str) -> str:
        """Return the key of a column, which is empty if there is none."""
        available = self._available - {"massratio"} if name == "q" else self._available
        found = self.named.get(name)
        return found or catalog.best_key(self.sheet, available, name, _SPELLINGS[name])

    def _position(self, key: str) -> int:
        return self.sheet.columns.index(catalog.only_spelling(self.sheet, key))


def _masses(finder: _Finder) -> tuple[Group, dict[str, Group]]:
    ratio = finder.first(_RATIOS)
    if not ratio:
        raise finder.sheet.lacks("q (or mass_ratio, eta, or m1 and m2)", "q")
    if "mass_ratio" in ratio and "mass_ratio" not in finder.named:
        ratio = {**ratio, **finder.first(["q"])}  # so that every row must agree with both
    in_source_frame = (" ".join(name + SOURCE for name in way.split()) for way in _TOTALS)
    frames = filter(None, (finder.first(_TOTALS), finder.first(in_source_frame)))
    return ratio, dict(zip(("", SOURCE), frames, strict=False))


def _rivals(finder: _Finder, ratio: Group) -> Group:
    if any(name.removesuffix(SOURCE) in RATIO_COLUMNS for name in finder.named):
        return {}  # the user has chosen
    others = (finder.first([name]) for name in ("mass_ratio", "q", "eta") if name not in ratio)
    return {name: position for group in others for name, position in group.items()}


def _spin(finder: _Finder, body: str) -> Group:
    spin = finder.first(way.replace("#", body) for way in _SPINS)
    chi = f"chi{body}"
    if not spin:
        raise finder.sheet.lacks(f"{chi} (or spin_{body}z, or a_{body} and tilt_{body})", chi)
    if list(spin) == [chi] and chi not in finder.named:
        tilt_key = finder.key(f"tilt{body}") or finder.key(f"cos_tilt{body}")
        refuse_magnitude(finder.sheet, body, finder.key(chi), tilt_key)
    if chi in spin and chi not in finder.named and finder.sheet.columns[spin[chi]] == f"a_{body}":
        raise InputError(
            f"{finder.sheet.name} has the magnitude a_{body}, but no tilt_{body}. If it is the "
            f"signed, aligned spin, pass --column {chi}=a_{body}."
        )
    return spin


def _describe(layout: Layout, finder: _Finder) -> None:
    def spelled(*groups: Group) -> str:
        *others, last = dict.fromkeys(finder.sheet.columns[i] for g in groups for i in g.values())
        return f"{', '.join(others)} and {last}" if others else last

    meanings = {"mass_ratio": " (m2/m1)", "q": " (m1/m2)", "eta": " (body 1 the heavier)"}
    meaning = meanings.get(next(iter(layout.ratio)), "")
    notice(
        f"The mass ratio is from {spelled(dict([*layout.ratio.items()][: 1 if meaning else 2]))}"
        f"{meaning}, and the spins from {spelled(*layout.spins, layout.azimuth)}. "
        "Spins are taken as they are, not evolved."
    )
    for suffix, group in layout.totals.items():
        keys = f"final_mass{suffix} and radiated_energy{suffix}"
        notice(f"{keys} are in the units of {spelled(group)}.")
    if any(finder.key(name).startswith(("reference", "relaxed")) for name in layout.used):
        notice(f"{finder.sheet.name}: {REFERENCE_NOTE}")
    aligned = (finder.sheet.columns[i] for n, i in layout.used.items() if n in ("chi1", "chi2"))
    for note in unit_notes(aligned):
        notice(f"{finder.sheet.name}: {note}")
    of_precession = ("chi_p", "tilt1", "tilt2", "cos_tilt1", "cos_tilt2")
    if sum(map(len, layout.spins)) == 2 and (hint := finder.first(of_precession)):
        warn(
            f"The spins are taken as aligned, although there is a column {spelled(hint)}. "
            "Precession needs the components of both spins, or their magnitudes and angles."
        )
