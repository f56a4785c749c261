"""Formulas as a sequence of assignments, with names that are safe in the target language."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, count, islice
from types import MappingProxyType
from typing import NamedTuple

from nrfitcli.algebra.expression import Expr, Loop, lower, named, rewrite, symbol, walk
from nrfitcli.model.outputs import ALIGNED_INPUTS, VECTOR_INPUTS
from nrfitcli.present.export.source import WIDTH
from nrfitcli.present.notation import Notation, write

_LONG = 6
"""In nodes. A shorter expression is clearer written out again."""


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
        taken = set(map(self.spell, VECTOR_INPUTS))
        return {name: self.fresh(name, taken) for name in dict.fromkeys(names)}


Assignments = list[tuple[str, str]]
"""Names and their values, each after those that it needs."""


class Repeat(NamedTuple):
    """The text of a loop."""

    before: Assignments
    steps: str
    start: Assignments
    body: Assignments
    step: Assignments
    """The next value of each variable. None of them uses a variable but through `body`."""


class Listing(NamedTuple):
    """The text of some formulas."""

    loops: list[Repeat]
    assignments: Assignments
    results: list[str]


def listing(
    roots: Sequence[Expr],
    notation: Notation,
    naming: Naming,
    taken: Iterable[str] = (),
    calls: Mapping[str, str] = MappingProxyType({}),
) -> Listing:
    """Write out `roots`. Equal definitions merge, and different ones never share a name.

    `calls` has the text that takes the place of some named nodes, which other functions compute.
    """
    loops = list(dict.fromkeys(node.loop for node in walk(roots, calls) if node.loop))
    parts = [
        [loop.count, *loop.start.values(), *(named(f"next_{n}", loop.step[n]) for n in loop.start)]
        for loop in loops
    ]
    everything = [*chain.from_iterable(parts), *roots]
    if notation.horner:
        everything = lower(everything)
    renamed = iter(_with_distinct_names(everything, naming, taken, calls))
    defined: set[str] = set()

    def define(nodes: Iterable[Expr]) -> Assignments:
        new = [node for node in nodes if node.op == "named" and node.name not in defined]
        defined.update(node.name for node in new)
        return [(node.name, write(node.args[0], notation)) for node in new]

    def assign(loop: Loop, values: Sequence[Expr]) -> Assignments:
        return [(name, write(v, notation)) for name, v in zip(loop.start, values, strict=True)]

    repeats = []
    for loop in loops:
        count, *values = islice(renamed, 1 + 2 * len(loop.start))
        nodes, start, step = (
            walk([count, *values]),
            values[: len(loop.start)],
            values[len(loop.start) :],
        )
        varying = loop.varying(nodes)
        before, body = define(node for node in nodes if node not in varying), define(nodes)
        defined -= {name for name, _ in body}  # they hold the values of the last step but one
        repeats.append(
            Repeat(before, write(count, notation), assign(loop, start), body, assign(loop, step))
        )
    results = list(renamed)
    return Listing(repeats, define(walk(results)), [write(root, notation) for root in results])


def code_notation(prefix: str, **functions: str) -> Notation:
    """Return the notation of a programming language whose functions start with `prefix`."""
    return Notation(
        number=repr,
        name=str,
        power="{}**{}".format,
        times="{} * {}",
        sqrt=prefix + "sqrt({})",
        cbrt=prefix + "cbrt({})",
        functions=functions,
        horner=True,
    )


def _with_distinct_names(
    roots: Sequence[Expr], naming: Naming, taken: Iterable[str], calls: Mapping[str, str]
) -> list[Expr]:
    """Merge equal nodes, and name each long one that would else be written more than once."""
    nodes = walk(roots, calls)
    uses = Counter(arg for node in nodes for arg in node.args)
    used = {*taken, *(naming.spell(node.name) for node in nodes if node.op == "symbol")}
    used |= set(map(naming.spell, ALIGNED_INPUTS))
    distinct: dict[tuple[object, ...], Expr] = {}
    lengths: dict[Expr, int] = {}
    numbers = count(1)

    def rename(node: Expr, args: Sequence[Expr]) -> Expr:
        if node.name in calls:
            return symbol(calls[node.name])
        key = (node.op, node.name, node.value, *args)
        if key not in distinct:
            name = node.name and (
                naming.fresh(node.name, used) if args else naming.spell(node.name)
            )
            new = node.copy(args, name)
            lengths[new] = 1 if name else 1 + sum(lengths.get(arg, 1) for arg in args)
            if uses[node] > 1 and lengths[new] > _LONG:
                new = named(naming.fresh(f"t{next(numbers)}", used), new)
            distinct[key] = new
        return distinct[key]

    return rewrite(roots, rename, stop=calls)


def wrap(text: str, first: str, rest: str) -> str:
    """Break a statement before plus and minus signs. `first` and `rest` start its lines."""
    glued = text.replace(" ", "\0").replace("\0+\0", " +\0").replace("\0-\0", " -\0")
    wrapper = textwrap.TextWrapper(
        WIDTH, first, rest, break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill(glued).replace("\0", " ")
