"""The files of parameter estimation, as published or as their programs write them."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrfitcli
from nrfitcli.samples.formats import open_samples

pytestmark = pytest.mark.filterwarnings("ignore::nrfitcli.NrfitWarning")


@pytest.fixture
def read(nrfit, posterior):
    """Check that a file gives the remnants of `posterior`, and return its frequency."""
    expected = nrfitcli.load_model().predict_frame(posterior)

    def check(name):
        result = pd.read_csv(io.StringIO(nrfit("evaluate", "--input", name).stdout))
        assert_allclose(result[expected.columns], expected, rtol=1e-10)
        with open_samples(name, None) as table:
            return table.f_ref

    return check


def test_the_files_of_bilby(read, posterior):
    bilby = pytest.importorskip("bilby")
    result = bilby.core.result.Result(
        label="run",
        outdir=".",
        posterior=posterior.assign(snr=1 - 2j, waveform="IMRPhenomXPHM"),
        search_parameter_keys=[],
        priors=bilby.core.prior.PriorDict(),
        meta_data={"likelihood": {"waveform_arguments": {"reference_frequency": 50.0}}},
    )
    for extension in ("json", "hdf5"):
        result.save_to_file(extension=extension)
        assert read(f"run_result.{extension}") == 50


def test_the_files_of_pesummary(read, posterior):
    write = pytest.importorskip("pesummary.io").write
    samples = list(posterior), posterior.to_numpy()
    for name in ("summary.json", "summary.h5"):
        about = {"sampler": {}, "meta_data": {"f_ref": 11.0}}
        hdf5 = name.endswith("h5")
        write(
            *samples,
            file_format="pesummary",
            outdir=".",
            filename=name,
            label="C01",
            hdf5=hdf5,
            file_kwargs=about,
        )
        assert read(name) == 11
    for form in ("json", "hdf5", "lalinference"):
        write(*samples, file_format=form, outdir=".", filename=f"{form}.out")
        assert read(f"{form}.out") is None


def test_the_q_of_lalinference_is_m2_over_m1(read, posterior):
    h5py, s = pytest.importorskip("h5py"), posterior
    chirp_mass = (s.mass_1 * s.mass_2) ** 0.6 / (s.mass_1 + s.mass_2) ** 0.2
    columns = {"chirpmass": chirp_mass, "q": s.mass_2 / s.mass_1, "phi12": s.phi_12}
    columns |= {f"{name}_spin{i}": s[f"{name}_{i}"] for name in ("a", "tilt") for i in "12"}
    with h5py.File("chain.hdf5", "w") as file:
        path = "lalinference/lalinference_mcmc/posterior_samples"
        file[path] = pd.DataFrame(columns).to_records(index=False)
        file[path].attrs["f_ref"] = 20.0
    assert read("chain.hdf5") == 20


def test_feather_and_json(read, posterior, small_batches):
    posterior.to_feather("samples.feather")
    read("samples.feather")
    for orient in ("columns", "records", "index", "split", "table", "lines"):
        settings = {"orient": "records", "lines": True} if orient == "lines" else {"orient": orient}
        posterior.to_json("samples.json", double_precision=15, **settings)
        read("samples.json")


def summary(nrfit, path, *flags):
    pytest.importorskip("h5py")
    result = nrfit("evaluate", "--input", path, "--summary", "--format", "json", *flags)
    return json.loads(result.stdout)


def test_the_real_samples_of_gw151226_from_pycbc(nrfit, data):
    """GWTC-1 (arXiv:1811.12907) has a final spin of 0.74 +0.07 −0.05."""
    path = data / "posteriors" / "pycbc_GW151226.hdf"
    found = summary(nrfit, path)
    assert found["n_rows"] == 11000
    assert 0.69 < found["final_spin_median"] < 0.81
    with open_samples(str(path), None) as table:
        assert table.f_ref == 20


def test_the_real_samples_of_gw170608_from_gwtc_1(nrfit, data):
    """GWTC-1 has a final spin of 0.69 ± 0.04."""
    path = data / "posteriors" / "GW170608_GWTC-1.hdf5"
    found = summary(nrfit, path, "--label", "Overall_posterior", "--phi12", "draw")
    assert found["n_rows"] == 6448
    spins = [found[f"final_spin_{part}"] for part in ("p05", "median", "p95")]
    assert_allclose(spins, np.array([-0.04, 0, 0.04]) + 0.69, atol=0.02)
