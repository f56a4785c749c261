"""Formulas as MathML, which browsers typeset by themselves, and symbols for axis labels."""

from __future__ import annotations

import re
from html import escape
from xml.etree import ElementTree

from nrfitcli.present import latex
from nrfitcli.present.notation import TEXT, Notation, write
from nrfitcli.present.report.blocks import Equation


def axis_symbol(name: str) -> str:
    """Return a variable's name as matplotlib typesets it."""
    return f"${latex.symbol(name)}$"


def mathml(equation: Equation) -> str:
    """Return an equation as one ``math`` element for each term, so that long ones can wrap."""
    left, right = (
        f"<mtext>{escape(side)}</mtext>" if isinstance(side, str) else write(side, _MATHML)
        for side in (equation.left, equation.right)
    )
    # `write` joins terms with bare signs, which it needs to see in order to merge them.
    markup = re.sub(
        r" ([+-]) ", r'<mo form="infix">\1</mo>', f"{left}<mo>{equation.relation}</mo>{right}"
    )
    markup = re.sub(r"-(?=<mn>)", '<mo form="prefix">-</mo>', markup).replace("-", "−")
    terms = [""]
    for element in ElementTree.fromstring(f"<math>{markup}</math>"):
        if element.get("form") == "infix":
            terms.append("")
        terms[-1] += ElementTree.tostring(element, encoding="unicode")
    return "".join(f'<math displaystyle="true">{term}</math>' for term in terms)


def _split(name: str) -> tuple[str, str]:
    """Return the letter of a name, and what follows as its index."""
    text = TEXT.name(name).replace("'", "′")
    text += "orb" * text.endswith("′")
    if text.startswith("chi"):
        text = "χ" + text[3:]
    length = 2 if text.startswith("Δ") or text[1:2] == "′" else 1
    return text[:length].replace("_", "y"), text[length:].strip("_").replace("_", ",")


def _name(name: str) -> str:
    letter, index = map(escape, _split(name))
    base = "<mrow>" + "".join(_letter(character) for character in letter) + "</mrow>"
    return f"<msub>{base}<mtext>{index}</mtext></msub>" if index else base


def _letter(character: str) -> str:
    if character == "Ŝ":
        return '<mover accent="true"><mi>S</mi><mo stretchy="false">ˆ</mo></mover>'
    return (
        f'<mi mathvariant="normal">{character}</mi>'
        if character in "Δ′"
        else f"<mi>{character}</mi>"
    )


def _power(base: str, power: int) -> str:
    if base.startswith("<msub>"):
        return base.replace("</msub>", f"<mn>{power}</mn></msub>").replace("msub>", "msubsup>")
    return f"<msup><mrow>{base}</mrow><mn>{power}</mn></msup>"


def _number(value: float) -> str:
    digits, _, exponent = TEXT.number(abs(value)).partition("e")
    text = f"{'-' * (value < 0)}<mn>{digits}</mn>"
    if exponent:
        text += f"<mo>×</mo><msup><mn>10</mn><mn>{int(exponent)}</mn></msup>"
    return text


_MATHML = Notation(
    number=_number,
    name=_name,
    power=_power,
    times='{}<mspace width="0.17em"/>{}',
    times_number="{}<mo>·</mo>{}",
    over="<mfrac><mrow>{}</mrow><mrow>{}</mrow></mfrac>",
    sqrt="<msqrt>{}</msqrt>",
    cbrt="<mroot><mrow>{}</mrow><mn>3</mn></mroot>",
    group='<mo stretchy="false">(</mo>{}<mo stretchy="false">)</mo>',
    stacked=True,
)
