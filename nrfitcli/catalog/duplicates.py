"""Counting a run once, however many times it arrives."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from nrfitcli.catalog.cuts import Verdict
from nrfitcli.catalog.record import DUPLICATE, Record

Binary = tuple[float, float, float]
"""q, χ1 and χ2."""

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
            same = same_binary((run.q, run.chi1, run.chi2), (other.q, other.chi1, other.chi2))
            if run.id == other.id and not same:
                self.clashes.append(run.id)
            if run.id == other.id or (name in (run.id, other.id) and same):
                return source
        return ""


def same_binary(one: Binary, other: Binary) -> bool:
    """Tell whether two runs of one id, each with its heavier body first, can be the same run."""
    (q, *spins), (other_q, *other_spins) = one, other
    # Near equal masses, either body may be the one that comes out heavier.
    orders = [spins, spins[::-1]] if q - 1 < _SAME_BINARY else [spins]
    distance = min(math.dist(order, other_spins) for order in orders)
    return distance < _SAME_BINARY and math.isclose(q, other_q, rel_tol=_SAME_BINARY)


def _content(run: Record) -> tuple[object, ...]:
    values = (x for _, x in sorted(run.values.items()) if not math.isnan(x))
    return run.id, run.code, round(run.q, 9), run.chi1, run.chi2, *values
