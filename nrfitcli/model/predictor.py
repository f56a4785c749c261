"""What every model can do, whether nrfit fitted it or it comes from the literature."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from nrfitcli._types import Array
from nrfitcli.model.coverage import Coverage
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.quantity import Quantity


class Predictor(Protocol):
    """A model of nonprecessing binaries. Its input has already been validated."""

    @property
    def name(self) -> str:
        """The built-in name, or the file that the model came from."""

    @property
    def synthetic(self) -> bool:
        """Whether any of its calibration data was synthetic."""

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        """What it predicts."""

    @property
    def coverage(self) -> Coverage:
        """The range of its calibration runs."""

    def narrowed(self, names: Sequence[str]) -> Predictor:
        """Return the model of only the quantities `names`, as flags spell them; all, if none."""

    def values(self, binaries: Binaries) -> dict[str, Array]:
        """Return each quantity, by name, for one-dimensional `binaries` in either body order."""

    def half_widths(self, binaries: Binaries, level: float, confidence: bool) -> dict[str, Array]:
        """Return the half width of each prediction interval, or confidence interval."""


def about(predictor: Predictor) -> dict[str, str | bool]:
    """Return the keys that say which model was used."""
    return {"model": predictor.name, "synthetic": predictor.synthetic}
