"""The accuracy of the paper's augmentation, on real precessing runs that no fit has seen."""

import numpy as np
import pytest

import nrfitcli
from nrfitcli.catalog.table import runs_of
from nrfitcli.physics.runs import subsets


@pytest.fixture(scope="module")
def runs(sxs_file):
    runs = runs_of(nrfitcli.load_catalog(sxs_file, precessing=True))
    return runs[subsets(runs.binaries)["precessing"]]


def scores(errors):
    """Return the mean error, then the median, 95th percentile, RMS and worst of its size."""
    size = abs(errors)
    return [errors.mean(), *np.percentile(size, [50, 95]), np.sqrt(np.mean(size**2)), size.max()]


@pytest.mark.filterwarnings("ignore::nrfitcli.NrfitWarning")
@pytest.mark.parametrize("name", ["uib2016", "nrfit2026"])
def test_augmentation_has_the_documented_accuracy_on_sxs(runs, name):
    model = nrfitcli.load_model(name)
    aligned = runs.binaries.aligned().inputs.values()
    in_plane = runs.binaries.in_plane
    plain = model.predict(*aligned)
    augmented = model.predict(*aligned, in_plane1=in_plane[:2], in_plane2=in_plane[2:])
    assert len(runs.ids) == 2902
    assert scores(abs(plain.final_spin) - runs.values["final_spin"]) == pytest.approx(
        [-0.096, 0.056, 0.37, 0.15, 0.60], rel=0.03
    )
    assert scores(augmented.final_spin - runs.values["final_spin"]) == pytest.approx(
        [0.0065, 0.0052, 0.021, 0.0098, 0.047], rel=0.03
    )
    assert scores(augmented.radiated_energy - runs.values["radiated_energy"]) == pytest.approx(
        [-0.0019, 0.0015, 0.0050, 0.0025, 0.014], rel=0.04
    )


@pytest.mark.filterwarnings("ignore::nrfitcli.NrfitWarning")
def test_the_augmented_spin_is_capped_at_1():
    tilt = np.linspace(0, np.pi / 2, 200)
    result = nrfitcli.load_model().predict(60, np.cos(tilt), 1, in_plane1=(np.sin(tilt), 0))
    assert result.final_spin.max() == 1
    assert np.sum(result.final_spin == 1) > 1
