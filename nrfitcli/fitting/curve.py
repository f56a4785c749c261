"""Fitting P(m) and R(m,k) to one-dimensional data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.expression import symbol
from nrfitcli.fitting.ansatz import MAX_ORDER, Ansatz, Ratio
from nrfitcli.fitting.poles import has_root
from nrfitcli.fitting.ranking import POLE, Candidate
from nrfitcli.fitting.rational import Design, fit_design, linear_fit

_WIDEST = Ansatz(MAX_ORDER, MAX_ORDER)


@dataclass(frozen=True, eq=False)
class Curve:
    """Data for y = offset + scale · ansatz(x), where the ansatz starts with `known`."""

    x: Array
    y: Array
    weights: Array
    domain: tuple[float, float]
    """Where the fit will be used, and so must have no pole."""
    prefix: str = "c"
    known: tuple[float, ...] = ()
    offset: float = 0.0
    scale: float = 1.0

    def fit(self, ansatz: Ansatz) -> Candidate:
        """Fit from a Padé approximant and from the linearised problem; keep the better."""
        names = ansatz.names(self.prefix, len(self.known))
        # Every ansatz is the widest one with some coefficients at zero.
        shift = _WIDEST.m - ansatz.m
        in_widest = [i + shift * (i > ansatz.m) for i in ansatz.indices(len(self.known))]
        design = self._widest.keeping([f"{self.prefix}{i}" for i in in_widest])
        design = replace(design, names=tuple(names))
        y = self.y - self.offset
        candidate = fit_design(ansatz, design, y, self.weights, self._pade(ansatz))
        if candidate.covariance is not None and self._has_pole(ansatz, candidate.coefficients):
            # A pole that closes in on one run stalls the descent, and is the cause to report.
            return replace(candidate, status=POLE)
        return candidate

    def reductions(self, candidate: Candidate, max_relative_error: float) -> Iterator[Candidate]:
        """Drop the worst of a fit's ill-constrained coefficients, refit, and repeat.

        This is the paper's appendix B. A highest power stays, since without it the ansatz is
        just one of a lower order.
        """
        while candidate.covariance is not None:
            ansatz, errors = candidate.form, np.sqrt(candidate.covariance.diagonal())
            significance = {
                name: abs(value) / error
                for (name, value), error in zip(candidate.coefficients.items(), errors, strict=True)
                if int(name[1:]) in ansatz.droppable and error > max_relative_error * abs(value)
            }
            if not significance:
                return
            candidate = self.fit(ansatz.without(min(significance, key=significance.__getitem__)))
            yield candidate

    @cached_property
    def _widest(self) -> Design:
        numerator, denominator, _ = _WIDEST.ratio(symbol("x"), self.prefix, self.known)
        names = _WIDEST.names(self.prefix, len(self.known))
        return Design.of(Ratio(self.scale * numerator, denominator), names, {"x": self.x})

    def _has_pole(self, ansatz: Ansatz, coefficients: Mapping[str, float]) -> bool:
        below = [coefficients.get(f"{self.prefix}{i}", 0.0) for i in ansatz.denominator_indices]
        return has_root([1.0, *below], *self.domain)

    def _pade(self, ansatz: Ansatz) -> Iterator[Array]:
        """Yield the paper's start: the Padé approximant of the best polynomial P(m + k)."""
        m, k = ansatz.m, ansatz.k
        series = self._series(m + k)
        lag = np.subtract.outer(np.arange(m + 1, m + k + 1), np.arange(1, k + 1))
        toeplitz = np.where(lag >= 0, series[lag], 0.0)
        below = linear_fit(toeplitz, -series[m + 1 :], np.ones(k))
        above = np.convolve(series, [1.0, *below])[: m + 1]
        yield np.concatenate([above, [1.0], below])[ansatz.indices(len(self.known))]

    def _series(self, order: int) -> Array:
        powers = np.vander(self.x, order + 1, increasing=True)
        known: Sequence[float] = self.known
        rest = (self.y - self.offset) / self.scale - powers[:, : len(known)] @ np.array(known)
        return np.concatenate([known, linear_fit(powers[:, len(known) :], rest, self.weights)])
