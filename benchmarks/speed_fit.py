"""The rows of `speed.py` that read real catalogs and fit them."""

import shutil
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from speed_timing import NRFIT, Bench, Row, fastest

import nrfitcli
from nrfitcli.catalog.table import runs_of
from nrfitcli.fitting.ansatz import Ansatz, default_candidates
from nrfitcli.fitting.curve import Curve
from nrfitcli.physics.quantity import REMNANT
from nrfitcli.physics.runs import Runs, subsets

SAME_CHI2 = 1e-6
"""A smaller relative difference is within the two optimisers' tolerances."""


def ranking(bench: Bench) -> Iterator[Row]:
    import lmfit  # noqa: F401 - before the clock starts

    curves = _curves(runs_of(nrfitcli.load_catalog(bench.catalogs())))
    jobs = {
        f"{ansatz} for {name}": (curve, ansatz)
        for name, curve in curves.items()
        for ansatz in default_candidates(len(curve.known))
    }

    def with_nrfit() -> list[Mapping[str, float]]:
        fresh = {curve: replace(curve) for curve in curves.values()}  # nothing tabulated yet
        return [fresh[curve].fit(ansatz).coefficients for curve, ansatz in jobs.values()]

    def with_lmfit() -> list[Mapping[str, float]]:
        return [_lmfit(curve, ansatz) for curve, ansatz in jobs.values()]

    ratios = {
        label: _chi2(*job, ours) / _chi2(*job, theirs)
        for (label, job), ours, theirs in zip(jobs.items(), with_nrfit(), with_lmfit(), strict=True)
    }
    worse = [f"{label} ({r:.4g} times)" for label, r in ratios.items() if not r < 1 + SAME_CHI2]
    better = sum(ratio < 1 - SAME_CHI2 for ratio in ratios.values())
    note = f"nrfit's χ² is below lmfit's for {better} candidates, and above it for "
    note += f"{', '.join(worse) or 'none'}."
    ours, peer = fastest(5, bench.call(with_nrfit), bench.call(with_lmfit))
    work = f"ranking the {len(jobs)} 1D candidates, never with a worse χ²"
    yield Row(work, ours, "lmfit", peer, 1 / 3, correct=not worse, note=note)


def refine(bench: Bench) -> Iterator[Row]:
    import sklearn.gaussian_process  # noqa: F401 - before the clock starts

    catalog = nrfitcli.load_catalog(bench.catalogs())
    sources = [word for source in bench.catalogs() for word in ("-c", source)]
    fit = bench.process(NRFIT, "fit", "--refine", *sources, "-o", "fit.json")
    ours, peer = fastest(2, fit, bench.call(_gaussian_processes, runs_of(catalog)))
    work = f"`fit --refine` on {len(runs_of(catalog)):,} runs, both quantities, whole process"
    yield Row(work, ours, "scikit-learn's Gaussian process, the fit alone", peer, 1.0)


def archive(bench: Bench) -> Iterator[Row]:
    repeat = bench.process(NRFIT, "catalog", "export", "-c", bench.catalogs()[0])

    def first() -> float:
        shutil.rmtree(bench.folder / "cache", ignore_errors=True)
        return repeat()

    cold, warm = fastest(4, first, repeat)
    yield Row("reading the SXS archive again, whole process", warm, "the first time", cold, None)


def _curves(runs: Runs) -> dict[str, Curve]:
    """Return the two 1D problems of each quantity. The spin fit starts from the paper's."""
    published = vars(nrfitcli.load_model("uib2016").predict(1, 0, 0))
    curves = {}
    for quantity in REMNANT:
        measured, anchor = runs.measurements(quantity), published[quantity.name]
        masks = subsets(measured.binaries)
        y = quantity.fitted_from(measured.values, measured.binaries)
        rows = masks["nonspinning"]
        data = measured.binaries.eta[rows], y[rows], measured.weights[rows]
        curves[f"{quantity.label} in η"] = Curve(*data, (0, 0.25), known=quantity.eta_series)
        rows = masks["equal_mass_equal_spin"]
        data = measured.binaries.s_hat[rows], y[rows], measured.weights[rows]
        join = {
            "sum": {"known": (0.0,), "offset": anchor},
            "product": {"known": (1.0,), "scale": anchor},
        }
        curves[f"{quantity.label} in spin"] = Curve(*data, (-1, 1), **join[quantity.combine])
    return curves


def _residuals(curve: Curve, ansatz: Ansatz, values: Mapping[str, float]) -> np.ndarray:
    known = len(curve.known)
    below = [1.0, *(values[f"c{i}"] for i in ansatz.denominator_indices)]
    free = [values[f"c{i}"] for i in range(known, ansatz.m + 1)]
    above = [*np.convolve(curve.known, below)[:known], *free]
    ratio = np.polyval(above[::-1], curve.x) / np.polyval(below[::-1], curve.x)
    return (curve.offset + curve.scale * ratio - curve.y) * np.sqrt(curve.weights)


def _chi2(curve: Curve, ansatz: Ansatz, values: Mapping[str, float]) -> float:
    return float(np.sum(_residuals(curve, ansatz, values) ** 2)) if values else np.inf


def _lmfit(curve: Curve, ansatz: Ansatz) -> dict[str, float]:
    """Fit with lmfit's defaults, from one start: the best polynomial of the numerator's order."""
    import lmfit

    known, root = len(curve.known), np.sqrt(curve.weights)
    powers = np.vander(curve.x, ansatz.m + 1, increasing=True)
    rest = (curve.y - curve.offset) / curve.scale - powers[:, :known] @ curve.known
    above = np.linalg.lstsq(powers[:, known:] * root[:, None], rest * root, rcond=None)[0]
    start = dict(zip(ansatz.names("c", known), [*above, *[0.0] * ansatz.k], strict=True))
    with warnings.catch_warnings(action="ignore"):
        result = lmfit.minimize(
            lambda p: _residuals(curve, ansatz, p.valuesdict()), lmfit.create_params(**start)
        )
    return result.params.valuesdict()


def _gaussian_processes(runs: Runs) -> None:
    """Fit as surfinBH does: constant × anisotropic RBF + white noise, here from a single start."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    for quantity in REMNANT:
        measured = runs.measurements(quantity)
        binaries = measured.binaries
        x = np.c_[np.log(binaries.q), binaries.s_hat, (binaries.chi1 - binaries.chi2) / 2]
        kernel = ConstantKernel() * RBF(np.ones(3)) + WhiteKernel(1e-4, (1e-10, 1e-1))
        with warnings.catch_warnings(action="ignore"):
            GaussianProcessRegressor(kernel, normalize_y=True).fit(x, measured.values)
