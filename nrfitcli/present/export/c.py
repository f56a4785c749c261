"""A model as a C99 source file that needs only the maths library."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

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

_KEYWORDS = """
    alignas alignof asm auto bool break case char const constexpr continue default do double else
    enum extern false float for goto if inline int linux long main nullptr register restrict
    return short signed sizeof static static_assert struct switch thread_local true typedef typeof
    union unix unsigned void volatile while step steps
"""
_MATHS = """
    c?a?(cos|sin|tan)h? atan2 cbrt ceil copysign erfc? c?exp exp2 exp10 expm1 fabs fdim floor fma
    fmax fmin fmod frexp hypot ilogb ldexp [lt]?gamma l?l?(rint|round) c?log log10 log1p log2 logb
    modf nan nearbyint next(after|toward) c?pow remainder remquo scalbl?n c?sqrt trunc [jy][01n]
    cabs carg cimag conj cproj creal finite significand drem
"""
_LIBRARY = """
    (float|double|size)_t math_errhandling fpclassify signbit signgam errno abort l?l?abs l?l?div
    ato[fil] [cm]alloc realloc free exit s?rand qsort bsearch system getenv time clock signal
    raise remove rename index f?(get|put)(c|char|s) v?(f|s|sn)?(print|scan)f
    f(open|close|read|write|flush|seek|tell) mem(chr|cmp|cpy|move|set)
    str(n?cat|n?cmp|n?cpy|r?chr|c?spn|len|str|pbrk|ftime) tow?(lower|upper)
    is(finite|inf|nan|normal|unordered|greater|less|greaterequal|lessequal|lessgreater)
    isw?(alnum|alpha|blank|cntrl|digit|graph|lower|print|punct|space|upper|xdigit)
"""
_MACROS = r"[A-Z]{2}\w*[^_] M_\w*[^_]"
_RESERVED = re.compile(
    "|".join(f"{_KEYWORDS} {_LIBRARY} {_MACROS}".split()) + f"|({'|'.join(_MATHS.split())})[fl]?"
)
_NAMING = Naming(reserved=_RESERVED.fullmatch)
_NOTATION = code_notation(
    "", abs="fabs({})", min="fmin({}, {})", max="fmax({}, {})", choose="({} > 0.0 ? {} : {})"
)
_INDENT = " " * 4

_START = """/*
{header}
 *
 * Each function returns NAN for arguments out of range. Link with -lm.
 */

#include <math.h>

{prototypes}
"""
_IN_RANGE = "q > 0.0 && isfinite(q) && fabs(chi1) <= 1.0 && fabs(chi2) <= 1.0"
_VECTORS_IN_RANGE = """q > 0.0 && isfinite(q)
          && hypot(hypot(chi1x, chi1y), chi1) <= 1.0 + 1e-12
          && hypot(hypot(chi2x, chi2y), chi2) <= 1.0 + 1e-12"""


def to_c(source: Source) -> str:
    """Return the text of the file."""
    names = _NAMING.functions([*source.vector_functions, FINAL_MASS, *source.formulas])
    calls = source.calls(lambda name: f"{names[name]}(q, chi1, chi2)")
    declarations, definitions = [], []
    for name, formula in source.formulas.items():
        signature = _signature(f"double {names[name]}", ALIGNED_INPUTS)
        body = listing([formula], _NOTATION, _NAMING, names.values(), calls)
        declarations.append(f"{signature};")
        definitions.append(_function(signature, _IN_RANGE, "NAN", body, body.results[0]))
    for name, formulas in source.vector_functions.items():
        signature = _signature(f"struct {name} {name}", formulas.inputs)
        roots = [named(f"{output.name}_", output.formula) for output in formulas.outputs]
        body = listing(roots, _NOTATION, _NAMING, names.values(), calls)
        summary = f"/* {describe_vector_function(formulas)} */"
        members = (f"{_INDENT}double {_NAMING.fresh(out.name, set())};" for out in formulas.outputs)
        declarations += ["", textwrap.fill(summary, WIDTH, subsequent_indent=" * ")]
        declarations += [f"struct {name} {{", *members, "};", f"{signature};"]
        invalid, result = (
            f"(struct {name}) {{{', '.join(values)}}}"
            for values in (["NAN"] * len(roots), body.results)
        )
        definitions.append(_function(signature, _VECTORS_IN_RANGE, invalid, body, result))
    start = _START.format(header=source.comment(" * "), prototypes="\n".join(declarations))
    return "\n".join([start, *definitions])


def _signature(head: str, inputs: Sequence[str]) -> str:
    arguments = ", ".join(f"double\0{name}" for name in inputs)
    return textwrap.fill(f"{head}({arguments})", WIDTH, subsequent_indent=_INDENT).replace(
        "\0", " "
    )


def _function(signature: str, in_range: str, invalid: str, body: Listing, result: str) -> str:
    lines = [signature, "{", f"{_INDENT}if (!({in_range})) {{", f"{2 * _INDENT}return {invalid};"]
    lines.append(_INDENT + "}")
    for loop in body.loops:
        lines += _statements("const double ", [*loop.before, ("steps", loop.steps)])
        lines += _statements("double ", loop.start)
        lines.append(f"{_INDENT}for (int step = 0; step < steps; step++) {{")
        lines += _statements("const double ", loop.body, 2 * _INDENT)
        lines += [*_statements("", loop.step, 2 * _INDENT), _INDENT + "}"]
    lines += _statements("const double ", body.assignments)
    return "\n".join([*lines, wrap(f"return {result};", _INDENT, 2 * _INDENT), "}\n"])


def _statements(kind: str, assignments: Assignments, indent: str = _INDENT) -> list[str]:
    return [wrap(f"{kind}{x} = {value};", indent, indent + _INDENT) for x, value in assignments]
