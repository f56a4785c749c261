"""From the records of one source to weighted runs, with an account of those left out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from nrfitcli.catalog.cuts import BOUNDS, MAX_IN_PLANE_SPIN, Cuts, Verdict, value_verdict
from nrfitcli.catalog.duplicates import Register
from nrfitcli.catalog.record import (
    DUPLICATE,
    IMPOSSIBLE,
    MISSING,
    SYNTHETIC,
    UNREADABLE,
    Record,
    Wanted,
)
from nrfitcli.catalog.sources import Opened
from nrfitcli.catalog.table import Dropped, Source
from nrfitcli.catalog.weights import Weighting, choose_weighting, explain_weightings
from nrfitcli.errors import notice, warn

ZERO_WEIGHT = "weight 0"
NAMED_ONE_BY_ONE = (IMPOSSIBLE, UNREADABLE, MISSING, ZERO_WEIGHT, DUPLICATE)

_MOST_NAMED = 5


@dataclass(frozen=True)
class Rules:
    """All that decides which runs are used, and with what weight."""

    wanted: Wanted
    cuts: Cuts
    bounds: Mapping[str, tuple[float, float]]
    """The possible range of each value column that a run must have."""
    scheme: str | None
    eta_powers: Mapping[str, int]
    """The scaling of the quantity that each value column holds."""


@dataclass(frozen=True)
class Selection:
    """What one source gives to a catalog."""

    source: Source
    runs: Sequence[Record]
    """With the heavier body first."""
    weightings: Mapping[str, Weighting]
    dropped: Sequence[Dropped]


def select(opened: Opened, rules: Rules, register: Register) -> Selection:
    """Return the runs of a source that pass the cuts and have not been seen before."""
    name, records = opened.name, opened.reading.records
    weightings = {
        c: choose_weighting(records, c, rules.scheme, rules.eta_powers.get(c, 0))
        for c in rules.wanted.all_columns
    }
    needed = list(dict.fromkeys(weightings[column] for column in rules.wanted.columns))
    explain_weightings(name, records, needed, rules.scheme)
    bounds = {column: BOUNDS[column] for column in ("q", "chi1", "chi2")} | dict(rules.bounds)
    runs, dropped = [], []
    for record in records:
        run = record.heavier_first()
        verdict = (
            rules.cuts.verdict(record)
            or value_verdict(record, bounds)
            or _weight_verdict(run, needed)
            or register.verdict(run)
        )
        if verdict:
            detail = ", ".join(filter(None, (record.place, verdict[1])))
            dropped.append(Dropped(record.id, name, verdict[0], detail))
        else:
            runs.append(run)
    register.finish(name)
    synthetic = any(run.code == SYNTHETIC for run in runs)
    source = Source(name, opened.sha256, opened.version, len(runs), synthetic, opened.citation)
    return Selection(source, runs, weightings, dropped)


def describe(selection: Selection, notes: Sequence[str]) -> None:
    """Tell the user how a source was read, and what was left out of it."""
    source, dropped = selection.source, selection.dropped
    if source.synthetic:
        notice(f"{source.name} holds synthetic runs: a model plus noise, not simulations.")
    for note in notes:
        notice(f"{source.name}: {note}")
    if dropped:
        total = source.n_runs + len(dropped)
        notice(f"{source.name}: using {source.n_runs} of {total} runs. {left_out(dropped)}")
    for reason in NAMED_ONE_BY_ONE:
        if these := [run for run in dropped if run.reason == reason]:
            say = warn if reason in (IMPOSSIBLE, UNREADABLE) else notice
            verb = "counted once, as a duplicate" if reason == DUPLICATE else f"left out, {reason}"
            say(f"{source.name}: {verb}: {named(these)}")
    if projected := [run.in_plane for run in selection.runs if run.in_plane > MAX_IN_PLANE_SPIN]:
        warn(
            f"{source.name}: {len(projected)} of the runs used are precessing, with in-plane "
            f"spins up to {min(max(projected), 1):.2g}. Their spins are projected on the z axis."
        )
    counts = Counter(run.id for run in selection.runs)
    if repeated := sorted(name for name, count in counts.items() if count > 1):
        listed = ", ".join(repeated[:_MOST_NAMED])
        notice(f"{source.name}: rows that differ share an id ({listed}). Each counts as a run.")


def left_out(dropped: Sequence[Dropped]) -> str:
    """Return a sentence that counts the runs left out for each reason."""
    counts = Counter(run.reason for run in dropped).most_common()
    return "Left out: " + ", ".join(f"{reason} ({count})" for reason, count in counts) + "."


def named(dropped: Sequence[Dropped]) -> str:
    """Return the first few of these runs, each with its detail."""
    names = [f"{run.id} ({run.detail})" if run.detail else run.id for run in dropped[:_MOST_NAMED]]
    if len(dropped) <= _MOST_NAMED:
        return "; ".join(names) + "."
    rest = len(dropped) - _MOST_NAMED
    return "; ".join(names) + f"; and {rest} more, which `nrfit catalog show --all` lists."


def _weight_verdict(run: Record, weightings: Sequence[Weighting]) -> Verdict | None:
    for weighting in weightings:
        weight = weighting.of(run)
        if weight == 0:
            return ZERO_WEIGHT, ""
        if math.isnan(weight):
            return MISSING, f"no {weighting.column}"
    return None
