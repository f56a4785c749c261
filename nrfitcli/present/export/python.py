"""A model as a Python module that needs only numpy."""

from __future__ import annotations

import keyword
import textwrap
from collections.abc import Iterator, Sequence

from nrfitcli.algebra.expression import named
from nrfitcli.model.outputs import ALIGNED_INPUTS, FINAL_MASS
from nrfitcli.present.export.listing import (
    Assignments,
    Listing,
    Naming,
    code_notation,
    listing,
    wrap,
)
from nrfitcli.present.export.source import WIDTH, Source, describe_vector_function

_NAMING = Naming(
    reserved=lambda name: (
        keyword.iskeyword(name) or name in ("np", "float", "int", "range", "step", "steps")
    )
)
_NOTATION = code_notation(
    "np.",
    abs="np.abs({})",
    min="np.minimum({}, {})",
    max="np.maximum({}, {})",
    choose="np.where({} > 0, {}, {})",
)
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


def _checked_vectors(*inputs):
    inputs = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in inputs))
    q, x1, y1, z1, x2, y2, z2 = inputs[:7]
    sizes = (np.sqrt(x**2 + y**2 + z**2) - 1e-12 for x, y, z in ((x1, y1, z1), (x2, y2, z2)))
    _checked(q, *sizes)
    return inputs
'''


def to_python(source: Source) -> str:
    """Return the text of the module."""
    names = _NAMING.functions([*source.vector_functions, FINAL_MASS, *source.formulas])
    calls = source.calls(lambda name: f"{names[name]}(q, chi1, chi2)")
    functions = []
    for name, formula in source.formulas.items():
        body = listing([formula], _NOTATION, _NAMING, names.values(), calls)
        summary = f"Return the {name.replace('_', ' ')}."
        lines = _function(names[name], ALIGNED_INPUTS, summary, "_checked", body)
        functions.append([*lines, _statement("return ", body.results[0])])
    for name, formulas in source.vector_functions.items():
        roots = [named(f"{output.name}_", output.formula) for output in formulas.outputs]
        body = listing(roots, _NOTATION, _NAMING, names.values(), calls)
        summary = describe_vector_function(formulas)
        lines = _function(name, formulas.inputs, summary, "_checked_vectors", body)
        pairs = zip(formulas.outputs, body.results, strict=True)
        items = (f'{2 * _INDENT}"{output.name}": {result},' for output, result in pairs)
        functions.append([*lines, f"{_INDENT}return {{", *items, f"{_INDENT}}}"])
    start = _START.format(header=source.comment("# "))
    return "\n\n".join([start, *("\n".join(lines) + "\n" for lines in functions)])


def _function(
    name: str, inputs: Sequence[str], summary: str, check: str, body: Listing
) -> Iterator[str]:
    """Yield the lines of a function, but for its last."""
    arguments = ", ".join(inputs)
    yield f"def {name}({arguments}):"
    yield textwrap.fill(
        f'"""{summary}"""', WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT
    )
    yield _statement(f"{arguments} = ", f"{check}({arguments})")
    for loop in body.loops:
        yield from _assignments([*loop.before, ("steps", loop.steps), *loop.start])
        yield f"{_INDENT}for step in range(int(np.max(steps, initial=0))):"
        carried = [(x, f"np.where(step < steps, {new}, {x})") for x, new in loop.step]
        yield from _assignments([*loop.body, *carried], 2 * _INDENT)
    yield from _assignments(body.assignments)


def _assignments(assignments: Assignments, indent: str = _INDENT) -> Iterator[str]:
    return (_statement(f"{variable} = ", value, indent) for variable, value in assignments)


def _statement(start: str, value: str, indent: str = _INDENT) -> str:
    line = wrap(start + value, indent, "")
    if "\n" not in line and len(line) <= WIDTH:
        return line
    return f"{indent}{start}(\n{wrap(value, indent + _INDENT, indent + _INDENT)}\n{indent})"
