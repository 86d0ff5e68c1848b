"""Small real runs of PyQG and Dedalus, and forecasts in them."""

import numpy as np
import pytest

from atmosindy import InputError, discover, evaluate, integrate, open_fields
from atmosindy.experiments.simulators.simulation import simulate
from atmosindy.experiments.studies.coarse import coarse_grain
from tests.flows import circle, on_axes
from tests.test_forecast import written

JET = {"size": 48, "time_step": 1 / 6, "interval": 1, "frames": 8}


@pytest.fixture(scope="module")
def turbulence(tmp_path_factory):
    path = tmp_path_factory.mktemp("pyqg") / "data.nc"
    simulate(
        path, "barotropic", {"size": 96, "time_step": 0.0025, "interval": 0.025, "frames": 40, "seed": 0}
    )
    return open_fields(path)


@pytest.fixture(scope="module")
def jet(tmp_path_factory):
    path = tmp_path_factory.mktemp("dedalus") / "data.nc"
    simulate(path, "jet", JET)
    return open_fields(path)


@pytest.fixture(scope="module")
def shallow_water():
    from atmosindy.experiments.simulators.shallow_water import DEPTH, MODEL_GRAVITY

    return [
        written("dt(h)", {"flux(h)": -1, "div": -DEPTH}),
        written("dt(u)", {"advect(u)": -1, "f*v": 1, "dx(h)": -MODEL_GRAVITY}),
        written("dt(v)", {"advect(v)": -1, "f*u": -1, "dy(h)": -MODEL_GRAVITY}),
    ]


def test_turbulence_starts_with_unit_speed_and_keeps_its_energy(turbulence):
    assert np.allclose(
        (turbulence.u**2 + turbulence.v**2).mean(["x", "y"]), 1, atol=0.05
    )  # less the filter's toll


def test_turbulence_obeys_the_vorticity_equation_and_has_no_divergence(turbulence):
    windows = {"support": 16, "resamples": 0}
    vorticity = discover(turbulence, "dt(zeta)", exclude=["advect(zeta)"], **windows)
    assert vorticity.coefficients == pytest.approx({"flux(zeta)": -1}, rel=0.01)
    divergence = discover(turbulence, "dx(u)", terms=["dy(v)", "dy(u)", "dx(v)", "zeta*u"], **windows)
    assert divergence.coefficients == pytest.approx({"dy(v)": -1}, rel=1e-6)


def test_pyqg_integrates_the_equation_it_is_given(turbulence):
    true, wrong = (
        integrate(written("dt(zeta)", {"flux(zeta)": c}), turbulence, integrator="pyqg", start=30, steps=4)
        for c in (-1, -0.8)
    )
    assert true.skill["zeta"].rmse < 0.005 < 0.02 < wrong.skill["zeta"].rmse


def test_pyqg_refuses_a_term_by_name(turbulence):
    with pytest.raises(InputError, match=r"the term 'dx\(tracer\)'"):
        integrate(
            written("dt(zeta)", {"dx(tracer)": 1}), turbulence.assign(tracer=turbulence.u), integrator="pyqg"
        )


def test_the_jet_conserves_mass_and_its_measured_operators_are_ours(jet):
    weights = np.polynomial.legendre.leggauss(jet.sizes["latitude"])[1]
    assert np.ptp(jet.h.mean("longitude").values @ weights) < 1e-12
    for measured, term in {"fv": "f*v", "grad_h_y": "dy(h)", "advect_v": "advect(v)"}.items():
        theirs, ours = (evaluate(jet, text).values.ravel() for text in (measured, term))
        assert np.corrcoef(theirs, ours)[0, 1] > 0.95  # Differences barely resolve the jet on 24 latitudes.


def test_dedalus_repeats_the_simulation_from_the_true_equations_only(jet, shallow_water):
    assert integrate(shallow_water, jet, integrator="dedalus", start=3).skill["h"].rmse < 1e-8
    wrong = [*shallow_water[:2], written("dt(v)", shallow_water[2].coefficients | {"f*u": -0.9})]
    assert integrate(wrong, jet, integrator="dedalus", start=3).skill["h"].rmse > 0.01


def test_dedalus_refuses_a_term_by_name(jet, shallow_water):
    with pytest.raises(InputError, match=r"the term 'dyyy\(h\)'"):
        integrate([written("dt(h)", {"dyyy(h)": 1}), *shallow_water[1:]], jet, integrator="dedalus")


def test_two_mpi_ranks_give_the_same_jet(jet, tmp_path):
    simulate(tmp_path / "data.nc", "jet", JET, ranks=2)
    assert np.abs(open_fields(tmp_path / "data.nc").u - jet.u).max() < 1e-10 * np.abs(jet.u).max()


def test_coarse_graining_damps_a_wave_by_the_gaussians_transform():
    fields = on_axes(
        {"time": [0.0], "y": circle(32), "x": circle(32)}, q=lambda t, y, x: np.cos(3 * x + 4 * y)
    )
    assert np.allclose(coarse_grain(fields, 0.2, 2).q, np.exp(-0.5) * fields.q.thin(x=2, y=2))
