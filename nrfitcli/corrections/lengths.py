"""Corrections of every length, to one form of the hierarchy's formula."""

from __future__ import annotations

from itertools import compress, islice

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import evaluate
from nrfitcli.corrections.noise import NoiseModel
from nrfitcli.fitting.least_squares import score
from nrfitcli.fitting.ranking import Candidate
from nrfitcli.fitting.shrinkage import LogVariance, eliminate, regress
from nrfitcli.formula.refinement import POWERS, correction_label, term_values
from nrfitcli.hierarchy.task import Rows
from nrfitcli.model import conditions
from nrfitcli.model.correction_record import DEGREES_OF_FREEDOM
from nrfitcli.model.quantity_fit import QuantityFit
from nrfitcli.model.step import Step

_ROUNDING = 1e-12
_LEFT_OUT_MODES = 40
_MODE_DIGITS = 6


def _prior_widths() -> LogVariance:
    """Let a coefficient's variance go as (1 + n)^a e^(−bn) in each of its three orders n."""
    orders = np.array(list(POWERS.values()), dtype=float)
    features = np.column_stack([np.ones(len(orders)), orders, np.log1p(orders)])
    guess = np.array([2.0, -1.5, -1.5, -1.5, 0.0, 0.0, 0.0])
    return LogVariance(features, guess, np.full(len(guess), 2.5))


class Path:
    """All the terms fitted at once under a prior, and then dropped one by one."""

    def __init__(
        self, base: QuantityFit, rows: Rows, design: Array, noise: NoiseModel, *, exact_limit: bool
    ) -> None:
        self._base, self._rows, self._design, self._exact_limit = base, rows, design, exact_limit
        bare = base.with_step("refine", Step(correction_label(0, exact_limit), "", {}))
        self._bare = evaluate(bare.fitted, {**rows.inputs, **base.coefficients})
        misfit = rows.y - self._bare
        self.unit = float(max(np.median(abs(misfit)), _ROUNDING * abs(rows.y).max())) or 1.0
        self.posterior = regress(
            design, misfit / self.unit, _prior_widths(), noise.log_variance, DEGREES_OF_FREEDOM
        )
        self._mean, self._root = self.unit * self.posterior.mean, self.unit * self.posterior.root
        self._lengths = [(r.kept, r.mean) for r in eliminate(self._mean, self._root)][::-1]

    @property
    def weights(self) -> Array:
        """The weight that the fit gave each run."""
        return self.posterior.weights / self.unit**2

    def fitted(self, n_terms: int) -> Array:
        """Return the corrected y of each run."""
        return self._bare + self._design @ self._lengths[n_terms][1]

    def candidates(self, weights: Array) -> list[Candidate]:
        """Score each length with `weights`."""
        return [
            score(correction_label(n, self._exact_limit), n, self._rows.y, self.fitted(n), weights)
            for n in range(len(self._lengths))
        ]

    def model(self, n_terms: int) -> QuantityFit:
        """Return the base with a bare refine step: enough to evaluate."""
        kept, mean = self._lengths[n_terms]
        coefficients = dict(compress(zip(POWERS, mean.tolist(), strict=True), kept))
        label = correction_label(n_terms, self._exact_limit)
        return self._base.with_step("refine", Step(label, "", coefficients))

    def uncertainty(self, n_terms: int) -> tuple[Array, Array]:
        """Return the covariance of the kept terms, and the modes of the error of the rest.

        Together they are the mean square distance of the full posterior from the short formula.
        """
        short = next(islice(eliminate(self._mean, self._root), len(POWERS) - n_terms, None))
        left_out = np.column_stack([self._root - short.root, self._mean - short.mean])
        root = short.root[short.kept]
        return root @ root.T, self._leading_modes(left_out, short.root)

    def _leading_modes(self, left_out: Array, kept: Array) -> Array:
        """Keep the modes that make up most of the error, relative to its size at each point."""
        grid = term_values(self._base.quantity, conditions.domain()[::23])
        terms = np.vstack([grid, self._design[:: 1 + len(self._design) // len(grid)]])
        errors = terms @ left_out
        size = np.hypot(np.linalg.norm(errors, axis=1), np.linalg.norm(terms @ kept, axis=1))
        relative = errors / size[:, None]
        _, directions = np.linalg.eigh(relative.T @ relative)
        modes = (left_out @ directions[:, : -_LEFT_OUT_MODES - 1 : -1]).T
        return np.array([[float(f"{x:.{_MODE_DIGITS}g}") for x in mode] for mode in modes])
