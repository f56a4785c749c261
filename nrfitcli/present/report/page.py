"""The report as one HTML page, which needs no other file, no network and no script."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources
from itertools import groupby

from nrfitcli._text import printable
from nrfitcli.present.report.blocks import Block, Caution, Equation, Headline, Plot, Section, Table
from nrfitcli.present.report.typeset import markup

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
{banner}
<main>
<h1>{title}</h1>
{body}
</main>
</body>
</html>
"""
_FRAGMENT = """<div class="nrfit"><style>.nrfit {{
{style}
& {{ padding: .2rem .8rem .6rem; font-size: 14px; }}
.unstyled {{ display: none; }}
table {{ table-layout: auto; }}
summary h4 {{ display: inline; }}
:is(th, td).l {{ text-align: left; }}
.equations p {{ margin: 0; }}
}}</style>
<p class="unstyled">This view lacks its style, so fractions and roots do not show. Trust the
notebook, or print <code>model.formula()</code>.</p>
{body}
</div>
"""


def write_page(report: Section, images: Mapping[str, bytes], banner: str | None) -> str:
    """Return the page. `images` has the SVG of each plot, in the order of their numbers."""
    return _PAGE.format(
        title=_text(report.title),
        style=_style(),
        banner=f'<p class="banner">{_text(banner)}</p>' if banner else "",
        body="\n".join(_blocks(report.blocks, images, level=2)),
    )


def write_fragment(blocks: Sequence[Block]) -> str:
    """Return blocks without figures for another's page, with a style that holds only for them."""
    style = re.sub(r"^(:root|body) ", "& ", _style(), flags=re.MULTILINE)
    return _FRAGMENT.format(style=style, body="\n".join(_blocks(blocks, {}, level=3)))


def _style() -> str:
    return resources.files(__package__).joinpath("style.css").read_text("utf-8")


def _blocks(blocks: Sequence[Block], images: Mapping[str, bytes], level: int) -> Iterator[str]:
    """Yield each block. Neighbouring tables and figures share a grid, and equations a box."""
    for wrapper, neighbours in groupby(blocks, key=_wrapper):
        inner = "\n".join(_block(block, images, level) for block in neighbours)
        yield f'<div class="{wrapper}">\n{inner}\n</div>' if wrapper else inner


def _wrapper(block: Block) -> str:
    if isinstance(block, Plot) or (isinstance(block, Table) and not block.folded):
        return "grid"
    return "equations" if isinstance(block, Equation) else ""


def _block(block: Block, images: Mapping[str, bytes], level: int) -> str:
    match block:
        case Section():
            return _section(block, "\n".join(_blocks(block.blocks, images, level + 1)), level)
        case Headline():
            title = f"<b>{_text(block.title)}.</b>"
            return f'<p class="headline {block.verdict}">{title} {_text(block.text)}</p>'
        case Caution():
            return f'<p class="caution">{_text(block.text)}</p>'
        case Equation():
            return f"<p>{markup(block)}</p>"
        case Table():
            return _table(block)
        case Plot():
            return _figure(block, images)
    return f"<p>{_text(block)}</p>"


def _section(section: Section, inner: str, level: int) -> str:
    key, heading = _text(section.key), f"<h{level}>{_text(section.title)}</h{level}>"
    if not section.folded:
        return f'<section id="{key}">\n{heading}\n{inner}\n</section>'
    mark = " <mark>not used in the final model</mark>" * section.unused
    summary = f"<summary>{heading} <span>{_text(section.remark)}</span>{mark}</summary>"
    return f'<details class="section" id="{key}">\n{summary}\n{inner}\n</details>'


def _figure(plot: Plot, images: Mapping[str, bytes]) -> str:
    # Indentation, and digits beyond a hundredth of a point, are much of an SVG.
    svg = re.sub(rb"(\d\d\.\d\d)\d+|(\n) +", rb"\1\2", images[plot.name])
    data = base64.b64encode(svg).decode()
    number, name = list(images).index(plot.name) + 1, _text(plot.name)
    return (
        f'<figure id="figure-{name}"><img alt="{name}" src="data:image/svg+xml;base64,{data}">\n'
        f"<figcaption><b>Figure {number}.</b> {_text(plot.caption)}</figcaption></figure>"
    )


def _table(table: Table) -> str:
    columns, rows, align = table.cells
    sides = (align or "l").ljust(len(columns), "r")

    def line(cells: Sequence[str], tag: str) -> str:
        chosen = ' class="chosen"' * (cells[0] == "*")
        pairs = zip(cells, sides, strict=True)
        inner = "".join(f'<{tag} class="{side}">{_cell(cell)}</{tag}>' for cell, side in pairs)
        return f"<tr{chosen}>{inner}</tr>"

    body = "\n".join(line(row, "td") for row in rows)
    cells = f"<table><thead>{line(columns, 'th')}</thead><tbody>\n{body}\n</tbody></table>"
    note = "<br>".join(map(_text, table.note.split("\n")))
    content = f'<div class="scroll">{cells}</div>' + f'<p class="note">{note}</p>' * bool(note)
    if table.folded:
        return f"<details><summary>{_text(table.title)}</summary>{content}</details>"
    return f'<div class="table"><p class="title">{_text(table.title)}</p>{content}</div>'


def _cell(text: str) -> str:
    """Escape `text`, keep its lines and its indent, and let a sum of words break at its signs."""
    lines = "<br>".join(map(_text, text.split("\n")))
    return re.sub(r"\+(?=[a-z])", "+<wbr>", re.sub("^  ", "&emsp;", lines))


def _text(text: str) -> str:
    """Escape `text`, and set off the commands that it quotes."""
    return re.sub(
        r"&#x27;(nrfit [a-z0-9 -]+)&#x27;", r"<code>\1</code>", html.escape(printable(text))
    )
