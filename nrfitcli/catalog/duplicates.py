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
    _by_name: dict[str, tuple[str, Record]] = field(default_factory=dict)
    _by_content: dict[tuple[object, ...], str] = field(default_factory=dict)
    _current: dict[tuple[tuple[object, ...], str], Record] = field(default_factory=dict)

    def verdict(self, run: Record) -> Verdict | None:
        """Return where a run has been seen before, or else accept it."""
        content = _content(run)
        if source := self._by_content.get(content) or self._source_by_name(run):
            return DUPLICATE, f"also in {source}"
        first = self._current.setdefault((content, repr(run.weighting)), run)
        return None if first is run else (DUPLICATE, f"repeats {first.place or 'another entry'}")

    def finish(self, source: str) -> None:
        """Note that all the runs of `source` have been seen."""
        for (content, _), run in self._current.items():
            self._by_content[content] = source
            if run.alias:
                self._by_name.setdefault(run.alias, (source, run))
            if not run.local_id:
                self._by_name[run.id] = source, run
        self._current = {}

    def _source_by_name(self, run: Record) -> str:
        """Return the earlier source with this id, or with this binary under an alias."""
        for name in () if run.local_id else (run.id, run.alias):
            source, other = self._by_name.get(name, ("", None))
            if other is None:
                continue
            if run.id == other.id and not _same_binary(run, other):
                self.clashes.append(run.id)
            if run.id == other.id or (name in (run.id, other.id) and _same_binary(run, other)):
                return source
        return ""


def _content(run: Record) -> tuple[object, ...]:
    values = (x for _, x in sorted(run.values.items()) if not math.isnan(x))
    return run.id, run.code, round(run.q, 9), run.chi1, run.chi2, *values


def _same_binary(one: Record, other: Record) -> bool:
    spins = [(one.chi1, one.chi2)]
    if one.q - 1 < _SAME_BINARY:
        spins.append((one.chi2, one.chi1))
    distance = min(math.dist(pair, (other.chi1, other.chi2)) for pair in spins)
    return distance < _SAME_BINARY and math.isclose(one.q, other.q, rel_tol=_SAME_BINARY)
