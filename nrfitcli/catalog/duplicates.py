"""Counting a run once, however many times it arrives."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from nrfitcli.catalog.cuts import Verdict
from nrfitcli.catalog.record import DUPLICATE, Record

_SAME_BINARY = 0.02
"""Published tables round spins to two decimals, or give the nominal ones."""


@dataclass
class Register:
    """The runs accepted so far. Give it runs with the heavier body first.

    The first source to bring a run keeps it. Within one source only an exact repeat is a
    duplicate, because to choose between two rows would depend on their order.
    """

    clashes: list[str] = field(default_factory=list)
    """The ids that two sources use for different binaries."""
    _earlier: dict[str, tuple[str, Record]] = field(default_factory=dict)
    _contents: dict[tuple[object, ...], str] = field(default_factory=dict)
    _current: list[Record] = field(default_factory=list)

    def verdict(self, run: Record, source: str) -> Verdict | None:
        """Return where a run has been seen before, or else accept it."""
        content = _content(run)
        if content in self._contents:
            return DUPLICATE, f"also in {self._contents[content]}"
        for name in (run.id, run.alias):
            other_source, other = self._earlier.get(name, ("", None))
            if other is None or run.local_id or other.local_id:
                continue
            if run.id == other.id and not _same_binary(run, other):
                self.clashes.append(run.id)
            if run.id == other.id or (name in (run.id, other.id) and _same_binary(run, other)):
                return DUPLICATE, f"also in {other_source}"
        self._contents[content] = source
        self._current.append(run)
        return None

    def finish(self, source: str) -> None:
        """Note that all the runs of `source` have been seen."""
        for run in self._current:
            if run.alias:
                self._earlier.setdefault(run.alias, (source, run))
            self._earlier[run.id] = source, run
        self._current = []


def _content(run: Record) -> tuple[object, ...]:
    values = (x for _, x in sorted(run.values.items()) if not math.isnan(x))
    # Rows with ids of their own may differ in weight alone, and then neither can be chosen.
    weights = "" if run.local_id else repr(run.weighting)
    return run.id, run.code, round(run.q, 9), run.chi1, run.chi2, *values, weights


def _same_binary(one: Record, other: Record) -> bool:
    spins = [(one.chi1, one.chi2)]
    if one.q - 1 < _SAME_BINARY:
        spins.append((one.chi2, one.chi1))
    distance = min(math.dist(pair, (other.chi1, other.chi2)) for pair in spins)
    return distance < _SAME_BINARY and math.isclose(one.q, other.q, rel_tol=_SAME_BINARY)
