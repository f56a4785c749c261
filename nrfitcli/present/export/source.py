"""What every export is made from: a model's formulas, and a header that says what they are."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from nrfitcli._version import __version__
from nrfitcli.algebra.expression import Expr, walk
from nrfitcli.errors import InputError
from nrfitcli.model.builtin import uib2016
from nrfitcli.model.fit import Fit
from nrfitcli.model.outputs import Formulas, aligned_name

WIDTH = 88

_CONVENTIONS = (
    "The mass ratio q is m1/m2, any positive value. chi1 and chi2 are the dimensionless spins of "
    "bodies 1 and 2 along the orbital angular momentum, from -1 to 1. Masses and energies are in "
    "units of m1 + m2."
)


class Source(NamedTuple):
    """A model, ready to be written."""

    model: Fit
    header: tuple[str, ...]
    """Paragraphs, without anything that could end a comment in any of the languages."""

    @property
    def formulas(self) -> dict[str, Expr]:
        """Each output for aligned spins, with those that follow from another after it."""
        outputs = sorted(self.model.aligned.outputs, key=lambda out: out.name != out.quantity.name)
        return {name: _unnamed(formula) for name, _, formula in outputs}

    @property
    def vector_functions(self) -> dict[str, Formulas]:
        """The functions of spin vectors, each of which gives all its outputs at once."""
        return {"precessing_remnant": self.model.precessing}

    def calls(self, text: Callable[[str], str]) -> dict[str, str]:
        """Return how one formula refers to a quantity's own function, given its `text`."""
        return {aligned_name(quantity): text(quantity.name) for quantity in self.model.quantities}

    def require_closed_form(self) -> None:
        """Refuse a model that needs a loop, for a language in which none is written."""
        if any(node.loop for node in walk(self.formulas.values())):
            raise InputError(
                f"{self.model.name} cannot be exported to this language: its final spin is the "
                "root of an equation, so it has no closed form. Python and C solve it."
            )

    def comment(self, prefix: str) -> str:
        """Return the header as lines that start with `prefix`."""
        wrapper = textwrap.TextWrapper(
            WIDTH, prefix, prefix, break_long_words=False, break_on_hyphens=False
        )
        return f"\n{prefix.rstrip()}\n".join(map(wrapper.fill, self.header))


def describe_vector_function(formulas: Formulas) -> str:
    """Say what a function of spin vectors takes and gives."""
    return (
        "The remnant for spin vectors, with z along the orbital angular momentum and x from "
        "body 2 to body 1. chi1 and chi2 are the z components. The final spin is a magnitude, "
        "unless both spins are along z."
    )


def source_of(model: Fit) -> Source:
    """Return the formulas and the header of `model`."""
    origin = _provenance(model.require_complete())
    header = [f"The remnant model {model.name}, exported by nrfit {__version__}."]
    if model.synthetic:
        header.append("SYNTHETIC: it was fitted to made-up data. Do not use it for science.")
    header += [_CONVENTIONS, f"Calibrated for {model.coverage}. Beyond that it extrapolates."]
    return Source(model, tuple(map(_inert, [*header, *origin])))


def spelled_out(character: str) -> str:
    """Name a character that cannot stand for itself."""
    return f"<U+{ord(character):04X}>"


def _unnamed(formula: Expr) -> Expr:
    while formula.op == "named":
        formula = formula.args[0]
    return formula


def _provenance(fit: Fit) -> Iterator[str]:
    if not fit.hierarchical:
        yield f"Cite {fit.provenance['citation']}."
        return
    sources = [*fit.start_sources, *fit.provenance["sources"]]
    yield from map(_describe, sources)
    if start := fit.provenance["options"].get("start_from"):
        kept = "It is an update of" if fit.start_sources else "Its 1D and limit steps are those of"
        yield f"{kept} {start}."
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
