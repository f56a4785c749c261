"""Typed access to parsed JSON or TOML, with errors that say where the fault is."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from nrfitcli._types import Array
from nrfitcli.errors import InputError

T = TypeVar("T")

_KINDS = {str: "text", bool: "true or false", int: "a whole number", list: "a list"}
_LARGEST = 1e300


class Fields:
    """One object of a document. `where` is the dotted path to it."""

    def __init__(self, content: object, where: str = "") -> None:
        if not isinstance(content, dict):
            raise InputError(f"{where or 'the top level'} should be a set of keys and values")
        self.raw: Mapping[str, Any] = content
        self._where = where

    def __iter__(self) -> Iterator[str]:
        return iter(self.raw)

    def has(self, key: str) -> bool:
        """Tell whether `key` is there and not null."""
        return self.raw.get(key) is not None

    def fault(self, key: str, expected: str) -> InputError:
        """Return the error for a value that is not what it should be."""
        if key not in self.raw:
            return InputError(f"{self._path(key)} is missing")
        return InputError(f"{self._path(key)} should be {expected}, not {self.raw[key]!r:.40}")

    def get(self, key: str, kind: type[T]) -> T:
        """Return text, a flag, a whole number or a list."""
        value = self.raw.get(key)
        if type(value) is not kind:
            raise self.fault(key, _KINDS[kind])
        return value

    def integer(self, key: str, low: int = 0, high: int = 10**9) -> int:
        """Return a whole number in a range."""
        if not low <= self.get(key, int) <= high:
            raise self.fault(key, f"from {low} to {high}")
        return self.get(key, int)

    def number(self, key: str) -> float:
        """Return a finite number."""
        value = self.raw.get(key)
        if isinstance(value, bool) or not (
            isinstance(value, int | float) and abs(value) < _LARGEST
        ):
            raise self.fault(key, "a number")
        return float(value)

    def optional_number(self, key: str) -> float | None:
        """Return a finite number, or None if it is missing or null."""
        return self.number(key) if self.has(key) else None

    def choice(self, key: str, choices: Collection[str]) -> str:
        """Return one of `choices`."""
        if self.get(key, str) not in choices:
            raise self.fault(key, "one of " + ", ".join(choices))
        return self.get(key, str)

    def texts(self, key: str) -> list[str]:
        """Return a list of texts."""
        values = self.get(key, list)
        if not all(type(value) is str for value in values):
            raise self.fault(key, "a list of texts")
        return values

    def array(self, key: str, *shape: int, gaps: bool = False) -> Array:
        """Return finite numbers in nested lists of `shape`. With `gaps`, null reads as NaN."""
        values = self.get(key, list)
        expected = " × ".join(map(str, shape)) + " numbers"
        try:
            array = np.array(values, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise self.fault(key, expected) from None
        if array.size == 0 and 0 in shape:
            return array.reshape(shape)
        if array.shape != shape or not (np.isfinite(array) | (gaps & np.isnan(array))).all():
            raise self.fault(key, expected)
        return array

    def numbers(self, key: str) -> dict[str, float]:
        """Return an object whose values are all numbers."""
        child = self.child(key)
        return {name: child.number(name) for name in child}

    def child(self, key: str) -> Fields:
        """Return the object under `key`."""
        if key not in self.raw:
            raise self.fault(key, "an object")
        return Fields(self.raw[key], self._path(key))

    def children(self, key: str) -> list[Fields]:
        """Return the list of objects under `key`."""
        items = self.get(key, list)
        return [Fields(item, f"{self._path(key)}[{i}]") for i, item in enumerate(items)]

    def refuse_others(self, known: Collection[str]) -> None:
        """Refuse keys that are not `known`, so that a misspelt one is not ignored."""
        for key in self.raw:
            if key not in known:
                raise InputError(f"{self._path(key)} is not one of the keys {', '.join(known)}")

    def _path(self, key: str) -> str:
        return f"{self._where}.{key}" if self._where else key
