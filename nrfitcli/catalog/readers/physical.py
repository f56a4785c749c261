"""The conversions that all readers share, so that each catalog's numbers mean the same."""

from __future__ import annotations

import math

from nrfitcli.catalog.readers.sheet import Entry, Vector
from nrfitcli.catalog.record import SXS
from nrfitcli.files.cells import MISSING

_UNSET = MISSING | {"false", "f", "no", "n", "0", "0.0"}


def ratio(numerator: float, mass: float) -> float:
    """Return a value in units of a mass, or NaN unless that mass is positive."""
    return numerator / mass if 0 < mass < math.inf else math.nan


def radiated_energy(final_mass: float, total_mass: float) -> float:
    """Return E_rad = 1 − M_f/(m1 + m2). Relaxed masses do not sum to exactly 1."""
    return 1 - ratio(final_mass, total_mass)


def in_plane(*spins: Vector) -> float:
    """Return the largest spin in the x-y plane. An absent component counts as zero."""
    return max(math.hypot(*(0.0 if math.isnan(c) else c for c in spin[:2])) for spin in spins)


def eccentricity(entry: Entry, key: str, code: str) -> tuple[float, str]:
    """Return an eccentricity or its upper bound, and the text that it was read from.

    A failed measurement (words, or a negative number) is infinite, so it passes no cut.
    So is a blank for an SXS run, since SXS tries to measure every run. Other blanks are NaN.
    """
    text = entry.text(key)
    try:
        value = entry.parse(text.lstrip("<≤=~"))
    except ValueError:
        return math.inf, text
    return math.inf if value < 0 or (math.isnan(value) and code == SXS) else value, text


def is_true(entry: Entry, key: str | None) -> bool:
    """Return whether a field is a flag that may be set: only a plain no is trusted."""
    return entry.text(key).lower() not in _UNSET
