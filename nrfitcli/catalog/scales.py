"""Putting the weights of several sources on one scale, so that none swamps the others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from nrfitcli.catalog.selection import Rules, Selection
from nrfitcli.catalog.weights import ERRORS, paper_weight
from nrfitcli.errors import InputError, notice, warn
from nrfitcli.model.builtin.uib2016 import published_fit

_SWAMPING = 1e3
"""A stated weight that cannot be meant for the paper's scale, where the largest is 1."""


def on_one_scale(selections: Sequence[Selection], column: str, rules: Rules) -> list[Selection]:
    """Return the selections, with weights from errors on the paper's scale if they meet it.

    Raises `InputError` if a quantity that is asked for mixes weights with no known relation.
    """
    used = [each for each in selections if each.runs]
    by_errors = [each for each in used if each.weightings[column].scheme == ERRORS]
    others = [each for each in used if each.weightings[column].scheme != ERRORS]
    needed = column in rules.wanted.columns
    if needed:
        _warn_of_large_weights(others, column)
    if not by_errors or not others:
        return list(selections)
    strangers = [each for each in others if not _on_papers_scale(each, column)]
    variance = None if strangers else _unit_variance(column, rules.eta_powers.get(column, 0))
    if variance is None:
        if needed and rules.scheme != "column":
            raise InputError(
                f"The weights of {column} are 1/σ² in {_names(by_errors)}, and on a scale that "
                f"cannot be related to that in {_names(strangers or others)}. Pass --weights paper "
                "or --weights uniform, or --weights column if every table's weights are 1/σ²."
            )
        return list(selections)
    if needed:
        notice(
            f"{_names(by_errors)}: the weights of {column} are {variance:.4g}/σ², to match the "
            f"paper's scheme, whose weight 1 stands for σ = {math.sqrt(variance):.2g}."
        )
    return [_rescaled(each, column, variance) for each in selections]


def _unit_variance(column: str, eta_power: int) -> float | None:
    """Return the variance that the paper estimates for a run of weight 1, if it has one."""
    for fit in published_fit().fits.values():
        if (fit.quantity.column, fit.quantity.eta_power) == (column, eta_power):
            return fit.steps["3d"].noise_variance
    return None


def _on_papers_scale(selection: Selection, column: str) -> bool:
    """Tell whether a source has the paper's weights, perhaps in a column, as exports do."""
    weighting = selection.weightings[column]
    return weighting.scheme != "uniform" and all(
        math.isclose(weighting.of(run), paper_weight(run.code, run.q), rel_tol=0.02)
        for run in selection.runs
    )


def _rescaled(selection: Selection, column: str, variance: float) -> Selection:
    weighting = replace(selection.weightings[column], unit_variance=variance)
    return replace(selection, weightings={**selection.weightings, column: weighting})


def _warn_of_large_weights(selections: Sequence[Selection], column: str) -> None:
    if len(selections) < 2:
        return
    largest = [max(map(each.weightings[column].of, each.runs)) for each in selections]
    if min(largest) <= 1 and max(largest) > _SWAMPING:
        large = [each for each, top in zip(selections, largest, strict=True) if top > _SWAMPING]
        warn(
            f"The weights in {_names(large)} are over {_SWAMPING:g} times those of another "
            "source, and may swamp it. Give errors in their place, or pass --weights paper."
        )


def _names(selections: Sequence[Selection]) -> str:
    return ", ".join(sorted(each.source.name for each in selections))
