"""Writing an expression as text, in any notation."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from nrfitcli.algebra.expression import Expr, walk

_SUM, _PRODUCT, _ATOM = range(3)
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_SYMBOLS = {
    "eta": "η",
    "delta": "δ",
    "Shat": "Ŝ",
    "dchi": "Δχ",
    "chi1": "χ1",
    "chi2": "χ2",
    "chieff": "χeff",
    "Lorb": "L'",
}


@dataclass(frozen=True)
class Notation:
    """How to write each kind of node. Templates take their operands in order."""

    number: Callable[[float], str]
    name: Callable[[str], str]
    power: Callable[[str, int], str]
    times: str = "{} {}"
    times_number: str | None = None
    """Takes the place of `times` before a number, which would else run into the first factor."""
    over: str = "{} / {}"
    sqrt: str = "sqrt({})"
    cbrt: str = "cbrt({})"
    functions: Mapping[str, str] = field(default_factory=dict)
    """The other functions, by operation. One that is not here is written as ``name(a, b)``."""
    group: str = "({})"
    stacked: bool = False
    """Whether `over` sets its operands apart by itself, as a typeset fraction does."""
    horner: bool = False
    """Whether a listing writes polynomials by Horner's rule, as code should."""


TEXT = Notation(
    number=lambda value: f"{value:.6g}",
    name=lambda name: _SYMBOLS.get(name, name),
    power=lambda base, power: base + str(power).translate(_SUPERSCRIPTS),
    times_number="{} · {}",
)


def write(root: Expr, notation: Notation = TEXT) -> str:
    """Write `root`, with named nodes by their names. `definitions` lists those."""
    written: dict[Expr, _Piece] = {}
    for node in walk([root], stop=_EveryName()):
        args = [] if node.name else [written[arg] for arg in node.args]
        written[node] = _Writer(notation).node(node, args)
    return written[root].text


def definitions(root: Expr, known: Container[str] = ()) -> list[Expr]:
    """Return the named nodes that `root` needs beyond those `known`, each after its own."""
    return [node for node in walk([root], known) if node.op == "named" and node.name not in known]


class _EveryName:
    def __contains__(self, name: object) -> bool:
        return bool(name)


class _Piece(NamedTuple):
    text: str
    binding: int
    """How tightly the text holds together, so whether it needs brackets as an operand."""

    @property
    def negative(self) -> bool:
        return self.text.startswith("-")


class _Writer(NamedTuple):
    notation: Notation

    def node(self, node: Expr, args: Sequence[_Piece]) -> _Piece:
        match node.op:
            case "const":
                text = self.notation.number(node.value)
                return _Piece(text, _ATOM if text.replace(".", "").isdigit() else _PRODUCT)
            case "add":
                return self._add(*args)
            case "sub":
                return _Piece(f"{args[0].text} - {self._operand(args[1], _PRODUCT)}", _SUM)
            case "mul":
                return self._times(*(args[::-1] if node.args[1].op == "const" else args))
            case "div":
                return self._over(*args)
            case "sqrt" | "cbrt":
                return _Piece(getattr(self.notation, node.op).format(args[0].text), _ATOM)
            case "poly":
                return self._polynomial(node, args)
            case "symbol" | "named":
                return _Piece(self.notation.name(node.name), _ATOM)
        plain = f"{node.op}({', '.join(['{}'] * len(args))})"
        template = self.notation.functions.get(node.op, plain)
        return _Piece(template.format(*(arg.text for arg in args)), _ATOM)

    def _operand(self, piece: _Piece, binding: int, *, leading: bool = False) -> str:
        bare = piece.binding >= binding and (leading or not piece.negative)
        return piece.text if bare else self.notation.group.format(piece.text)

    def _add(self, left: _Piece, right: _Piece) -> _Piece:
        tail = f"- {right.text[1:]}" if right.negative else f"+ {right.text}"
        return _Piece(f"{left.text} {tail}", _SUM)

    def _times(self, left: _Piece, right: _Piece) -> _Piece:
        first, second = self._operand(left, _PRODUCT, leading=True), self._operand(right, _PRODUCT)
        if self.notation.horner and first == self.notation.number(-1.0):
            return _Piece(f"-{second}", _PRODUCT)
        template = (second[0].isdigit() and self.notation.times_number) or self.notation.times
        return _Piece(template.format(first, second), _PRODUCT)

    def _over(self, above: _Piece, below: _Piece) -> _Piece:
        if self.notation.stacked:
            return _Piece(self.notation.over.format(above.text, below.text), _PRODUCT)
        first, second = self._operand(above, _PRODUCT, leading=True), self._operand(below, _ATOM)
        return _Piece(self.notation.over.format(first, second), _PRODUCT)

    def _polynomial(self, node: Expr, args: Sequence[_Piece]) -> _Piece:
        x, *coefficients = args
        terms = []
        for power, (coefficient, piece) in enumerate(zip(node.args[1:], coefficients, strict=True)):
            if coefficient.equals(0):
                continue
            if power == 0:
                terms.append(piece)
                continue
            factor = x
            if power > 1:
                factor = _Piece(self.notation.power(self._operand(x, _ATOM), power), _PRODUCT)
            terms.append(factor if coefficient.equals(1) else self._times(piece, factor))
        result = terms[0]
        for term in terms[1:]:
            result = self._add(result, term)
        return result
