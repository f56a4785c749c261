"""Wording that messages and tables share."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file stays text."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in ``1 run`` and ``2 runs``."""
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[str]) -> str:
    """Join one or more items as in a sentence."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last
