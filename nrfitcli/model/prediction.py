"""The public face of a model: validated input in, named arrays out."""

from __future__ import annotations

import os
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from nrfitcli._types import Array
from nrfitcli.errors import InputError, warn
from nrfitcli.model.coverage import Coverage
from nrfitcli.model.fit import Fit
from nrfitcli.model.precession import InPlaneSpins, augment
from nrfitcli.model.predictor import Predictor
from nrfitcli.model.validation import as_arrays, require_valid
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.quantity import RADIATED_ENERGY, Quantity

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Prediction(SimpleNamespace):
    """One attribute for each quantity of the model; ``vars(prediction)`` lists them.

    Each is a float, or an array in the shape of the input. With an interval, each also has
    a ``_lower`` and an ``_upper``. Masses and energies are in units of m1 + m2.
    """

    final_spin: Any
    final_mass: Any
    radiated_energy: Any


class Model:
    """A model of the remnant. `nrfitcli.load_model` and `nrfitcli.fit` make one."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    def __repr__(self) -> str:
        return f"<nrfit model {self.name}{' (synthetic)' * self.synthetic}>"

    @property
    def name(self) -> str:
        """The built-in name, or the file that the model came from."""
        return self._predictor.name

    @property
    def synthetic(self) -> bool:
        """Whether the model was fitted to synthetic data."""
        return self._predictor.synthetic

    def predict(
        self,
        q: ArrayLike,
        chi1: ArrayLike,
        chi2: ArrayLike,
        *,
        in_plane1: tuple[ArrayLike, ArrayLike] | None = None,
        in_plane2: tuple[ArrayLike, ArrayLike] | None = None,
        interval: float | None = None,
        confidence: bool = False,
    ) -> Prediction:
        """Predict the remnant of binaries given as numbers, or as arrays that broadcast.

        `q` is m1/m2, any positive value. `chi1` and `chi2` are the dimensionless spins along
        the orbital angular momentum; `in_plane1` and `in_plane2` are their (x, y) components,
        with which the final spin becomes the paper's augmented magnitude.

        `interval` is a level such as 0.9, and adds the prediction interval. `confidence`
        makes that the narrower confidence interval of the fit itself.

        Raises `InputError` for values out of range, and warns outside the calibration range.
        """
        given = {"q": q, "chi1": chi1, "chi2": chi2}
        precessing = in_plane1 is not None or in_plane2 is not None
        if precessing:
            given |= _components("in_plane1", in_plane1) | _components("in_plane2", in_plane2)
        shape, arrays = as_arrays(given)
        in_plane = InPlaneSpins(*arrays[3:]) if precessing else None
        columns = predict(self._predictor, Binaries(*arrays[:3]), in_plane, interval, confidence)
        return Prediction(
            **{key: v.reshape(shape) if shape else float(v[0]) for key, v in columns.items()}
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a fit file, atomically."""
        from nrfitcli.model.fit_file import write_fit

        if not isinstance(self._predictor, Fit):
            raise InputError(f"{self.name} is not a hierarchical fit, so it has no fit file.")
        write_fit(self._predictor, path)


def predict(
    predictor: Predictor,
    binaries: Binaries,
    in_plane: InPlaneSpins | None = None,
    interval: float | None = None,
    confidence: bool = False,
) -> dict[str, Array]:
    """Validate one-dimensional input, and return the flat columns that ``evaluate`` gives."""
    if interval is None and confidence:
        raise InputError("A confidence interval needs its level: give --interval too.")
    if interval is not None and not 0 < interval < 1:
        raise InputError(f"The interval is {interval}; give a level between 0 and 1, such as 0.9.")
    if len(binaries):
        extent = Coverage.of(binaries)
        require_valid(binaries, in_plane, extent)
        if not predictor.coverage.holds(extent):
            warn(
                f"{predictor.name} is extrapolating beyond its calibration runs "
                f"({predictor.coverage})."
            )

    values = predictor.values(binaries)
    widths = {} if interval is None else predictor.half_widths(binaries, interval, confidence)
    columns: dict[str, Array] = {}
    for quantity in predictor.quantities:
        band = _band(quantity, values[quantity.name], widths.get(quantity.name))
        if in_plane is not None:
            band = augment(quantity, band, binaries, in_plane)
        if quantity.name == RADIATED_ENERGY.name:
            columns |= _named("final_mass", [1 - energy for energy in (band[0], *band[:0:-1])])
        columns |= _named(quantity.name, band)
    return columns


def _band(quantity: Quantity, value: Array, width: Array | None) -> list[Array]:
    """Return the value, then any interval, cut off at the quantity's physical bounds."""
    if width is None:
        return [value]
    lower, upper = value - width, value + width
    if quantity.minimum is not None:
        lower = np.maximum(lower, np.minimum(value, quantity.minimum))
    if quantity.maximum is not None:
        upper = np.minimum(upper, np.maximum(value, quantity.maximum))
    return [value, lower, upper]


def _named(name: str, band: list[Array]) -> dict[str, Array]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), band, strict=False))


def _components(name: str, pair: Any) -> dict[str, Any]:
    try:
        x, y = (0.0, 0.0) if pair is None else pair
    except (TypeError, ValueError):
        raise InputError(f"{name} should be a pair (x, y) of numbers or arrays.") from None
    return {f"{name}[0]": x, f"{name}[1]": y}
