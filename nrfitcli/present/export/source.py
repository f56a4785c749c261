"""What every export is made from: a model's formulas, and a header that says what they are."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from nrfitcli._version import __version__
from nrfitcli.algebra.expression import Expr
from nrfitcli.errors import InputError
from nrfitcli.model.builtin import uib2016
from nrfitcli.model.builtin.published import PublishedFit
from nrfitcli.model.fit import Fit
from nrfitcli.model.predictor import Predictor
from nrfitcli.physics.quantity import RADIATED_ENERGY

FINAL_MASS = "final_mass"
WIDTH = 88

_CONVENTIONS = (
    "The mass ratio q is m1/m2, any positive value. chi1 and chi2 are the dimensionless spins of "
    "bodies 1 and 2 along the orbital angular momentum, from -1 to 1. Masses and energies are in "
    "units of m1 + m2."
)


class Source(NamedTuple):
    """A model that has a closed form."""

    formulas: Mapping[str, Expr]
    """By quantity, with numbers for coefficients."""
    header: tuple[str, ...]
    """Paragraphs, without anything that could end a comment in any of the languages."""

    @property
    def has_mass(self) -> bool:
        """Whether the final mass follows from the formulas."""
        return RADIATED_ENERGY.name in self.formulas

    def comment(self, prefix: str) -> str:
        """Return the header as lines that start with `prefix`."""
        wrapper = textwrap.TextWrapper(
            WIDTH, prefix, prefix, break_long_words=False, break_on_hyphens=False
        )
        return f"\n{prefix.rstrip()}\n".join(map(wrapper.fill, self.header))


def source_of(model: Predictor) -> Source:
    """Return the formulas and the header of `model`, or say why it has no closed form."""
    if isinstance(model, Fit):
        origin = list(_provenance(model.require_complete()))
    elif isinstance(model, PublishedFit) and model.implicit is None:
        origin = [f"Cite {model.citation}."]
    else:
        raise InputError(
            f"{model.name} cannot be exported: its final spin is the root of an equation, so it "
            "has no closed form. 'nrfit evaluate' solves it."
        )
    header = [f"The remnant model {model.name}, exported by nrfit {__version__}."]
    if model.synthetic:
        header.append("SYNTHETIC: it was fitted to made-up data. Do not use it for science.")
    header += [_CONVENTIONS, f"Calibrated for {model.coverage}. Beyond that it extrapolates."]
    formulas = {name: part.numeric for name, part in model.fits.items()}
    return Source(formulas, tuple(map(_inert, [*header, *origin])))


def spelled_out(character: str) -> str:
    """Name a character that cannot stand for itself."""
    return f"<U+{ord(character):04X}>"


def _provenance(fit: Fit) -> Iterator[str]:
    sources = fit.provenance["sources"]
    yield from map(_describe, sources)
    if start := fit.provenance["options"].get("start_from"):
        yield f"Its 1D and limit steps are those of {start}."
    for part in fit.fits.values():
        steps = (f"{name} {step.chosen}" for name, step in part.steps.items() if name != "limit")
        yield f"Ansatz of {part.quantity.label}: {'; '.join(steps)}."
    citations = dict.fromkeys(str(s["citation"]) for s in sources if s.get("citation"))
    yield f"Cite {uib2016.CITATION}" + (
        f" for the method. For the runs, cite {'; '.join(citations)}." if citations else "."
    )


def _describe(source: Mapping[str, Any]) -> str:
    version = f" ({source['version']})" if source.get("version") else ""
    return (
        f"Fitted to {source.get('n_runs')} runs of {source.get('name')}{version}, "
        f"SHA-256 {source.get('sha256')}."
    )


def _inert(text: str) -> str:
    """Spell out line ends, and what opens or closes a comment, starts an escape or a trigraph."""
    return "".join(c if c.isprintable() and c not in "*\\?" else spelled_out(c) for c in text)
