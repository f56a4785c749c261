"""The catalogs that have a name, and the files that ship with nrfit."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path


@dataclass(frozen=True)
class Listed:
    """An entry of ``catalogs/sources.toml``."""

    citation: str
    description: str = ""
    """Empty for a format that has no name to load it by."""
    file: str = ""
    url: str = ""
    sha256: str = ""
    version: str = ""


def shipped_file(name: str) -> Path:
    """Return a file of ``catalogs/``, which is inside the package once that is installed."""
    package = Path(__file__).parents[1]
    installed = package / "catalogs"
    return (installed if installed.is_dir() else package.with_name("catalogs")) / name


@cache
def listed_sources() -> dict[str, Listed]:
    """Return every source that nrfit knows of, by name."""
    entries = tomllib.loads(shipped_file("sources.toml").read_text(encoding="utf-8"))
    return {name: Listed(**entry) for name, entry in entries.items()}


def named_catalogs() -> dict[str, Listed]:
    """Return the sources that can be loaded by name."""
    return {name: entry for name, entry in listed_sources().items() if entry.description}
