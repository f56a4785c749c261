"""What a report is made of. All text is plain, and `page` escapes it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from nrfitcli.algebra.expression import Expr
from nrfitcli.present.console import Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Caution(NamedTuple):
    """A paragraph that the reader must not miss."""

    text: str


class Headline(NamedTuple):
    """A result in a few words, and what stands behind it."""

    title: str
    text: str
    verdict: str = ""
    """``sound`` or ``doubtful``, if it is one."""


class Table(NamedTuple):
    """A table, with a title above and a note below."""

    title: str
    cells: Tabular
    note: str = ""
    folded: bool = False
    """Whether only the title shows until the reader opens it."""


class Equation(NamedTuple):
    """One line of mathematics."""

    left: Expr | str
    """A formula, or a name in words."""
    right: Expr
    relation: str = "="


class Plot(NamedTuple):
    """A figure that has yet to be drawn."""

    name: str
    """Its file name, without the suffix."""
    caption: str
    draw: Callable[[Figure], None]


class Section(NamedTuple):
    """A heading and what stands under it. A string is a paragraph."""

    key: str
    title: str
    blocks: Sequence[Block]
    folded: bool = False
    """Whether only the heading shows until the reader opens it."""
    remark: str = ""
    """A few words beside the heading of a folded section."""
    unused: bool = False
    """Whether it is a step that the final model does not use."""

    def plots(self) -> Iterator[Plot]:
        """Yield the figures of this section and of those inside it."""
        for block in self.blocks:
            if isinstance(block, Section):
                yield from block.plots()
            elif isinstance(block, Plot):
                yield block


Block: TypeAlias = str | Caution | Headline | Table | Equation | Plot | Section
