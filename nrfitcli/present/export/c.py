"""A model as a C99 source file that needs only the maths library."""

from __future__ import annotations

import re

from nrfitcli.present.export.listing import Listing, Naming, code_listing, wrap
from nrfitcli.present.export.source import FINAL_MASS, Source

_KEYWORDS = """
    alignas alignof asm auto bool break case char const constexpr continue default do double else
    enum extern false float for goto if inline int linux long main nullptr register restrict
    return short signed sizeof static static_assert struct switch thread_local true typedef typeof
    union unix unsigned void volatile while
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
_INDENT = " " * 4

_START = """/*
{header}
 *
 * Each function returns NAN for arguments out of range. Link with -lm.
 */

#include <math.h>

{prototypes}
"""
_GUARD = """\
    if (!(q > 0.0 && isfinite(q) && fabs(chi1) <= 1.0 && fabs(chi2) <= 1.0)) {
        return NAN;
    }"""


def to_c(source: Source) -> str:
    """Return the text of the file."""
    names = _NAMING.functions([FINAL_MASS, *source.formulas])
    functions = {
        names[name]: _body(code_listing(formula, "", _NAMING, names.values()))
        for name, formula in source.formulas.items()
    }
    if source.has_mass:
        functions[FINAL_MASS] = f"{_INDENT}return 1.0 - radiated_energy(q, chi1, chi2);"
    prototypes = "\n".join(f"{_signature(name)};" for name in functions)
    start = _START.format(header=source.comment(" * "), prototypes=prototypes)
    definitions = [f"{_signature(name)}\n{{\n{body}\n}}\n" for name, body in functions.items()]
    return "\n".join([start, *definitions])


def _signature(name: str) -> str:
    return f"double {name}(double q, double chi1, double chi2)"


def _body(formula: Listing) -> str:
    statements = [f"const double {name} = {value};" for name, value in formula.assignments]
    statements.append(f"return {formula.result};")
    return "\n".join([_GUARD, *(wrap(text, _INDENT, 2 * _INDENT) for text in statements)])
