"""Data as instruments give them. Each kind of damage is done to an equation whose truth is known."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.signal import lfilter

from atmosindy import InputError, discover, integrate
from atmosindy.equation import Equation, Term
from atmosindy.experiments.trials.damage import damaged
from atmosindy.experiments.trials.equations import EQUATIONS, solve
from atmosindy.experiments.trials.solvers import Domain, spectral
from atmosindy.io.loading import load
from atmosindy.noise.bridging import choose_bridges, plan_bridges
from atmosindy.noise.gaussian import Noise, add_noise
from atmosindy.noise.repair import Repair, Repaired, at_instants
from atmosindy.noise.spikes import damaged_values, find_spikes
from atmosindy.settings.fit import Region
from atmosindy.weak.bump import Kernel, Quadrature
from tests.flows import MOMENTUM, circle, drifting

PLANE = {"t": np.linspace(0, 2, 40), "y": circle(48), "x": circle(48)}
DRIFT = {"dx(q)": -1, "dy(q)": -0.5, "dxx(q)": 0.05, "dyy(q)": 0.05}


@pytest.fixture(scope="module")
def plane():
    return drifting(PLANE, [0.5, 1.0], 0.05)


def series(times, **fields):
    return xr.Dataset({name: ("t", values) for name, values in fields.items()}, {"t": times})


def written(lhs, **coefficients):
    return Equation(lhs, [Term(name, value) for name, value in coefficients.items()])


# Holes and spikes


def test_bridges_are_exact_for_cubics_and_stop_at_obstacles():
    x = np.sort(np.random.default_rng(0).uniform(0, 1, 400))
    whole = 1 + x - 3 * x**2 + 2 * x**3
    missing = np.isin(np.arange(400), [20, 50, 51, 52, 100, 101, 102])
    land = np.arange(400) == 101
    values = np.where(missing, np.nan, whole)
    filled = plan_bridges(missing, land, [x], choose_bridges(values, [x], 0)).apply(values)
    assert np.flatnonzero(np.isnan(filled)).tolist() == [100, 101, 102]
    assert filled[:100] == pytest.approx(whole[:100], abs=1e-12)


def test_a_point_is_mended_alike_in_any_block(plane):
    (trajectory,) = load(damaged(plane, "holes", 0.3, [0]), Region()).trajectories
    everything = [np.arange(length) for length in trajectory.grid.shape]
    bridges = choose_bridges(
        trajectory.read("q", everything), [axis.values for axis in trajectory.grid.axes], 0
    )
    repaired = Repaired.of(trajectory, {"q": Repair(Noise(0.0), bridges=bridges)}, (0,))
    part = [np.arange(18, 21), np.arange(5, 30), np.arange(20, 48)]
    np.testing.assert_array_equal(repaired.read("q", part), repaired.read("q", everything)[np.ix_(*part)])


def test_kuramoto_sivashinsky_with_a_quarter_missing():
    known = EQUATIONS["kuramoto_sivashinsky"]
    domain = Domain(64, 112, 60, 200)
    start = {"u": domain.random_field(np.random.default_rng(3), known.start["u"])}
    values = spectral(lambda d, u: [-d(u**2, 1) / 2 - d(u, 2) - d(u, 4)]).run(domain, start)["u"]
    clean = xr.Dataset({"u": (("t", "x"), values)}, {"t": domain.times, "x": domain.x})
    equation = discover(damaged(add_noise(clean, 0.05, ["ks"]), "holes", 0.25, ["ks"]), "dt(u)")
    assert equation.coefficients == pytest.approx(dict(known.truth), rel=0.04)
    assert equation.trustworthy and "bridged: 25% of 'u'" in " ".join(equation.notes)


def test_the_sphere_with_a_fifth_missing(atmosphere):
    # The shear of this flow is constant, so `omega` alone would be the same column as omega*dp(u).
    equation = discover(damaged(atmosphere, "holes", 0.2, ["sphere"]), "dt(u)", level=250, exclude=["omega"])
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=0.04)


def test_era5_with_a_twentieth_missing(era5_sample):
    whole = discover(era5_sample, "dt(u)", level=225)
    with xr.open_dataset(era5_sample) as data:
        holed = discover(damaged(data.load(), "holes", 0.05, ["era5"]), "dt(u)", level=225)
    assert holed.coefficients == pytest.approx(whole.coefficients, rel=0.04)


def test_an_island_is_not_bridged(plane):
    island = (abs(plane.x - 3) < 0.2) & (abs(plane.y - 3) < 0.2)
    equation = discover(damaged(plane.where(~island), "holes", 0.1, [1]), "dt(q)", support=6)
    assert equation.coefficients == pytest.approx(DRIFT, rel=0.01)
    assert equation.windows.dropped >= discover(plane.where(~island), "dt(q)", support=6).windows.dropped > 0


def test_error_bars_cover_the_truth_when_much_is_bridged():
    clean = drifting({"t": np.linspace(0, 2, 100), "x": circle(128)}, [1.0])
    misses = []
    for draw in range(12):
        data = damaged(add_noise(clean, 0.2, ["cover", draw]), "holes", 0.4, [draw])
        equation = discover(data, "dt(q)", terms=["dx(q)"], support=14, resamples=0)
        assert equation.left_over == 0
        misses.append((equation.terms[0].coefficient + 1) / equation.terms[0].stderr)
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 2


def test_spikes_are_counted_and_removed(plane):
    noisy = add_noise(plane, 0.02, ["spikes"])
    spiked = damaged(noisy, "spikes", 0.005, [0])
    equation = discover(spiked, "dt(q)")
    assert equation.coefficients == pytest.approx(discover(noisy, "dt(q)").coefficients, rel=0.02)
    assert equation.coefficients.keys() == DRIFT.keys() and equation.trustworthy
    (note,) = [note for note in equation.notes if "spikes" in note]
    assert int(note.split()[2]) == pytest.approx(int((spiked.q != noisy.q).sum()), rel=0.1)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_shock_is_no_spike(noise):
    shocks = add_noise(solve("inviscid_burgers"), noise, ["shock"]).u.values
    assert not len(find_spikes(shocks, least=0.05))


# Times


def oscillator(times):
    states = np.array([expm(np.array([[-0.2, 1.5], [-1.5, -0.2]]) * time)[:, 0] for time in times])
    return series(times, a=states[:, 0], b=states[:, 1])


def test_random_times_do_not_amplify_noise():
    times = np.sort(np.random.default_rng(0).uniform(0, 1, (200, 41)), axis=1)
    times = (times - times[:, :1]) / np.ptp(times, axis=1, keepdims=True)
    uneven = Quadrature(times, 6).weights(Kernel(1))
    even = Quadrature(np.linspace(0, 1, 41)[None], 6).weights(Kernel(1))
    assert np.linalg.norm(uneven, axis=1).max() < 4 * np.linalg.norm(even)
    assert (uneven * times).sum(axis=1) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("kind", ["random", "logarithmic", "lost frames"])
def test_uneven_times(kind):
    random = np.random.default_rng(1)
    times = {
        "random": np.sort(random.uniform(0, 12, 700)),
        "logarithmic": np.geomspace(1e-3, 12, 700),
        "lost frames": np.linspace(0, 12, 1000)[random.random(1000) > 0.3],
    }[kind]
    equation = discover(add_noise(oscillator(times), 0.005, [kind]), "dt(a)", max_degree=2)
    assert equation.coefficients == pytest.approx({"a": -0.2, "b": 1.5}, rel=0.03)


# Noise that follows the signal


def test_photon_counts(plane):
    light = 12 + 11 * plane / float(abs(plane.q).max())
    counts = light.assign(q=light.q.copy(data=np.random.default_rng(0).poisson(light.q).astype("uint8")))
    equation = discover(counts, "dt(q)", terms=["1", "q", "q^2", "dx(q)", "dy(q)", "lap(q)"])
    assert equation.coefficients == pytest.approx({"dx(q)": -1, "dy(q)": -0.5, "lap(q)": 0.05}, rel=0.1)


def test_relative_noise_over_many_decades():
    times = np.linspace(0, 20, 1500)
    growth = 1 / (1 + 1e5 * np.exp(-0.8 * times))
    equation = discover(damaged(series(times, n=growth), "relative noise", 0.03, [0]), "dt(n)")
    assert equation.coefficients == pytest.approx({"n": 0.8, "n^2": -0.8}, rel=0.02)
    (note,) = [note for note in equation.notes if "follows the signal" in note]
    assert note.endswith("n².") and float(note.split()[-2]) == pytest.approx(0.03**2, rel=0.2)


# Inputs


def tank(inflow, step=0.25, rate=0.3):
    """The exact solution of h′ = inflow − rate × h, with the inflow held over each step."""
    decay = np.exp(-rate * step)
    level = lfilter([0, (1 - decay) / rate], [1, -decay], inflow)
    return series(step * np.arange(len(inflow)), h=level, inflow=inflow)


def test_means_over_steps_become_values_at_instants():
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 30))
    means = np.diff(times**4 / 4) / np.diff(times)
    assert at_instants(np.append(means, 0), times, "held") == pytest.approx(times**3)
    assert at_instants(np.append(0, means), times, "preceding") == pytest.approx(times**3)


@pytest.mark.parametrize(("shift", "timing"), [(0, "held"), (1, "preceding")])
@pytest.mark.parametrize("hold", [1, 15])
def test_the_state_shows_the_timing_of_an_input(hold, shift, timing):
    data = tank(np.repeat(np.random.default_rng(hold).exponential(size=900 // hold), hold))
    data["inflow"] = data.inflow.roll(t=shift)
    equation = discover(data, "dt(h)")
    assert equation.coefficients == pytest.approx({"inflow": 1, "h": -0.3}, rel=0.01)
    assert equation.settings["timing"] == {"inflow": timing} and equation.trustworthy
    assert integrate(equation, data, steps=60).skill["h"].rmse < 0.01


def hidden_response():
    """The noise hides the kinks in the state, and so the timing."""
    data = tank(np.repeat(np.random.default_rng(2).uniform(size=150), 8), step=0.5)
    return data.assign(h=data.h + 0.12 * np.random.default_rng(0).standard_normal(data.sizes["t"]))


def test_a_guessed_timing_is_not_trusted_and_the_option_cures_it():
    options = {"terms": ["h", "inflow"], "support": 12}
    guessed = discover(hidden_response(), "dt(h)", **options)
    assert not guessed.trustworthy and "timing" in guessed.doubts[-1]
    stated = discover(hidden_response(), "dt(h)", timing={"inflow": "held"}, **options)
    assert not any("timing" in doubt for doubt in stated.doubts)
    assert stated.coefficients == pytest.approx({"inflow": 1, "h": -0.3}, rel=0.03)
    with pytest.raises(InputError, match="held, preceding or instant"):
        discover(hidden_response(), "dt(h)", timing={"inflow": "late"})


def test_time_bounds_give_the_timing():
    data = hidden_response()
    data["bounds"] = (("t", "ends"), np.column_stack([data.t, data.t + 0.5]))
    data.t.attrs["bounds"] = "bounds"
    data.inflow.attrs["cell_methods"] = "time: mean"
    equation = discover(data, "dt(h)", terms=["h", "inflow"], support=12)
    assert equation.settings["timing"] == {"inflow": "held"}
    assert "time bounds" in " ".join(equation.notes)


# Random forcing


@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_drift_of_a_double_well(noise):
    random = np.random.default_rng(0)
    runs, step = 40, 0.005
    state = np.ones(runs)
    frames = []
    for index in range(16_000):
        state = state + step * (state - state**3) + 0.8 * np.sqrt(step) * random.standard_normal(runs)
        if index % 8 == 0:
            frames.append(state + noise * random.standard_normal(runs))
    data = xr.Dataset({"a": (("t", "member"), np.array(frames))}, {"t": 8 * step * np.arange(len(frames))})
    equation = discover(data, "dt(a)")
    assert equation.coefficients == pytest.approx({"a": 1, "a^3": -1}, rel=0.1)
    assert equation.verdict == "approximate"
    assert float(equation.advice[0].split("σ = ")[1].rstrip(".")) == pytest.approx(0.8, rel=0.05)


def test_noise_in_the_measurement_is_no_random_forcing(burgers):
    equation = discover(add_noise(burgers, 0.1, ["white"]), "dt(u)", exclude=["dxx(u)"])
    assert "random forcing" not in str(equation)


# Many variables


def test_six_coupled_variables_keep_their_products():
    def lorenz_96(time, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    times = np.linspace(0, 20, 2000)
    states = solve_ivp(lorenz_96, (0, 20), np.arange(6.0), t_eval=times, rtol=1e-10, atol=1e-10).y
    equation = discover(series(times, **{f"x{index}": state for index, state in enumerate(states)}), "dt(x0)")
    assert equation.coefficients == pytest.approx({"1": 8, "x0": -1, "x1*x5": 1, "x4*x5": -1}, rel=1e-4)


def test_many_fields_lose_their_products_before_their_place():
    line = {"t": np.linspace(0, 2, 60), "x": circle(64)}
    data = xr.Dataset({f"c{seed}": drifting(line, [1 + seed / 4], seed=seed).q for seed in range(6)})
    data["c0"] = data.c0 + data.c5
    equation = discover(data, "dt(c0)")
    assert equation.coefficients == pytest.approx({"dx(c0)": -1, "dx(c5)": -1.25}, rel=1e-3)
    assert "products of these were left out: c1, c2, c3, c4, c5" in " ".join(equation.notes)


def test_a_parameter_that_differs_by_run_and_a_noisy_start():
    times = np.linspace(0, 15, 400)
    stiffness = xr.DataArray([2.0, 3.0, 4.5], dims="member")
    swings = np.cos(np.sqrt(stiffness) * xr.DataArray(times, {"t": times}) + 1)
    data = add_noise(xr.Dataset({"q": swings}), 0.01, ["runs"]).assign(k=stiffness)
    equation = discover(data, "dtt(q)")
    assert equation.coefficients == pytest.approx({"q*k": -1}, rel=0.002)
    assert integrate(equation, data, member=2, steps=150).skill["q"].rmse < 0.02


# Forecasts


def test_a_forecast_starts_among_holes_and_is_scored_where_there_are_data(plane):
    forecast = integrate(written("dt(q)", **DRIFT), damaged(plane, "holes", 0.2, [0]), start=5, steps=10)
    assert forecast.skill["q"].rmse < 0.01
    assert not forecast.fields.q.isnull().any() and forecast.fields.q_data.isnull().any()


def test_a_noisy_start_is_smoothed():
    clean = drifting(PLANE, [0.5, 1.0])
    forecast = integrate(
        written("dt(q)", **{"dx(q)": -1, "dy(q)": -0.5}), add_noise(clean, 0.2, [0]), steps=5
    )
    assert float((forecast.fields.q - clean.q).isel(t=-1).std() / clean.q.std()) < 0.1


def test_a_stiff_series_is_stepped_implicitly():
    times = np.linspace(0, 3, 30)
    data = series(times, y=(1e12 * np.cos(times) + 1e6 * np.sin(times)) / (1 + 1e12))
    forecast = integrate(written("dt(y)", **{"y": -1e6, "cos(t)": 1e6}), data)
    assert forecast.skill["y"].rmse < 1e-5 and "Radau" in forecast.notes[0]


def test_convection_is_not_taken_for_noise_that_follows_the_signal(era5_sample):
    equation = discover(era5_sample, "dt(T)", level=225, frames=(0, 7))
    assert not any("follows the signal" in note for note in equation.notes)
    assert {"advect(T)", "omega*dp(T)", "omega*T/p"} <= set(equation.coefficients) and len(
        equation.terms
    ) <= 4


def test_an_outlier_on_the_edge_of_a_sample_is_no_evidence_of_spikes():
    on_the_edge = np.zeros((9, 9, 9))
    on_the_edge[0, 4, -1] = 1
    assert not damaged_values(on_the_edge, 0.1, []).size
    assert damaged_values(np.roll(on_the_edge, 3, axis=(0, 2)), 0.1, []).size
