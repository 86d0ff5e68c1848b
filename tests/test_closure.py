"""Coarsening, closures and their coupling, against exact results and PyQG's own parameterizations."""

import json
from pathlib import Path

import numpy as np
import pyqg
import pytest
import xarray as xr

import atmosindy
from atmosindy.cli.main import main
from atmosindy.closure.candidates import closure_candidates
from atmosindy.closure.coupling import Parameterization, Physics, run_coarse
from atmosindy.closure.filters import spectral_filter
from atmosindy.closure.similarity import similarities
from atmosindy.closure.snapshots import as_the_model_holds_them
from atmosindy.experiments.studies.closures import fine_run, rival
from atmosindy.experiments.workflow.configuration import read_yaml
from atmosindy.io.loading import load
from atmosindy.runtime.netcdf import write_netcdf
from atmosindy.settings.fit import Region

RIVALS = read_yaml(Path(__file__).parents[1] / "config/published.yaml")["closures"]


def smooth_state(size, seed=0):
    noise = np.fft.rfft2(np.random.default_rng(seed).standard_normal((2, size, size)))
    wavenumber = np.hypot(np.fft.fftfreq(size, 1 / size)[:, None], np.arange(size // 2 + 1))
    state = np.fft.irfft2(noise * (wavenumber > 0) * (wavenumber < size / 6))
    return 1e-5 * state / state.std()


def model_of(state):
    model = pyqg.QGModel(nx=state.shape[-1], log_level=0)
    model.q = np.ascontiguousarray(state)
    model._invert()
    model._calc_derived_fields()
    return model


@pytest.fixture(scope="module")
def fine():
    return fine_run("eddy", 64, years=4, time_step=28_800, seed=0).isel(time=slice(-60, None, 3))


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("smagorinsky", pyqg.Smagorinsky(0.15)),
        ("zanna_bolton", pyqg.ZannaBolton2020()),
        ("backscatter", pyqg.BackscatterBiharmonic(np.sqrt(0.007), 1.2)),
    ],
)
def test_a_rival_in_the_term_language_is_pyqgs_own(name, theirs):
    model = model_of(smooth_state(32))
    ours = Parameterization(rival(RIVALS[name]))(model)
    expected = theirs(model_of(smooth_state(32)))
    if theirs.parameterization_type == "uv_parameterization":
        du, dv = (np.fft.rfft2(each) for each in expected)
        expected = np.fft.irfft2(1j * model.k * dv - 1j * model.l * du)
    # The shortest wave has no first derivative, and the model filters it away.
    difference = np.fft.irfft2(model.filtr * np.fft.rfft2(ours - expected))
    assert np.abs(difference).max() < 1e-6 * np.abs(expected).max()


def test_every_candidate_conserves_the_mean_and_turns_with_the_axes():
    state = smooth_state(32)
    for term in closure_candidates(["q", "zeta"]):
        closure = rival({term: 1.0})
        tendency = Parameterization(closure)(model_of(state))
        turned = Parameterization(closure)(model_of(np.rot90(state, axes=(1, 2))))
        scale = np.abs(tendency).max()
        assert np.abs(tendency.mean(axis=(1, 2))).max() < 1e-12 * scale, term
        assert np.abs(turned - np.rot90(tendency, axes=(1, 2))).max() < 1e-9 * scale, term


def test_the_forcing_is_the_filtered_tendency_less_the_coarse_models_own(fine):
    def advection(state):
        model = model_of(state)
        fluxes = 1j * model.k * np.fft.rfft2(model.u * state) + 1j * model.l * np.fft.rfft2(model.v * state)
        return -np.fft.irfft2(fluxes)

    state = fine["q"][-1].values.astype(float)
    sharp = spectral_filter((32, 32), "sharp", 1)
    expected = sharp(advection(state)) - advection(sharp(state))
    forcing = atmosindy.coarsen(fine, 2, subgrid=["q"])["S_q"][-1].values
    # The shortest wave has no first derivative, and the model filters it away.
    assert np.abs(sharp(forcing - expected)).max() < 1e-5 * np.abs(expected).max()


def test_coarsening_twice_gives_the_forcing_of_both_filters_together(fine):
    options = {"filter": "gaussian", "subgrid": ["q"]}
    last = fine.isel(time=[-1])
    twice = atmosindy.coarsen(atmosindy.coarsen(last, 2, width=3, **options), 1, width=4, **options)
    once = atmosindy.coarsen(last, 2, width=5, **options)["S_q"].values
    assert np.abs(twice["S_q"].values - once).max() < 1e-6 * np.abs(once).max()


def test_snapshots_lose_the_waves_that_the_running_model_cannot_hold(fine):
    (run,) = load(atmosindy.coarsen(fine, 2, subgrid=["q"]).compute(), Region("all")).trajectories
    (held,), _ = as_the_model_holds_them([run], "q")
    before, after = (np.fft.rfft2(each.dataset["q"].values) for each in (run, held))
    rate = np.sqrt((atmosindy.evaluate(run.dataset, "zeta", level="all") ** 2).mean().item())
    repeated = np.asarray(pyqg.QGModel(nx=32, log_level=0).filtr) ** (1 / (rate * fine.attrs["pyqg:dt"]))
    assert np.abs(after - repeated * before).max() < 1e-6 * np.abs(before).max()


