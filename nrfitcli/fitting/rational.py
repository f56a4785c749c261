"""Fitting a `Ratio`: its analytic Jacobian, and starting values from the linearised problem."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from nrfitcli._types import Array, Mask
from nrfitcli.algebra.evaluation import Inputs, differentiate
from nrfitcli.fitting.ansatz import Ratio
from nrfitcli.fitting.least_squares import Problem, approach, describe, solve
from nrfitcli.fitting.ranking import Candidate
from nrfitcli.fitting.triangle import triangle

_ABOVE, _BELOW, _LINEAR = range(3)
_MANY_ROWS = 300


@dataclass(frozen=True, eq=False)
class Design:
    """A `Ratio` on fixed rows. Its three parts are ``offsets + theta @ columns``."""

    names: tuple[str, ...]
    offsets: Array
    """Shape (3, N): numerator, denominator, linear part."""
    columns: Array
    """Shape (3, k, N)."""

    @classmethod
    def of(cls, ratio: Ratio, names: Sequence[str], inputs: Inputs) -> Design:
        """Tabulate `ratio` at `inputs`, which give every symbol but the coefficients `names`."""
        at_zero = {**inputs, **dict.fromkeys(names, 0.0)}
        parts = [differentiate(part, at_zero, names) for part in ratio]
        return cls(
            tuple(names),
            np.array([offset for offset, _ in parts]),
            np.array([gradient.T for _, gradient in parts]),
        )

    @property
    def in_denominator(self) -> Mask:
        """Which coefficients make the problem nonlinear."""
        return np.asarray(self.columns[_BELOW].any(axis=1))

    def keeping(self, names: Sequence[str]) -> Design:
        """Return the design in which every coefficient but `names` is zero."""
        rows = [self.names.index(name) for name in names]
        return Design(tuple(names), self.offsets, self.columns[:, rows])

    def at(self, rows: Mask) -> Design:
        """Return the design on some of its rows."""
        return Design(self.names, self.offsets.compress(rows, 1), self.columns.compress(rows, 2))

    def fixed_at(self, theta: Array) -> Design:
        """Return the design without coefficients that has the values of this one at `theta`."""
        return Design((), self.offsets + theta @ self.columns, self.columns[:, :0])

    def with_linear(self, names: Sequence[str], blocks: Sequence[Array]) -> Design:
        """Return the design with more linear terms: one row of `blocks` for each name."""
        k = len(self.names)
        columns = np.zeros((3, k + len(names), self.offsets.shape[1]))
        columns[:, :k] = self.columns
        if names:
            np.concatenate(blocks, out=columns[_LINEAR, k:])
        return Design((*self.names, *names), self.offsets, columns)

    def predict(self, theta: Array) -> Array:
        """Return the formula at each row."""
        parts = self._parts(theta)  # indexed, since unpacking an array is slow
        result: Array = parts[_LINEAR] + parts[_ABOVE] / parts[_BELOW]
        return result

    def jacobian(self, theta: Array) -> Array:
        """Return the derivatives by the coefficients, with shape (N, k)."""
        parts, columns, (above, below, _) = self._parts(theta), self.columns, self._spans
        inverse = 1 / parts[_BELOW]
        result: Array = columns[_LINEAR].copy()
        result[above] += columns[_ABOVE, above] * inverse
        result[below] -= columns[_BELOW, below] * (parts[_ABOVE] * inverse * inverse)
        return result.T

    def _parts(self, theta: Array) -> Array:
        if self.offsets.shape[1] <= _MANY_ROWS:
            return np.asarray(self.offsets + theta @ self.columns)
        parts = self.offsets.copy()
        for part, span in enumerate(self._spans):
            parts[part] += theta[span] @ self.columns[part, span]
        return parts

    @cached_property
    def _spans(self) -> list[slice]:
        """The coefficients that each part has. Most are in only one, which spares much work."""
        used = [np.flatnonzero(part).tolist() for part in np.asarray(self.columns.any(axis=2))]
        return [slice(rows[0], rows[-1] + 1) if rows else slice(0) for rows in used]


def fit_design(
    form: object, design: Design, y: Array, weights: Array, starts: Iterable[Array] = ()
) -> Candidate:
    """Fit `design` from the linearised problem and from `starts`; keep the best optimum."""
    problem = Problem(design.names, design.predict, design.jacobian, y, weights)
    if design.in_denominator.any() or len(y) <= len(design.names) + 1:
        return solve(form, problem, chain(_linearised(design, y, weights), starts))
    origin = np.zeros(len(design.names))
    theta = linear_fit(design.jacobian(origin), y - design.predict(origin), weights)
    return describe(form, problem, theta)


def polish(form: object, design: Design, y: Array, weights: Array, start: Array) -> Candidate:
    """Fit `design` from one start, which is known to be near the best optimum."""
    return solve(form, Problem(design.names, design.predict, design.jacobian, y, weights), [start])


def rough_fit(design: Design, y: Array, weights: Array, start: Array) -> Array:
    """Return coefficients near the optimum of `design`, even if the rows leave some open."""
    starts = [*_linearised(design, y, weights), start]
    if not design.in_denominator.any():
        return starts[0]
    return approach(Problem(design.names, design.predict, design.jacobian, y, weights), starts)


def linear_fit(matrix: Array, y: Array, weights: Array) -> Array:
    """Solve a weighted linear problem, with columns scaled so that their units do not matter."""
    root = np.sqrt(weights)
    weighted, target = matrix * root[:, None], y * root
    scale = np.sqrt(np.einsum("nk,nk->k", weighted, weighted))
    if not np.isfinite(scale.sum() + target.sum()):
        return np.full(len(scale), np.nan)
    scale[scale == 0] = 1.0
    cutoff = np.finfo(float).eps * max(matrix.shape)
    if len(y) > _MANY_ROWS:
        reduced = triangle(np.vstack([weighted.T, target]))
        weighted, target = reduced[:, :-1], reduced[:, -1]
    solution: Array = np.linalg.lstsq(weighted / scale, target, rcond=cutoff)[0] / scale
    return solution


def _linearised(design: Design, y: Array, weights: Array) -> Iterator[Array]:
    """Yield the solution of the problem multiplied through by its denominator.

    That product is linear in the coefficients, but for a cross term between the
    denominator and the linear part. The linear part is small, so the term is left out.
    """
    numerator, denominator, linear = design.offsets
    above, below, added = design.columns
    rest = y - linear
    matrix = above - below * rest + added * denominator
    yield linear_fit(matrix.T, rest * denominator - numerator, weights)
