"""The denominators of a fit as polynomials in η and spin, and where they vanish."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import differentiate
from nrfitcli.fitting.poles import find_root
from nrfitcli.model.surface import Surface
from nrfitcli.physics.binary import EQUAL_MASS_ETA


class Denominator:
    """The product of a surface's two denominators, as a function of its `free` coefficients."""

    def __init__(
        self, surface: Surface, order: int, fixed: Mapping[str, float], free: Sequence[str] = ()
    ) -> None:
        self._free = free
        self._in_eta = np.array(
            [[1.0], *([fixed[f"a{i}"]] for i in surface.eta_ansatz.denominator_indices)]
        )
        # _table[i, j] @ (1, *free) multiplies ηⁱ sʲ, where s runs from −1 to 1 as the
        # effective spin runs over what it can be at that η.
        series = surface.series(order, [*fixed, *free])
        origin = {**fixed, **dict.fromkeys(free, 0.0)}
        reach = [1.0, -2.0] if surface.spin_parameter == "s" else [1.0]  # |S| ≤ 1 − 2η
        k = surface.spin_ansatz.k
        self._table = np.zeros((order + 1 + k * (len(reach) - 1), k + 1, len(free) + 1))
        self._table[0, 0, 0] = 1.0
        for j, index in enumerate(surface.spin_ansatz.denominator_indices, start=1):
            factor = np.polynomial.polynomial.polypow(reach, j)
            for i, term in enumerate(series[index]):
                affine = np.append(*differentiate(term, origin, free))
                self._table[i : i + len(factor), j] += np.outer(factor, affine)

    def zero(self, values: Mapping[str, float]) -> tuple[float, float] | None:
        """Return η and the spin of a pole, if there is one. Coefficients not given are zero."""
        in_plane: Array = self._table @ [1.0, *(values.get(name, 0.0) for name in self._free)]
        domain = (0.0, EQUAL_MASS_ETA), (-1.0, 1.0)
        return find_root(self._in_eta, *domain) or find_root(in_plane, *domain)
