"""The table of a paper, as LaTeX or AASTeX, rewritten as delimited text."""

from __future__ import annotations

import re

from nrfitcli.errors import InputError
from nrfitcli.files.cells import is_number

_ARGUMENT = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_BEGIN = re.compile(
    rf"^[^%\n]*?\\begin\{{(tabular[*x]?|longtable\*?|deluxetable\*?)\}}(\[\w*\]|{_ARGUMENT})*",
    re.MULTILINE,
)
_DECORATION = re.compile(
    r"\\(c(mid)?(line|rule)(\(\w+\))?|[hv]?phantom|[hv]space\*?|noalign|label|(table)?caption"
    r"|tablenote(mark|text)|table(width|typesize|num|columns|comments|refs)|cutinhead|sidehead)"
    rf"({_ARGUMENT})+"
    r"|\\((top|mid|bottom|col)rule|hline|tableline|ph[nsdm]|nodata|[lc]?dots|end\w*(head|foot))(?![a-z])"
)
_ROW_END = re.compile(r"\\\\(?:\[[^]]*\])?|\\(?:tabularnewline|startdata|tablehead)\b")
_MARKUP = re.compile(
    r"\\(colhead|text\w*|math\w+|rm|tt|bf|it)\b\s*|\\multicolumn\{1\}\{[^}]*\}|\\[,;!]"
)
_POWER_OF_TEN = re.compile(r"\s*\\(?:times|cdot)\s*10\^")


def is_latex(head: str) -> bool:
    """Tell whether a text holds a LaTeX table."""
    return "\\begin{" in head and _BEGIN.search(head) is not None


def latex_as_delimited(text: str, name: str) -> str:
    """Return the table with tabs between its cells, and each row on the line where it starts.

    The rows of the header, and any that span the table, come behind ``#``.
    """
    text = re.sub(r"(?<!\\)%.*", "", text)
    begin, *others = _BEGIN.finditer(text)
    if others:
        raise InputError(f"{name} holds {len(others) + 1} LaTeX tables. Keep one in a file.")
    body, *closed = re.split(rf"\\enddata|\\end\{{{re.escape(begin[1])}", text[begin.end() :])
    if not closed:
        raise InputError(f"{name} is cut short: its {begin[1]} never ends.")
    body = _DECORATION.sub(lambda found: "\n" * found[0].count("\n"), body)
    lines: list[str] = []
    line, in_header = text.count("\n", 0, begin.end()), True
    for row in _ROW_END.split(body):
        if cells := [_plain(cell) for cell in re.split(r"(?<!\\)&", row)] * bool(row.strip()):
            in_header &= sum(map(is_number, cells)) < 2
            start = line + row.count("\n", 0, len(row) - len(row.lstrip()))
            lines += [""] * (start - len(lines))
            lines.append("# " * (in_header or len(cells) == 1) + "\t".join(cells))
        line += row.count("\n")
    return "\n".join(lines) + "\n"


def _plain(cell: str) -> str:
    cell = re.sub(r"[${}^]", "", _POWER_OF_TEN.sub("e", _MARKUP.sub("", cell)))
    cell = " ".join(re.sub(r"\\([_&%#])", r"\1", cell).replace("~", " ").split())
    return re.sub(r"^-+ ?(?=[\d.])", "-", cell)