def test_each_candidate_is_fitted_as_it_will_be_run(fine, tmp_path):
    write_netcdf(tmp_path / "coarse.nc", atmosindy.coarsen(fine.isel(time=[-1]), 2, subgrid=["q"]))
    coarse = atmosindy.open_fields(tmp_path / "coarse.nc").load()
    model = model_of(coarse["q"][0].values)
    for term in closure_candidates(["q", "zeta"]):
        fitted = atmosindy.evaluate(coarse, term, level=1).values.squeeze()
        run = Parameterization(rival({term: 1.0}))(model)[0]
        difference = np.fft.irfft2(model.filtr * np.fft.rfft2(fitted - run))
        assert np.abs(difference).max() < 1e-4 * np.abs(run).max(), term


def test_a_gaussian_filter_gives_the_gradient_model():
    # To leading order S = −(width²/12) Δ² ∇·(∇u · ∇ζ), for any flow that is smooth on the filter's scale.
    size = 128
    x = np.arange(size) * 2 * np.pi / size
    k, ell = np.arange(size // 2 + 1), np.fft.fftfreq(size, 1 / size)[:, None]
    noise = np.fft.rfft2(np.random.default_rng(1).standard_normal((8, size, size)))
    psi = noise * np.exp(-(k**2 + ell**2) / 8)
    fields = {"u": -1j * ell * psi, "v": 1j * k * psi, "zeta": -(k**2 + ell**2) * psi}
    data = xr.Dataset(
        {name: (("time", "y", "x"), np.fft.irfft2(each)) for name, each in fields.items()},
        {"time": np.arange(8.0), "y": x, "x": x},
    )
    coarse = atmosindy.coarsen(data, 2, filter="gaussian", width=2, subgrid=["zeta"], periodic=["x", "y"])
    closure = atmosindy.discover(coarse, closure="zeta")
    assert closure.coefficients["delta^2*gradient_model(zeta)"] == pytest.approx(-1 / 3, rel=0.05)
    assert not closure.trustworthy


def test_a_run_that_blows_up_is_a_result_with_its_time(fine):
    unstable = rival({"q": 1e-4})
    run = run_coarse(Physics.of(fine)[0], 16, unstable, fine["q"][-1].values, 1e7, seed=0)
    assert 0 < run.attrs["blow_up"] < 1e6


def test_similarity_is_zero_for_no_closure_and_one_for_the_reference(fine):
    physics, start = Physics.of(fine)[0], fine["q"][-1].values
    coarse, finer = (run_coarse(physics, size, None, start, 3e6, seed=0) for size in (16, 32))
    assert list(similarities(coarse, [coarse], finer).values()) == pytest.approx([0] * 18)
    other = run_coarse(physics, 32, None, fine["q"][0].values, 3e6, seed=0)
    assert list(similarities(finer, [other], finer).values()) == pytest.approx([1] * 18)


def test_three_commands_take_a_fine_run_to_a_report(fine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_netcdf("fine.nc", fine)
    for command in (
        "coarsen fine.nc --factor 2 --subgrid q --output coarse.nc",
        "discover coarse.nc --closure q --json closure.json",
        "couple closure.json fine.nc --years 0.2 --seeds 2 --json scores.json --report report",
    ):
        assert not main(command.split())
    assert len(atmosindy.load_equation("closure.json").terms) <= 8
    assert len(json.loads(Path("scores.json").read_text())["blow_up"]) == 2
    assert Path("report/coupled-spectra.png").exists()


def test_a_closure_agrees_with_the_same_written_in_numpy():
    model = model_of(smooth_state(32))
    closure = rival({"delta^2*lap(advect(q))": [0.3, 0.1], "delta^4*sqrt(mean(lap(zeta)^2))*lap(zeta)": -0.2})
    ik, il, laplacian = 1j * model.k, 1j * model.l, -model.wv2
    q, psi, to_grid = np.array(model.qh), np.array(model.ph), np.fft.irfft2
    advection = to_grid(-il * psi) * to_grid(ik * q) + to_grid(ik * psi) * to_grid(il * q)
    viscous = to_grid(laplacian**2 * psi)
    expected = np.reshape([0.3, 0.1], (2, 1, 1)) * model.dx**2 * to_grid(laplacian * np.fft.rfft2(advection))
    expected -= 0.2 * model.dx**4 * np.sqrt(np.mean(viscous**2, axis=(1, 2), keepdims=True)) * viscous
    assert np.abs(closure.to_pyqg()(model) - expected).max() < 1e-12 * np.abs(expected).max()


def test_the_filter_on_the_sphere_keeps_a_constant_and_the_land():
    coordinates = {
        "time": np.array(["2000-01-01", "2000-01-02"], "datetime64[ns]"),
        "lat": ("lat", np.arange(-59.0, 60, 2), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(0.0, 360, 2), {"units": "degrees_east"}),
    }
    values = np.full((2, 60, 180), 3.0)
    values[:, 20:30, 40:60] = np.nan
    coarse = atmosindy.coarsen(xr.Dataset({"c": (tuple(coordinates), values)}, coordinates), 2)["c"].values
    assert np.isnan(coarse).any()
    assert coarse[np.isfinite(coarse)] == pytest.approx(3)
