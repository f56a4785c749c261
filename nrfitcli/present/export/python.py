"""A model as a Python module that needs only numpy."""

from __future__ import annotations

import keyword

from nrfitcli.present.export.listing import Listing, Naming, code_listing, wrap
from nrfitcli.present.export.source import FINAL_MASS, Source

_NAMING = Naming(reserved=lambda name: keyword.iskeyword(name) or name in ("np", "float"))
_INDENT = " " * 4

# Python takes an encoding from a comment on the first two lines, so the header comes later.
_START = '''"""Remnant fits. Each function takes numbers, or arrays that broadcast together."""

{header}

import numpy as np


def _checked(q, chi1, chi2):
    q, chi1, chi2 = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (q, chi1, chi2)))
    if not np.all((q > 0) & np.isfinite(q) & (np.abs(chi1) <= 1) & (np.abs(chi2) <= 1)):
        raise ValueError("q must be positive and finite, and each spin between -1 and 1")
    return q, chi1, chi2
'''

_MASS = '''def final_mass(q, chi1, chi2):
    """Return the final mass."""
    return 1.0 - radiated_energy(q, chi1, chi2)
'''


def to_python(source: Source) -> str:
    """Return the text of the module."""
    names = _NAMING.functions([FINAL_MASS, *source.formulas])
    functions = [
        _function(names[name], name, code_listing(formula, "np.", _NAMING, names.values()))
        for name, formula in source.formulas.items()
    ]
    start = _START.format(header=source.comment("# "))
    return "\n\n".join([start, *functions, *[_MASS] * source.has_mass])


def _function(name: str, quantity: str, body: Listing) -> str:
    lines = [
        f"def {name}(q, chi1, chi2):",
        f'{_INDENT}"""Return the {quantity.replace("_", " ")}."""',
        f"{_INDENT}q, chi1, chi2 = _checked(q, chi1, chi2)",
        *(_statement(f"{variable} = ", value) for variable, value in body.assignments),
        _statement("return ", body.result),
    ]
    return "\n".join(lines) + "\n"


def _statement(start: str, value: str) -> str:
    line = wrap(start + value, _INDENT, "")
    if "\n" not in line:
        return line
    return f"{_INDENT}{start}(\n{wrap(value, 2 * _INDENT, 2 * _INDENT)}\n{_INDENT})"
