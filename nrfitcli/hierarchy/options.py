"""The user's choices for a fit. The fit file keeps them, for the steps that follow."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from nrfitcli.errors import InputError
from nrfitcli.fitting.ansatz import Ansatz
from nrfitcli.fitting.ranking import CRITERIA, Rule
from nrfitcli.formula.spin_difference import KINDS, NO_TERMS
from nrfitcli.physics.binary import SPIN_PARAMETERS
from nrfitcli.physics.quantity import COMBINATIONS


@dataclass(frozen=True)
class FitOptions:
    """Each field is the flag of that name. None leaves the choice to nrfit."""

    criterion: str = Rule.criterion
    max_relative_error: float = Rule.max_relative_error
    ansatz: str = "auto"
    eta_ansatz: str | None = None
    spin_ansatz: str | None = None
    spin_parameter: str | None = None
    combine: str | None = None
    start_from: str | None = None
    terms: str | None = None
    joint: bool = False
    refine: bool = False
    max_terms: int | None = None

    def __post_init__(self) -> None:
        _require_choice("criterion", self.criterion, CRITERIA)
        _require_choice("ansatz", self.ansatz, ("auto", "paper"))
        _require_choice("spin-parameter", self.spin_parameter, (None, *SPIN_PARAMETERS))
        _require_choice("combine", self.combine, (None, *COMBINATIONS))
        error = self.max_relative_error
        if not (isinstance(error, int | float) and 0 < error < math.inf):
            raise InputError(f"--max-relative-error is {error}; give a finite number above 0.")
        for text in (self.eta_ansatz, self.spin_ansatz):
            if text is not None:
                Ansatz.parse(str(text))
        for kind in self.kinds or ():
            _require_choice("terms", kind, KINDS)
        if self.max_terms is not None:
            if type(self.max_terms) is not int or self.max_terms < 0:
                raise InputError(f"--max-terms is {self.max_terms}; give a whole number from 0.")
            if not self.refine:
                raise InputError("--max-terms limits the refine step: give --refine too.")
        if self.start_from and (self.eta_ansatz or self.spin_ansatz):
            raise InputError(
                "--start-from keeps another model's 1D fits, so it cannot go with "
                "--eta-ansatz or --spin-ansatz."
            )

    @property
    def rule(self) -> Rule:
        """How candidates are ranked and chosen."""
        return Rule(self.criterion, self.max_relative_error)

    @property
    def paper(self) -> bool:
        """Whether the paper's choices are forced."""
        return self.ansatz == "paper"

    @property
    def kinds(self) -> set[str] | None:
        """The spin-difference terms that the user asked for."""
        if self.terms is None:
            return None
        words = {word.strip() for word in str(self.terms).lower().replace("+", ",").split(",")}
        return set() if words == {NO_TERMS} else words

    @property
    def forces_a_choice(self) -> bool:
        """Whether the user has taken any choice of ansatz out of nrfit's hands."""
        return self.paper or any((self.eta_ansatz, self.spin_ansatz, self.terms))

    def through(self, step: str) -> FitOptions:
        """Return the options without those of the steps that running `step` discards."""
        options = self if step == "refine" else replace(self, refine=False, max_terms=None)
        return options if step in ("3d", "refine") else replace(options, terms=None, joint=False)


def write_options(options: Mapping[str, FitOptions]) -> dict[str, Any]:
    """Return each quantity's options as plain JSON. One that differs is listed by quantity."""
    recorded: dict[str, Any] = {}
    for field in fields(FitOptions):
        values = {name: getattr(own, field.name) for name, own in options.items()}
        first = next(iter(values.values()))
        recorded[field.name] = first if all(v == first for v in values.values()) else values
    return recorded


def read_options(recorded: Mapping[str, Any], quantity: str) -> FitOptions:
    """Return one quantity's options from a fit file's, which also hold the catalog's."""
    given = {f.name: recorded[f.name] for f in fields(FitOptions) if f.name in recorded}
    own: dict[str, Any] = {
        name: value.get(quantity) if isinstance(value, dict) else value
        for name, value in given.items()
    }
    return FitOptions(**own)


def _require_choice(flag: str, value: object, choices: Collection[str | None]) -> None:
    if value not in list(choices):
        offered = ", ".join(choice for choice in choices if choice)
        raise InputError(f"--{flag} cannot be {value!r:.40}. Choose from {offered}.")
