"""Type aliases that every layer shares."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
ComplexArray: TypeAlias = np.ndarray[Any, np.dtype[np.complex128]]
Mask: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[np.intp]]

Progress: TypeAlias = Callable[[str, int, int | None], None]
"""Called during long work with a label, the amount done, and the total if it is known."""


def no_progress(label: str, done: int, total: int | None) -> None:
    """Ignore progress: the default of every function that reports it."""
