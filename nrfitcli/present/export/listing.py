"""A formula as a sequence of assignments, with names that are safe in the target language."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable
from typing import NamedTuple

from nrfitcli.algebra.expression import Expr, lower, walk
from nrfitcli.present.export.source import WIDTH
from nrfitcli.present.notation import Notation, definitions, write

ARGUMENTS = ("q", "chi1", "chi2")


class Naming(NamedTuple):
    """How a language spells names."""

    spell: Callable[[str], str] = str
    reserved: Callable[[str], object] = lambda name: False
    vary: str = "{}_"
    """Makes another name of one that is reserved or taken."""

    def fresh(self, name: str, taken: set[str]) -> str:
        """Return a spelling of `name` that is not `taken`, and add it there."""
        spelled = self.spell(name)
        while spelled in taken or self.reserved(spelled):
            spelled = self.vary.format(spelled)
        taken.add(spelled)
        return spelled

    def functions(self, names: Iterable[str]) -> dict[str, str]:
        """Return a different function name for each of `names`."""
        taken = set(map(self.spell, ARGUMENTS))
        return {name: self.fresh(name, taken) for name in names}


class Listing(NamedTuple):
    """The text of a formula."""

    assignments: list[tuple[str, str]]
    """Names and their values, each after those that it needs."""
    result: str


def listing(root: Expr, notation: Notation, naming: Naming, taken: Iterable[str] = ()) -> Listing:
    """Write out `root`. Equal definitions merge, and different ones never share a name."""
    used = {*taken, *map(naming.spell, ARGUMENTS)}
    while root.op == "named":
        root = root.args[0]
    distinct: dict[tuple[object, ...], Expr] = {}
    renamed: dict[Expr, Expr] = {}
    for node in walk([root]):
        args = tuple(renamed[arg] for arg in node.args)
        key = (node.op, node.name, node.value, *args)
        if key not in distinct:
            name = node.name and (
                naming.fresh(node.name, used) if args else naming.spell(node.name)
            )
            distinct[key] = Expr(node.op, args, value=node.value, name=name)
        renamed[node] = distinct[key]
    root = renamed[root]
    assignments = [(node.name, write(node.args[0], notation)) for node in definitions(root)]
    return Listing(assignments, write(root, notation))


def code_listing(root: Expr, prefix: str, naming: Naming, taken: Iterable[str]) -> Listing:
    """Write `root` by Horner's rule at full precision, with roots from the library `prefix`."""
    notation = Notation(
        number=repr,
        name=str,
        power="{}**{}".format,
        times="{} * {}",
        sqrt=prefix + "sqrt({})",
        cbrt=prefix + "cbrt({})",
    )
    return listing(lower([root])[0], notation, naming, taken)


def wrap(text: str, first: str, rest: str) -> str:
    """Break a statement before plus and minus signs. `first` and `rest` start its lines."""
    glued = text.replace(" ", "\0").replace("\0+\0", " +\0").replace("\0-\0", " -\0")
    wrapper = textwrap.TextWrapper(
        WIDTH, first, rest, break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill(glued).replace("\0", " ")
