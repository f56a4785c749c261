"""A model as a LaTeX document, whose equations need only amsmath."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace

from nrfitcli.algebra.expression import Expr, named, unnamed, walk
from nrfitcli.model.outputs import FINAL_MASS
from nrfitcli.physics.quantity import REMNANT
from nrfitcli.present import latex
from nrfitcli.present.export.listing import Naming, listing
from nrfitcli.present.export.source import Source, spelled_out
from nrfitcli.present.notation import Notation, write
from nrfitcli.present.wording import quantity_title

DIGITS = 10
_ROOM = 74
"""The width of a right-hand side, in digits."""
_NAMING = Naming(latex.symbol, vary=r"\tilde{{{}}}")

_START = r"""\documentclass{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}

\begin{document}
\raggedright
"""
_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}


def to_latex(source: Source) -> str:
    """Return the text of the document, with a section for each quantity."""
    source = source.closed_form()
    header = [*source.header, f"Numbers are rounded to {DIGITS} significant digits."]
    parts = [_START, *(_escape(paragraph) + "\n" for paragraph in header)]
    formulas, calls = source.formulas, source.calls(_left_side)
    for name in source.model.fits:
        own = {out.name for out in source.model.aligned.outputs if out.quantity.name == name}
        rows = [
            row
            for output in filter(own.__contains__, formulas)
            for row in equations(formulas[output], _left_side(output), calls=calls)
        ]
        body = " \\\\\n".join(
            f"{left} &= " + " \\\\\n  &\\quad {}".join(lines) for left, lines in rows
        )
        title = quantity_title(name)
        parts.append(f"\\section*{{{title}}}\n\\begin{{align*}}\n{body}\n\\end{{align*}}\n")
    return "\n".join([*parts, "\\end{document}\n"])


def equations(
    root: Expr, left: str, digits: int = DIGITS, calls: Mapping[str, str] | None = None
) -> Iterator[tuple[str, list[str]]]:
    """Yield the left side and the lines of each definition that `root` needs, then its own."""
    notation = latex.notation(digits)
    narrow = _narrow_fractions(unnamed(root), notation)
    text = listing([narrow], replace(notation, name=str), _NAMING, [left], calls or {})
    for name, value in [*text.assignments, (left, text.results[0])]:
        yield name, latex.break_lines(value, _ROOM)


def _narrow_fractions(root: Expr, notation: Notation) -> Expr:
    """Name each numerator or denominator that is wider than a line: fractions cannot break."""
    done: dict[Expr, Expr] = {}
    numbers = itertools.count(1)
    for node in walk([root]):
        args = [done[arg] for arg in node.args]
        for side, letter in enumerate("ND" if node.op == "div" else ""):
            if latex.width(write(args[side], notation)) > _ROOM:
                args[side] = named(f"{letter}{next(numbers)}", args[side])
        done[node] = node.copy(args)
    return done[root]


def _left_side(quantity: str) -> str:
    if quantity in (FINAL_MASS, *(known.name for known in REMNANT)):
        return latex.symbol(quantity)
    words = quantity.replace("_", "\\ ")
    return rf"\mathrm{{{words}}}"


def _escape(text: str) -> str:
    return "".join(map(_escape_character, text))


def _escape_character(character: str) -> str:
    """Keep to ASCII, which every TeX can typeset."""
    if character.isascii():
        return _ESCAPES.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    letter, mark = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and mark in _ACCENTS:
        return f"\\{_ACCENTS[mark]}{{{letter}}}"
    return _escape(spelled_out(character))
