"""Which runs may calibrate a fit for nonprecessing, quasicircular binaries, and why not."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from nrfitcli.catalog.record import IMPOSSIBLE, MISSING, SXS, Record
from nrfitcli.errors import InputError
from nrfitcli.files.cells import unescape_label
from nrfitcli.files.input import input_name, read_bytes
from nrfitcli.files.text import decode

MAX_IN_PLANE_SPIN = 1e-3

BOUNDS = {
    "q": (1e-12, 1e12),
    "chi1": (-1.0, 1.0),
    "chi2": (-1.0, 1.0),
    "final_spin": (-1.0, 1.0),
    # The area theorem lets no merger radiate more than half of its mass.
    "radiated_energy": (0.0, 0.5),
    "radiated_energy_waveform": (0.0, 0.5),
    "peak_luminosity": (0.0, 1.0),
}

Verdict = tuple[str, str]
"""Why a run is left out: a reason that many runs may share, and this run's own detail."""


def default_max_eccentricity(code: str) -> float:
    """Return the cut for a code. SXS reduces eccentricity further than the puncture codes."""
    return 2e-3 if code == SXS else 2e-2


@dataclass(frozen=True)
class Cuts:
    """The user's choice of runs."""

    max_eccentricity: float | None = None
    max_in_plane_spin: float = MAX_IN_PLANE_SPIN
    include_deprecated: bool = False
    exclude: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        for name in ("max_eccentricity", "max_in_plane_spin"):
            value = getattr(self, name)
            if value is not None and not value >= 0:
                raise InputError(f"{name} must be a number that is not negative, not {value}.")

    def to_json(self) -> dict[str, Any]:
        """Return the cuts as strict JSON, which has no number for infinity."""

        def plain(limit: float | None) -> float | str | None:
            return None if limit is None else "inf" if math.isinf(limit) else float(limit)

        return {
            "max_eccentricity": plain(self.max_eccentricity),
            "max_in_plane_spin": plain(self.max_in_plane_spin),
            "include_deprecated": bool(self.include_deprecated),
            "exclude": sorted(self.exclude),
        }

    def verdict(self, run: Record) -> Verdict | None:
        """Return the first cut that a run fails."""
        if run.id in self.exclude or run.alias in self.exclude:
            return "excluded", "by request"
        if run.flaw:
            return run.flaw, run.flaw_detail
        if run.deprecated and not self.include_deprecated:
            return "deprecated", ""
        if run.in_plane > self.max_in_plane_spin:
            size = "not stated" if math.isinf(run.in_plane) else f"{run.in_plane:.3g}"
            return "precessing", f"in-plane spin {size}"
        limit = self.max_eccentricity
        if run.eccentricity > (default_max_eccentricity(run.code) if limit is None else limit):
            reason = "eccentricity unknown" if math.isinf(run.eccentricity) else "eccentric"
            return reason, f"eccentricity {run.eccentricity_text[:40] or 'blank'}"
        return None


def value_verdict(run: Record, bounds: Mapping[str, tuple[float, float]]) -> Verdict | None:
    """Return what is wrong with a run's binary, or with its values in the columns of `bounds`."""
    numbers = {**run.values, "q": run.q, "chi1": run.chi1, "chi2": run.chi2}
    for column, (low, high) in bounds.items():
        value = numbers.get(column, math.nan)
        if math.isnan(value):
            return MISSING, f"no {column}" + (" or final_mass" * (column == "radiated_energy"))
        if not low <= value <= high or math.isinf(value):
            mass = f" (a final mass of {1 - value:.6g} M)" * (column == "radiated_energy")
            return IMPOSSIBLE, f"{column} is {value:.10g}{mass}, outside {low:g} to {high:g}"
    return None


def excluded_ids(exclude: str | Iterable[str]) -> frozenset[str]:
    """Return the ids given, where ``@FILE`` stands for a file of one id per line.

    In such a file, ``#`` at the start of a line or after a space begins a comment.
    """
    ids: set[str] = set()
    for item in [exclude] if isinstance(exclude, str) else map(str, exclude):
        if item.startswith("@"):
            lines = decode(read_bytes(item[1:]), input_name(item[1:])).split("\n")
            ids.update(re.split(r"(?:^|\s)#", line, maxsplit=1)[0] for line in lines)
        else:
            ids.add(item)
    return frozenset(unescape_label(name.strip()) for name in ids) - {""}
