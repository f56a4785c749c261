import numpy as np
import pytest

from nrfitcli.algebra.program import Program
from nrfitcli.physics.binary import Binaries
from nrfitcli.physics.evolution import CALIBRATED, Constants, evolve
from nrfitcli.physics.vectors import Vector

from support.precessing import tilted_binaries

V_END = 0.38


def evolved(binaries, constants, **options):
    """Both spins and the orbit's axis in the frame of the input, and the orbital phase."""
    end = evolve(constants, **options)
    vectors = map(end.frame, (end.spin1, end.spin2, Vector.of(0.0, 0.0, end.v_start**0)))
    parts = [*(part for vector in vectors for part in vector.components), end.orbital_phase]
    *components, phase = Program(parts)(binaries.inputs)
    return np.array(components), phase


@pytest.fixture(scope="module")
def spin_taylor():
    """Some binaries, and the same results from LALSimulation, by the order of its spin terms."""
    lal, simulation = pytest.importorskip("lal"), pytest.importorskip("lalsimulation")
    binaries, seconds = tilted_binaries(12, max_q=4, omega_ref=0.017), 50 * lal.MTSUN_SI

    def run(spin_order):
        rows = []
        for b in (binaries[row] for row in range(len(binaries))):
            masses = [50 * lal.MSUN_SI * float(m) / (1 + b.q) for m in (b.q, 1)]
            spins = map(float, (*b.in_plane[:2], b.chi1, *b.in_plane[2:], b.chi2))
            frequencies = [omega / np.pi / seconds for omega in (0.017, (V_END + 0.01) ** 3)]
            axes, tides, orders = (0, 0, 1, 1, 0, 0), (0, 0, 1, 1), (spin_order, 0, 7, 0)
            arguments = (*masses, *frequencies, *spins, *axes, *tides, *orders)
            series = simulation.SimInspiralSpinTaylorPNEvolveOrbit(
                seconds / 2, *arguments, simulation.SpinTaylorT4
            )
            v, phase, *vectors = (each.data.data for each in series)
            rows.append([np.interp(V_END, v, x) for x in (*vectors[:9], phase - phase[0])])
        *components, phase = np.transpose(rows)
        return np.array(components), phase

    return binaries, run


@pytest.mark.parametrize(
    ("complete", "spin_order", "in_vectors", "in_phase"),
    [(False, 5, 1e-3, 1e-5), (True, 6, 0.3, 0.02)],
)
def test_it_is_spin_taylor_t4_but_for_higher_orders(
    spin_taylor, complete, spin_order, in_vectors, in_phase
):
    binaries, run = spin_taylor
    vectors, phase = evolved(
        binaries, Constants(), oriented=False, v_end=V_END, refinement=3, complete=complete
    )
    expected_vectors, expected_phase = run(spin_order)
    np.testing.assert_allclose(vectors, expected_vectors, rtol=0, atol=in_vectors)
    assert np.median(abs(vectors - expected_vectors)) < in_vectors / 10
    np.testing.assert_allclose(phase, expected_phase, rtol=in_phase)


@pytest.mark.parametrize("omega_ref", [0.006, 0.017])
def test_it_converges_at_fourth_order_in_its_steps(omega_ref):
    binaries = tilted_binaries(40, max_q=6, omega_ref=omega_ref)
    usual, twice, best = (evolved(binaries, CALIBRATED, refinement=n) for n in (1, 2, 6))
    errors = [np.median(abs(result[0] - best[0]).max(axis=0)) for result in (usual, twice)]
    assert errors[0] < 5e-3
    assert errors[1] < errors[0] / 10
    assert np.percentile(abs(usual[1] - best[1]), 90) < 0.02


def test_aligned_spins_stay_as_they_are():
    binaries = Binaries.broadcast([1, 3, 1e4], 0.7, [0, -1, 0.2], chi1x=0, omega_ref=0.01)
    vectors, _ = evolved(binaries, CALIBRATED)
    np.testing.assert_allclose(vectors[[2, 5]], [binaries.chi1, binaries.chi2], rtol=1e-14)
    assert not vectors[[0, 1, 3, 4, 6, 7]].any()
