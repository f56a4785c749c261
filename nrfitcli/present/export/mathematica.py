"""A model in the Wolfram Language, for numbers, lists or symbols.

An underscore is a pattern there, so ``final_spin`` becomes ``finalSpin``. Every name starts
in lower case, as none of the system's does.
"""

from __future__ import annotations

import numpy as np

from nrfitcli.present.export.listing import Listing, Naming, listing, wrap
from nrfitcli.present.export.source import Source
from nrfitcli.present.notation import Notation


def _camel_case(name: str) -> str:
    first, *rest = filter(None, name.split("_"))
    return first[0].lower() + first[1:] + "".join(word.capitalize() for word in rest)


_NAMING = Naming(_camel_case, vary="{}x")
_NOTATION = Notation(
    number=lambda value: np.format_float_positional(value, trim="-"),
    name=str,
    power="{}^{}".format,
    times="{} * {}",
    sqrt="Sqrt[{}]",
    cbrt="CubeRoot[{}]",
)
_INDENT = " " * 2


def to_mathematica(source: Source) -> str:
    """Return the text of a file for ``Get``."""
    source = source.closed_form()
    names = _NAMING.functions(source)
    calls = source.calls(lambda name: f"{names[name]}[q, chi1, chi2]")
    functions = [
        _function(names[name], listing([formula], _NOTATION, _NAMING, names.values(), calls))
        for name, formula in source.formulas.items()
    ]
    header = f"(*\n{source.comment(_INDENT)}\n*)\n"
    return "\n".join([header, *functions])


def _function(name: str, body: Listing) -> str:
    if not body.assignments:
        return f"{name}[q_, chi1_, chi2_] := {body.results[0]};\n"
    variables = ", ".join(variable for variable, _ in body.assignments)
    statements = [
        *(f"{variable} = {value};" for variable, value in body.assignments),
        *body.results,
    ]
    lines = [
        f"{name}[q_, chi1_, chi2_] := Module[",
        f"{_INDENT}{{{variables}}},",
        *(wrap(text, _INDENT, 2 * _INDENT) for text in statements),
        "];",
    ]
    return "\n".join(lines) + "\n"
