"""How numbers and names read, in every table. It needs no rich, so ``evaluate`` can use it."""

from __future__ import annotations

import math

from nrfitcli._text import printable

WIDTH = 80
MISSING = "-"
SYNTHETIC_BANNER = "SYNTHETIC DATA: this is a demonstration, not a physical result."


def number(value: float | None, spec: str = ".2e") -> str:
    """Format a number, or show that it is undefined."""
    return MISSING if value is None or math.isnan(value) else format(value, spec)


def percent(share: float | None) -> str:
    """Format a share as a percentage, or show that it is undefined."""
    if share is None or math.isnan(share):
        return MISSING
    return ">999%" if share > 9.99 else f"{share:.2%}" if share < 0.01 else f"{share:.1%}"


def model_label(name: str, synthetic: bool) -> str:
    """Name a model, and say so if it rests on synthetic runs."""
    return printable(name) + " (fitted to synthetic data)" * synthetic


def code_label(code: str) -> str:
    """Name an NR code, which a table of runs may have left blank."""
    return code or "(none)"


def quantity_title(name: str) -> str:
    """Return the key of a quantity as a heading."""
    return name.replace("_", " ").capitalize()
